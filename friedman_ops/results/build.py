"""From sums to the three result tables."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from friedman_ops.kernels import Array, each
from friedman_ops.options import Columns, Options
from friedman_ops.ranking import keys
from friedman_ops.ranking.group_sums import GroupSums
from friedman_ops.results import cautions, schemas
from friedman_ops.results.assembly import Grid, Panel, coded, frame, spread
from friedman_ops.results.pairs import PairTables, compare_pairs
from friedman_ops.stats import summation
from friedman_ops.stats.adjust import adjust_families
from friedman_ops.stats.omnibus import P_METHODS, leader, omnibus

STATUSES = ("ok", "all_tied", "too_few_treatments", "no_complete_blocks")


@dataclass(frozen=True)
class Tables:
    tests: pl.DataFrame
    treatments: pl.DataFrame
    pairs: pl.DataFrame


def build_tables(group_sums: GroupSums, columns: Columns, options: Options) -> Tables:
    grid = Grid(group_sums, columns, options)
    tests = _test_numbers(grid)
    pairs = compare_pairs(grid, tests["significant"] == 1)
    builders = [lambda: _tests_table(grid, tests, pairs.conflicts), lambda: _treatments_table(grid, pairs)]
    tests_table, treatments_table = each(lambda build: build(), builders)
    return Tables(tests_table, treatments_table, pairs.table)


def build_tests(group_sums: GroupSums, columns: Columns, options: Options) -> pl.DataFrame:
    grid = Grid(group_sums, columns, options)
    return _tests_table(grid, _test_numbers(grid), np.empty(0, np.int64))


def _test_numbers(grid: Grid) -> dict[str, Array]:
    """One entry per row of `tests`, NaN where a group cannot be tested."""
    options = grid.options
    numbers = spread(grid.size, [(panel.rows, _panel_numbers(grid, panel)) for panel in grid.panels])
    deciding = numbers.setdefault("p_value", np.full(grid.size, np.nan))
    if options.adjust_groups and grid.size:
        named = {column.name: column for column in grid.keys(np.arange(grid.size))}
        family, _ = keys.encode_rows([keys.plain(named[name]) for name in options.family], grid.size)
        deciding = numbers["p_adjusted"] = adjust_families(deciding, family, options.adjust_groups)
    numbers["significant"] = np.where(np.isnan(deciding), np.nan, deciding <= options.alpha)
    return numbers


def _panel_numbers(grid: Grid, panel: Panel) -> dict[str, Array]:
    numbers = omnibus(panel.k, panel.sums, panel.anova, grid.options)
    ahead = leader(panel.merit)
    alone = (ahead >= 0) & (panel.anova.df == panel.k - 1)  # a disconnected design has no common front
    numbers["best_treatment"] = np.where(alone, panel.treatment[np.arange(len(ahead)), ahead], np.nan)
    numbers["all_tied"] = panel.anova.total == 0
    return numbers


def _tests_table(grid: Grid, numbers: dict[str, Array], conflicts: Array) -> pl.DataFrame:
    unknown = np.full(grid.size, np.nan)
    used, k = grid.per_row("used"), grid.k
    status = np.select([k < 2, used == 0, numbers.get("all_tied", unknown) == 1], [2, 3, 1], 0)
    best = np.where(numbers["significant"] == 1, numbers.get("best_treatment", unknown), np.nan)
    return frame(
        schemas.TESTS,
        grid.keys(np.arange(grid.size)),
        numbers
        | {
            "status": coded(STATUSES, status),
            "test": grid.options.test,
            "n_blocks": used,
            "n_blocks_dropped": grid.per_row("blocks") - used,
            "n_treatments": k,
            "p_method": coded(P_METHODS, numbers.get("p_method", unknown)),
            "best_treatment": coded(grid.labels, best),
            "warnings": cautions.warnings(grid, conflicts),
        },
    )


def _treatments_table(grid: Grid, pairs: PairTables) -> pl.DataFrame:
    rows = grid.row_of_slot
    pieces = [(grid.slots(panel), _treatment_numbers(grid, panel)) for panel in grid.panels]
    return frame(
        schemas.TREATMENTS,
        grid.keys(rows),
        spread(len(rows), pieces)
        | {
            "treatment": coded(grid.labels, grid.treatment_per_slot),
            "n": grid.per_slot("n"),
            "n_missing": grid.per_row("blocks")[rows] - grid.per_slot("present"),
            "letters": pairs.letters,
        },
    )


def _treatment_numbers(grid: Grid, panel: Panel) -> dict[str, Array]:
    sums = panel.sums
    peers = sums.peers if grid.options.uses_incomplete_blocks else sums.n * panel.k
    numbers = {"rank_sum": (sums.ranks + peers + sums.n) / 2, "mean_rank": panel.anova.mean_rank}
    numbers["mean"] = summation.total(sums.values, sums.n)
    if len(sums.medians):
        numbers["median"] = sums.medians
    if not sums.n.all():
        numbers = {name: np.where(sums.n > 0, array, np.nan) for name, array in numbers.items()}
    return numbers
