"""Synthetic results. Their numbers mean nothing, but tell which `mark` made each row."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
from polars.testing import assert_frame_equal

import friedman_ops as fo
from friedman_ops.options import Columns, Options
from friedman_ops.result import Result
from friedman_ops.tables.info import RunInfo
from friedman_ops.tables.schemas import ALL_SCHEMAS, key_names, polars_schema

TREATMENTS = ("low", "mid", "high")  # not in text order


def make_result(
    mark: int = 1,
    groups: int | Mapping[str, Any] = 2,
    *,
    treatments: Sequence[str] = TREATMENTS,
    pairs: bool = True,
    effects: bool = True,
    options: Mapping[str, Any] | None = None,
    **run: Any,
) -> Result:
    keys = pl.DataFrame({"experiment": range(groups)} if isinstance(groups, int) else groups)
    couples = [(a, b) for index, a in enumerate(treatments) for b in treatments[index + 1 :]]
    labels = {
        "tests": pl.DataFrame({"status": ["ok"]}),
        "treatments": pl.DataFrame({"treatment": treatments}),
        "pairs": pl.DataFrame(couples, ["treatment_a", "treatment_b"], orient="row"),
    }
    labels["effects"] = labels["pairs"].head(len(treatments) - 1)
    tables = {}
    for name, inner in labels.items():
        by = key_names(name, keys.columns)
        named = pl.DataFrame([column.alias(key) for column, key in zip(keys, by, strict=True)])
        rows = named.join(inner, how="cross", maintain_order="left_right") if by else inner
        schema = polars_schema(ALL_SCHEMAS[name])
        fillers = {
            pl.String(): pl.lit(f"mark {mark}"),
            pl.Int64(): pl.lit(mark, pl.Int64),
            pl.Float64(): mark + pl.int_range(pl.len()) / 7,
            pl.Boolean(): pl.int_range(pl.len()) % 2 == 0,
        }
        filled = {column: fillers[dtype] for column, dtype in schema.items() if column not in inner}
        tables[name] = pl.DataFrame(list(map(rows.with_columns(**filled).get_column, [*by, *schema])))
    if not pairs:
        tables["pairs"] = tables["pairs"].clear()
    if not (pairs and effects):
        tables["effects"] = tables["effects"].clear()
    columns = Columns.of("latency", "variant", "user", keys.columns)
    return Result(**tables, info=RunInfo(columns, Options.of(options or {}), input_rows=mark, **run))


def mark_of(result: Result) -> int:
    return result.info.input_rows


def assert_same(found: Result, expected: Result) -> None:
    for name in ALL_SCHEMAS:
        assert_frame_equal(getattr(found, name), getattr(expected, name), check_exact=True)


def warning_codes(result: Result) -> list[set[str]]:
    """For each test, the codes of its warnings, without the mark."""
    lines = [(text or "").splitlines() for text in result.tests["warnings"]]
    return [{line.partition(":")[0] for line in some if ":" in line} for some in lines]


def rows_for(groups: int, runs: int = 1) -> list[int]:
    """What `Store.counts` gives when whole results with this many groups in all are stored."""
    return [groups, 3 * groups, 3 * groups, 2 * groups, runs]


def evaluated(*, slow_tail: bool = False, **options: Any) -> Result:
    """A real result, in which "new" is a little faster; with `slow_tail`, also very slow now and then."""
    old = 100.0 + pl.int_range(400, eager=True) % 7
    new = old - 5 + 4000.0 * slow_tail * (pl.int_range(400, eager=True) % 20 == 0)
    rows = pl.DataFrame({"old": old, "new": new}).with_row_index("user")
    long = rows.unpivot(index="user", variable_name="variant", value_name="latency")
    roles = {"value": "latency", "treatment": "variant", "block": "user"}
    return fo.evaluate(long, **roles, control="old", better="lower", **options)
