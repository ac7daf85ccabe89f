"""Choosing the rows worth showing, and gathering them from tables that may hold millions."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from friedman_ops.report.findings import Finding, Row
from friedman_ops.results.tables import ResultTables

_BEST_SHOWN, _WORST_SHOWN = 12, 6
_PLACES_PER_DOUBT = 5


def most_important(result: ResultTables, limit: int) -> list[int]:
    """Rows of `tests`: significant ones by p, then untestable ones, those with warnings, and the rest.

    When not all fit, one place in five is kept for untestable rows and then for others with warnings.
    """
    tier = (
        pl.when("significant")
        .then(0)
        .when(pl.col("significant").is_null())
        .then(1)
        .when(pl.col("warnings").is_not_null())
        .then(2)
        .otherwise(3)
    )
    ordered = (
        _keyed(result.tests, result.info.columns.by)
        .select(
            "kendall_w",
            "p_value",
            row=pl.int_range(pl.len()),
            tier=tier,
            p=pl.coalesce("p_adjusted", "p_value"),
        )
        .sort("tier", "p", "p_value", -pl.col("kendall_w"), "row", nulls_last=True)
        .with_row_index("place")
    )
    doubtful = pl.col("tier").is_in([1, 2])
    reserved = doubtful & (doubtful.cum_sum() <= limit // _PLACES_PER_DOUBT)
    return ordered.sort(~reserved, "place").head(limit).sort("place").get_column("row").to_list()


def gather(result: ResultTables, rows: Sequence[int], history: pl.DataFrame | None = None) -> list[Finding]:
    """The findings for these rows of `tests`, in the same order."""
    by, options = result.info.columns.by, result.info.options
    tests = _keyed(result.tests, by)[pl.Series(rows, dtype=pl.Int64)].with_row_index("finding")
    keys = tests.select("finding", *_key_names(by), "metric")
    treatments = _best_first(_rows_of(keys, _keyed(result.treatments, by)), result)
    pairs = _rows_of(keys, _keyed(result.pairs, by))
    counts = _by_finding(_count_pairs(pairs, tests, result))
    for side in ("treatment_a", "treatment_b"):
        shown = treatments.select("finding", pl.col("treatment").alias(side))
        pairs = pairs.join(shown, on=["finding", side], how="semi", maintain_order="left")
    treatment_rows, pair_rows = _by_finding(treatments), _by_finding(pairs)
    past = {} if history is None else _by_finding(_rows_of(keys, _keyed(history, by)).sort("as_of"))
    return [
        Finding(
            row=rows[i],
            keys=tuple(test[name] for name in _key_names(by)),
            test=test,
            treatment_rows=treatment_rows[i],
            pair_rows=pair_rows[i],
            counts=defaultdict(int, *counts[i]),
            history=past.get(i, []),
            options=options,
        )
        for i, test in enumerate(tests.iter_rows(named=True))
    ]


def _key_names(by: Sequence[str]) -> list[str]:
    return [f"key {i}" for i in range(len(by))]


def _keyed(table: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """With plain names for the by columns, whose own could be patterns to Polars, or names used here."""
    names = dict(zip(by, _key_names(by), strict=True))
    return pl.DataFrame([column.alias(names.get(column.name, column.name)) for column in table])


def _rows_of(keys: pl.DataFrame, table: pl.DataFrame) -> pl.DataFrame:
    on = keys.columns[1:]
    keys = keys.cast({name: table.schema[name] for name in on})  # a history widens types that drifted
    return table.join(keys, on=on, nulls_equal=True, maintain_order="left").drop(on[:-1])


def _higher_is_better(result: ResultTables) -> pl.Expr:
    options = result.info.options
    higher = [metric for metric in result.info.columns.metrics if options.better_for(metric) == "higher"]
    return pl.col("metric").is_in(pl.Series(higher, dtype=pl.String).implode())


def _best_first(treatments: pl.DataFrame, result: ResultTables) -> pl.DataFrame:
    """Of many treatments: the best, the worst and the control."""
    merit = pl.when(_higher_is_better(result)).then("mean_rank").otherwise(-pl.col("mean_rank"))
    place, size = pl.int_range(pl.len()).over("finding"), pl.len().over("finding").cast(pl.Int64)
    is_control = pl.col("treatment").eq_missing(pl.lit(result.info.options.control, pl.String))
    ordered = treatments.sort(merit, descending=True, nulls_last=True, maintain_order=True)
    return ordered.filter((place < _BEST_SHOWN) | (place >= size - _WORST_SHOWN) | is_control)


def _count_pairs(pairs: pl.DataFrame, tests: pl.DataFrame, result: ResultTables) -> pl.DataFrame:
    differs, leader = pl.col("significant").fill_null(False), pl.col("best_treatment")
    b_is_ahead = (pl.col("mean_rank_difference") > 0) == _higher_is_better(result)
    has_leader = (pl.col("treatment_a") == leader) | (pl.col("treatment_b") == leader)
    return (
        pairs.join(tests.select("finding", "best_treatment"), on="finding")
        .group_by("finding")
        .agg(
            pairs=pl.len(),
            unknown=pl.col("significant").null_count(),
            differ=differs.sum(),
            b_ahead=(differs & b_is_ahead).sum(),
            behind_leader=(differs & has_leader).sum(),
        )
    )


def _by_finding(table: pl.DataFrame) -> dict[int, list[Row]]:
    rows: dict[int, list[Any]] = defaultdict(list)
    for row in table.iter_rows(named=True):
        rows[row["finding"]].append(row)
    return rows
