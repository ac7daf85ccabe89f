"""The Arrow schemas of the tables. Each result table starts with the `by` columns, then these.

To give a released table a column, put one `added(...)` at its end and run `make generate`. Warehouses gain
the column at their next write, and it reads as null wherever it is missing.
"""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import polars as pl
import pyarrow as pa

from friedman_ops import releases
from friedman_ops.errors import SchemaError

FORMAT_VERSION = 1

_TEXT, _COUNT, _REAL, _FLAG = pa.large_string(), pa.int64(), pa.float64(), pa.bool_()
_INSTANT = pa.timestamp("us", "UTC")


def column(name: str, kind: Any, meaning: str, *, nullable: bool = True) -> pa.Field:
    """A column that its table has had from the start."""
    return pa.field(name, kind, nullable=nullable, metadata={"description": meaning})


def added(release: str, name: str, kind: Any, meaning: str) -> pa.Field:
    """A column that a later release brought. It is nullable, since earlier releases do not fill it."""
    return pa.field(name, kind, metadata={"description": meaning, "since": release})


def description_of(field: pa.Field) -> str:
    return str(field.metadata[b"description"].decode())


def is_added(field: pa.Field) -> bool:
    return b"since" in field.metadata


def release_of(schema: pa.Schema, field: pa.Field | None = None) -> str:
    """The release that brought a table, or one of its columns."""
    marks = field.metadata if field is not None and is_added(field) else schema.metadata
    return str(marks[b"since"].decode()) if marks else releases.FIRST


_METRIC = column("metric", _TEXT, "The value column; 'value' for wide data", nullable=False)

TESTS = pa.schema(
    [
        _METRIC,
        column(
            "status",
            _TEXT,
            "ok, all_tied, too_few_treatments, no_complete_blocks or unbalanced",
            nullable=False,
        ),
        column("test", _TEXT, "The omnibus test", nullable=False),
        column("n_blocks", _COUNT, "Blocks used", nullable=False),
        column("n_blocks_dropped", _COUNT, "Blocks left out as incomplete", nullable=False),
        column("n_treatments", _COUNT, "Treatments in the group", nullable=False),
        column("statistic", _REAL, "The test's statistic: F for Quade's test, else chi-square"),
        column("df", _COUNT, "Degrees of freedom between treatments"),
        column("p_value", _REAL, "The p-value by p_method"),
        column("p_method", _TEXT, "asymptotic, f, exact, monte_carlo, sequential or clustered"),
        column("p_adjusted", _REAL, "p_value after adjust_groups"),
        column("significant", _FLAG, "p_adjusted, or without it p_value, is at most alpha"),
        column("p_chi2", _REAL, "Chi-square approximation"),
        column("f_statistic", _REAL, "F form of the statistic; infinite when all blocks agree"),
        column("p_f", _REAL, "F approximation; the exact probability when all blocks agree"),
        column("kendall_w", _REAL, "Agreement between blocks, from 0 to 1"),
        column("critical_difference", _REAL, "Least significant difference of two rank sums, unadjusted"),
        column("page_statistic", _REAL, "Page's L for the trend asked for"),
        column("p_page", _REAL, "One-sided p-value of Page's test"),
        column("p_sequential", _REAL, "Always-valid p-value, with planned_blocks"),
        column("best_treatment", _TEXT, "The treatment alone in front, if the test is significant"),
        column("warnings", _TEXT, "Reasons for doubt, one per line, each as 'code: explanation'"),
    ]
)

TREATMENTS = pa.schema(
    [
        _METRIC,
        column("treatment", _TEXT, "The treatment, as text", nullable=False),
        column("n", _COUNT, "Used blocks that hold this treatment", nullable=False),
        column("n_missing", _COUNT, "Blocks of the group that lack a value for it", nullable=False),
        column("rank_sum", _REAL, "Sum of its ranks within blocks; the lowest value ranks 1"),
        column("mean_rank", _REAL, "Mean rank on the scale of the test"),
        column("mean", _REAL, "Mean value in the used blocks"),
        column("median", _REAL, "Median value in the used blocks, with medians"),
        column("letters", _TEXT, "Treatments that share a letter do not differ significantly"),
    ]
)

