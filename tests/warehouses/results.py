"""Synthetic results. Their numbers mean nothing, but tell which `mark` made each row."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
from polars.testing import assert_frame_equal

from friedman_ops.options import Columns, Options
from friedman_ops.result import Result
from friedman_ops.results.info import RunInfo
from friedman_ops.results.schemas import RESULT_SCHEMAS, polars_schema

TREATMENTS = ("low", "mid", "high")  # not in text order


def make_result(
    mark: int = 1,
    groups: int | Mapping[str, Any] = 2,
    *,
    treatments: Sequence[str] = TREATMENTS,
    pairs: bool = True,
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
    tables = {}
    for name, inner in labels.items():
        rows = keys.join(inner, how="cross", maintain_order="left_right") if keys.width else inner
        schema = polars_schema(RESULT_SCHEMAS[name])
        fillers = {
            pl.String(): pl.lit(f"mark {mark}"),
            pl.Int64(): pl.lit(mark, pl.Int64),
            pl.Float64(): mark + pl.int_range(pl.len()) / 7,
            pl.Boolean(): pl.int_range(pl.len()) % 2 == 0,
        }
        filled = {column: fillers[dtype] for column, dtype in schema.items() if column not in inner}
        tables[name] = pl.DataFrame(
            list(map(rows.with_columns(**filled).get_column, [*keys.columns, *schema]))
        )
    if not pairs:
        tables["pairs"] = tables["pairs"].clear()
    columns = Columns.of("latency", "variant", "user", keys.columns)
    return Result(**tables, info=RunInfo(columns, Options.of(options or {}), input_rows=mark, **run))


def mark_of(result: Result) -> int:
    return result.info.input_rows


def assert_same(found: Result, expected: Result) -> None:
    for name in RESULT_SCHEMAS:
        assert_frame_equal(getattr(found, name), getattr(expected, name), check_exact=True)
