"""Reasons to distrust a result that show only when it is stored."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import polars as pl

from friedman_ops.errors import WarehouseError
from friedman_ops.judging.verdicts import distrust
from friedman_ops.result import Result
from friedman_ops.tables.info import Origin
from friedman_ops.warehouses.records import StoredRun


def rivals(origin: Origin | None, runs: Iterable[StoredRun]) -> list[Origin]:
    """The other tasks of the same DAG run that have stored something else under a key.

    A run records its own rivals, so a retry of the replacing task finds them again.
    """
    if origin is None:
        return []
    found: list[Origin] = []
    for run in runs:
        with suppress(WarehouseError):
            found += run.origins()
    return [
        other
        for other in dict.fromkeys(found)
        if other.run == origin.run and other.task != origin.task and other.request != origin.request
    ]


def replaced_result(tasks: Sequence[Origin]) -> str:
    return (
        f"replaced_result: this result replaced one that task {tasks[0].task!r} of the same run computed "
        "from another source, filter or columns, so no gate passes on it. Give each task its own "
        "evaluation, then delete this result and run the tasks again."
    )


def effects_lost(why: str) -> str:
    return f"effects_lost: this result's effects are missing, so no gate passes on it. {why}"


def without_effects(result: Result) -> Result:
    """What to store where effects cannot be. A gate may judge the pairs only where they say the same."""
    bare, options = replace(result, effects=result.effects.clear()), result.info.options
    if result.info.entries or options.margin is not None or options.primary:
        return distrust(bare, effects_lost("The writer could not store them, nor what rests on them."))
    if result.effects.is_empty():
        return result
    lost = distrust(bare, effects_lost("The writer could not store them, and the pairs alone say otherwise."))
    noted = distrust(bare, "effects_not_stored: the writer could not store effects. Its log says what to do.")
    warnings = lost.tests["warnings"].zip_with(_tests_whose_pairs_differ(result), noted.tests["warnings"])
    return replace(bare, tests=bare.tests.with_columns(warnings))


def _tests_whose_pairs_differ(result: Result) -> pl.Series:
    keys = [f"key_{place}" for place in range(len(result.info.columns.by) + 1)]  # the last is the metric
    couple = ["treatment_a", "treatment_b"]

    def keyed(table: pl.DataFrame, *others: str) -> pl.DataFrame:
        numbered = [table.to_series(place).alias(key) for place, key in enumerate(keys)]
        return pl.DataFrame([*numbered, *map(table.get_column, others)])

    gains = (pl.col("mean_rank_difference") > 0) == (pl.col("better") == "higher")
    by_pair = (
        pl.when(~pl.col("significant").fill_null(False))
        .then(pl.lit("inconclusive"))
        .when(gains)
        .then(pl.lit("better"))
        .otherwise(pl.lit("worse"))
    )
    pairs = keyed(result.pairs, *couple, "significant", "mean_rank_difference")
    differing = (
        keyed(result.effects, *couple, "better", "verdict")
        .join(pairs, on=[*keys, *couple], how="left", nulls_equal=True)
        .group_by(keys)
        .agg(differs=(pl.col("verdict") != by_pair).any())
    )
    marked = keyed(result.tests).join(differing, on=keys, how="left", nulls_equal=True, maintain_order="left")
    return marked.get_column("differs").fill_null(False)