PAIRS = pa.schema(
    [
        _METRIC,
        column("treatment_a", _TEXT, "The control, or the earlier treatment", nullable=False),
        column("treatment_b", _TEXT, "The treatment compared with a", nullable=False),
        column("method", _TEXT, "The post-hoc test that was used", nullable=False),
        column("adjustment", _TEXT, "The correction over the group's pairs, or 'none'", nullable=False),
        column("statistic", _REAL, "The post-hoc test's statistic"),
        column("mean_rank_difference", _REAL, "mean_rank of b less that of a"),
        column("win_rate", _REAL, "Share of blocks with b above a; a tie counts half"),
        column("win_rate_low", _REAL, "Lower end of its score interval (Tango) at level 1 - alpha"),
        column("win_rate_high", _REAL, "Upper end of that interval"),
        column("p_value", _REAL, "Unadjusted p-value"),
        column("p_adjusted", _REAL, "p_value after the adjustment"),
        column(
            "significant", _FLAG, "p_adjusted and the group's test are significant, and it was not withdrawn"
        ),
    ]
)

EFFECTS = pa.schema(
    [
        _METRIC,
        PAIRS.field("treatment_a"),
        PAIRS.field("treatment_b"),
        column("better", _TEXT, "Which values are better: higher or lower", nullable=False),
        column("n_blocks", _COUNT, "Blocks that hold both", nullable=False),
        column("n_better", _COUNT, "Blocks in which b does better than a", nullable=False),
        column("n_worse", _COUNT, "Blocks in which b does worse than a", nullable=False),
        column("n_tied", _COUNT, "Blocks in which they do the same", nullable=False),
        column("p_value", _REAL, "Two-sided sign test of those counts; always-valid with planned_blocks"),
        column("p_adjusted", _REAL, "p_value after the correction for the number of pairs"),
        column("mean_a", _REAL, "Mean value of a in those blocks"),
        column("mean_b", _REAL, "Mean value of b in those blocks"),
        column("difference", _REAL, "Mean of b - a, in the metric's units"),
        column("difference_low", _REAL, "Lower end of its interval, corrected for the number of pairs"),
        column("difference_high", _REAL, "Upper end of that interval"),
        column("relative_difference", _REAL, "difference as a share of the size of mean_a"),
        column("relative_low", _REAL, "Lower end of its interval; null where that is unbounded"),
        column("relative_high", _REAL, "Upper end of that interval"),
        column("margin", _REAL, "The tolerated loss, in the metric's units"),
        column(
            "verdict", _TEXT, "better, no_worse, worse, mixed, inconclusive or untestable", nullable=False
        ),
        column("reason", _TEXT, "Why, in one sentence", nullable=False),
        column("decision", _TEXT, "With primary: ship, continue, investigate or stop for b; null in a slice"),
        added("0.3.0", "judged_on", _TEXT, "The evidence that was weighed: mean, geomean, wins or both"),
        added("0.3.0", "n_block_clusters", _COUNT, "Clusters that those blocks belong to, if clustered"),
        added("0.3.0", "doubt_codes", _TEXT, "The codes of the row's doubts, separated by commas"),
    ],
    metadata={"since": "0.2.0"},
)

ALL_SCHEMAS = {"tests": TESTS, "treatments": TREATMENTS, "pairs": PAIRS, "effects": EFFECTS}
# The result tables that every release has had, and so every stored result has.
RESULT_SCHEMAS = {name: one for name, one in ALL_SCHEMAS.items() if release_of(one) == releases.FIRST}

# A warehouse puts these before the columns of every table.
STAMP = pa.schema(
    [
        column("evaluation", _TEXT, "Name of the recurring evaluation", nullable=False),
        column("as_of", _INSTANT, "The time that the result stands for", nullable=False),
    ]
)

_WRITE_ID = column(
    "write_id", _TEXT, "The write that stored the row; a rerun's sorts after the one before", nullable=False
)

# It puts these after the columns of each result table.
TRAILER = pa.schema(
    [_WRITE_ID, column("row_index", _COUNT, "The row's place in its result, from 0", nullable=False)]
)

_required = partial(column, nullable=False)

