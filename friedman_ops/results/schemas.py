"""The Arrow schemas of the result tables. Each table starts with the `by` columns, then these."""

from collections.abc import Sequence
from typing import Any

import polars as pl
import pyarrow as pa

from friedman_ops.errors import SchemaError

FORMAT_VERSION = 1

_TEXT, _COUNT, _REAL, _FLAG = pa.large_string(), pa.int64(), pa.float64(), pa.bool_()


def _field(name: str, kind: Any, meaning: str, *, nullable: bool = True) -> pa.Field:
    return pa.field(name, kind, nullable=nullable, metadata={"description": meaning})


_METRIC = _field("metric", _TEXT, "The value column; 'value' for wide data", nullable=False)

TESTS = pa.schema(
    [
        _METRIC,
        _field("status", _TEXT, "ok, all_tied, too_few_treatments or no_complete_blocks", nullable=False),
        _field("test", _TEXT, "The omnibus test", nullable=False),
        _field("n_blocks", _COUNT, "Blocks used", nullable=False),
        _field("n_blocks_dropped", _COUNT, "Blocks left out as incomplete", nullable=False),
        _field("n_treatments", _COUNT, "Treatments in the group", nullable=False),
        _field("statistic", _REAL, "The test's statistic: F for Quade's test, else chi-square"),
        _field("df", _COUNT, "Degrees of freedom between treatments"),
        _field("p_value", _REAL, "The p-value by p_method"),
        _field("p_method", _TEXT, "asymptotic, f, exact, monte_carlo or sequential"),
        _field("p_adjusted", _REAL, "p_value after adjust_groups"),
        _field("significant", _FLAG, "p_adjusted, or without it p_value, is at most alpha"),
        _field("p_chi2", _REAL, "Chi-square approximation"),
        _field("f_statistic", _REAL, "F form of the statistic; infinite when all blocks agree"),
        _field("p_f", _REAL, "F approximation; the exact probability when all blocks agree"),
        _field("kendall_w", _REAL, "Agreement between blocks, from 0 to 1"),
        _field("critical_difference", _REAL, "Least significant difference of two rank sums, unadjusted"),
        _field("page_statistic", _REAL, "Page's L for the trend asked for"),
        _field("p_page", _REAL, "One-sided p-value of Page's test"),
        _field("p_sequential", _REAL, "Always-valid p-value, with planned_blocks"),
        _field("best_treatment", _TEXT, "The treatment alone in front, if the test is significant"),
        _field("warnings", _TEXT, "Reasons for doubt, one per line, each as 'code: explanation'"),
    ]
)

TREATMENTS = pa.schema(
    [
        _METRIC,
        _field("treatment", _TEXT, "The treatment, as text", nullable=False),
        _field("n", _COUNT, "Used blocks that hold this treatment", nullable=False),
        _field("n_missing", _COUNT, "Blocks of the group that lack a value for it", nullable=False),
        _field("rank_sum", _REAL, "Sum of its ranks within blocks; the lowest value ranks 1"),
        _field("mean_rank", _REAL, "Mean rank on the scale of the test"),
        _field("mean", _REAL, "Mean value in the used blocks"),
        _field("median", _REAL, "Median value in the used blocks, with medians"),
        _field("letters", _TEXT, "Treatments that share a letter do not differ significantly"),
    ]
)

PAIRS = pa.schema(
    [
        _METRIC,
        _field("treatment_a", _TEXT, "The control, or the earlier treatment", nullable=False),
        _field("treatment_b", _TEXT, "The treatment compared with a", nullable=False),
        _field("method", _TEXT, "The post-hoc test that was used", nullable=False),
        _field("adjustment", _TEXT, "The correction over the group's pairs, or 'none'", nullable=False),
        _field("statistic", _REAL, "The post-hoc test's statistic"),
        _field("mean_rank_difference", _REAL, "mean_rank of b less that of a"),
        _field("win_rate", _REAL, "Share of blocks with b above a; a tie counts half"),
        _field("win_rate_low", _REAL, "Lower end of its Wilson interval at level 1 - alpha"),
        _field("win_rate_high", _REAL, "Upper end of that interval"),
        _field("p_value", _REAL, "Unadjusted p-value"),
        _field("p_adjusted", _REAL, "p_value after the adjustment"),
        _field("significant", _FLAG, "p_adjusted is at most alpha, and the group's test is significant"),
    ]
)

RESULT_SCHEMAS = {"tests": TESTS, "treatments": TREATMENTS, "pairs": PAIRS}

# A warehouse puts these before the columns of every table.
STAMP = pa.schema(
    [
        _field("evaluation", _TEXT, "Name of the recurring evaluation", nullable=False),
        _field("as_of", pa.timestamp("us", "UTC"), "The time that the result stands for", nullable=False),
    ]
)

RESERVED_NAMES = frozenset(name for schema in (*RESULT_SCHEMAS.values(), STAMP) for name in schema.names)


def polars_schema(schema: pa.Schema) -> pl.Schema:
    kinds = {_TEXT: pl.String(), _COUNT: pl.Int64(), _REAL: pl.Float64(), _FLAG: pl.Boolean()}
    return pl.Schema({field.name: kinds[field.type] for field in schema})


def check_group_names(by: Sequence[str]) -> None:
    """Refuse a `by` column that a result column would shadow. Most warehouses ignore case."""
    for name in by:
        if name.lower() in RESERVED_NAMES:
            raise SchemaError(
                f"The by column {name!r} clashes with the result column {name.lower()!r}. "
                "Rename it in the source, with LazyFrame.rename or an alias in SQL."
            )


def validate(table: str, frame: pl.DataFrame, by: Sequence[str]) -> None:
    """Check a result table against its schema: names, order, types, nulls and NaN."""
    schema = RESULT_SCHEMAS[table]
    if frame.columns != [*by, *schema.names]:
        raise SchemaError(f"The {table} table has the columns {frame.columns}, not {[*by, *schema.names]}.")
    for field, kind in zip(schema, polars_schema(schema).values(), strict=True):
        column = frame.get_column(field.name)
        if column.dtype != kind:
            raise SchemaError(f"Column {field.name!r} of the {table} table is {column.dtype}, not {kind}.")
        if not field.nullable and column.has_nulls():
            raise SchemaError(f"Column {field.name!r} of the {table} table must not hold nulls.")
        if kind == pl.Float64 and column.is_nan().any():
            raise SchemaError(f"Column {field.name!r} of the {table} table holds NaN; use null.")