# A warehouse's own table, with one row for each stored result.
RUNS = pa.schema(
    [
        *STAMP,
        _WRITE_ID,
        _required("written_at", _INSTANT, "When the write began, by the writer's clock"),
        _required("format_version", _COUNT, "Version of the stored format"),
        _required("package_version", _TEXT, "Version of friedman-ops that computed the result"),
        _required("column_roles", _TEXT, "JSON: the input's value, treatment, block, by and wide columns"),
        _required("by_types", _TEXT, "JSON: the type that each by column had in the result"),
        _required("options", _TEXT, "JSON: the statistical options, in terms that every release can read"),
        _required("input_files", _COUNT, "Files read"),
        _required("input_rows", _COUNT, "Rows read"),
        _required("rows_ignored", _TEXT, "JSON: rows left out, by reason"),
        column("window_start", _TEXT, "Start of the input's time window, in ISO 8601"),
        column("window_end", _TEXT, "End of that window"),
        _required("tests_rows", _COUNT, "Rows written to the tests table"),
        _required("treatments_rows", _COUNT, "Rows written to the treatments table"),
        _required("pairs_rows", _COUNT, "Rows written to the pairs table"),
        added("0.2.0", "effects_rows", _COUNT, "Rows written to the effects table"),
        added("0.2.0", "run_details", _TEXT, "JSON: all options, settings, newest data and writing task"),
    ]
)

# The view of each candidate's newest decision. The by columns follow `as_of`.
DECISIONS_VIEW = pa.schema(
    [
        STAMP.field("evaluation"),
        _required("as_of", _INSTANT, "The time of the newest result with a decision on this candidate"),
        _required("treatment_a", _TEXT, "The control"),
        _required("treatment_b", _TEXT, "The candidate"),
        column(
            "decision",
            _TEXT,
            "ship, continue (also once it has ended), investigate or stop; null if a by column is missing",
        ),
        _required("n_blocks", _COUNT, "Blocks that hold both, in the metric that has the fewest"),
    ]
)

RESERVED_NAMES = frozenset(name for schema in (*RESULT_SCHEMAS.values(), STAMP) for name in schema.names)


def polars_schema(schema: pa.Schema) -> pl.Schema:
    kinds = {_TEXT: pl.String(), _COUNT: pl.Int64(), _REAL: pl.Float64(), _FLAG: pl.Boolean()}
    return pl.Schema({field.name: kinds[field.type] for field in schema})


def key_names(table: str, by: Sequence[str]) -> list[str]:
    """The by columns' names in a table. In `effects`, one that has a column's name gets "by_" before it."""
    return _clear_of(ALL_SCHEMAS[table].names, by)


def stored_key_names(table: str, by: Sequence[str]) -> list[str]:
    """Their names in a warehouse. All releases must agree on these, so an added column changes none."""
    return _clear_of([field.name for field in ALL_SCHEMAS[table] if not is_added(field)], by)


def _clear_of(own: Collection[str], by: Sequence[str]) -> list[str]:
    names: list[str] = []
    for name in by:
        if name.lower() in own:
            while name.lower() in (*own, *map(str.lower, by), *map(str.lower, names)):
                name = f"by_{name}"
        names.append(name)
    return names


def empty(table: str, tests: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """A table without rows, whose by columns have the types that they have in `tests`."""
    keys = dict(zip(key_names(table, by), tests.dtypes, strict=False))
    return pl.DataFrame(schema=keys | dict(polars_schema(ALL_SCHEMAS[table])))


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
    schema, by = ALL_SCHEMAS[table], key_names(table, by)
    if frame.columns != [*by, *schema.names]:
        raise SchemaError(f"The {table} table has the columns {frame.columns}, not {[*by, *schema.names]}.")
    for field, kind in zip(schema, polars_schema(schema).values(), strict=True):
        values = frame.get_column(field.name)
        if values.dtype != kind:
            raise SchemaError(f"Column {field.name!r} of the {table} table is {values.dtype}, not {kind}.")
        if not field.nullable and values.has_nulls():
            raise SchemaError(f"Column {field.name!r} of the {table} table must not hold nulls.")
        if kind == pl.Float64 and values.is_nan().any():
            raise SchemaError(f"Column {field.name!r} of the {table} table holds NaN; use null.")
