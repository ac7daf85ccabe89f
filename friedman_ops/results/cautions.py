"""The `warnings` column: reasons to doubt a row of `tests`, one per line, each as "code: explanation"."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from friedman_ops.kernels import Array
from friedman_ops.ranking import keys, labels
from friedman_ops.ranking.layout import SWAP_HINT
from friedman_ops.results.assembly import Grid, Panel, coded
from friedman_ops.stats import health

# Strict, as for sample ratio mismatch: it is checked for every group on every run.
_UNEVEN_MISSING_P = 0.001
_HIGH_DROPPED_SHARE = 0.2
_MOST_LISTED = 10

_Caution = tuple[Array, str | pl.Series]  # rows of `tests`, and the text for all or for each


def warnings(grid: Grid, conflicts: Array) -> pl.Series:
    found = [
        *_input_cautions(grid),
        *(caution for panel in grid.panels for caution in _design_cautions(grid, panel)),
    ]
    conflict = (
        "direction_conflict: a pair is significant in the direction opposite to its mean ranks, "
        "as when one treatment wins more often and the other by more."
    )
    found.append((np.unique(conflicts), conflict))
    column = pl.Series([None], dtype=pl.String).new_from_index(0, grid.size)
    for rows, text in found:
        if len(rows):
            earlier = (column.gather(rows) + "\n").fill_null("")
            column = column.scatter(rows, earlier + text)
    return column


def counts(tests: pl.DataFrame) -> list[tuple[str, int]]:
    """Each warning code with the number of tests that have it, the commonest first."""
    codes = tests.get_column("warnings").drop_nulls().str.extract_all(r"(?m)^[a-z_]{1,40}: ")
    found = codes.list.unique().explode(empty_as_null=False).str.strip_suffix(": ").value_counts()
    return found.sort(["count", "warnings"], descending=[True, False]).head(20).rows()


def lines(tests: pl.DataFrame, by: Sequence[str]) -> list[str]:
    """For a log: the warnings of the first tests that have any, then counts of all."""
    texts, names = tests.get_column("warnings"), [*by, "metric"]
    warned, columns = texts.is_not_null().arg_true(), [keys.plain(tests.get_column(name)) for name in names]
    found = [
        f"{labels.describe(names, columns, row)}: {line}"
        for row in warned.head(_MOST_LISTED)
        for line in texts[row].splitlines()
    ]
    if len(warned) > _MOST_LISTED:
        totals = ", ".join(f"{code} {count:,}" for code, count in counts(tests))
        found.append(f"{len(warned):,} tests have warnings in all ({totals}); see the warnings column.")
    return found


def _text(template: str, *values: Array | pl.Series) -> pl.Series:
    if not len(values[0]):
        return pl.Series(dtype=pl.String)
    frame = pl.DataFrame({str(i): pl.Series(value) for i, value in enumerate(values)})
    return frame.select(pl.format(template, *frame.columns)).to_series()


def _input_cautions(grid: Grid) -> Iterator[_Caution]:
    """These apply to groups that cannot be tested, too."""
    blocks, used = grid.per_row("blocks"), grid.per_row("used")
    row_of_slot = grid.row_of_slot
    values = np.bincount(row_of_slot, grid.per_slot("present"), grid.size)
    unmatched = (grid.k > 1) & (values > 0) & (grid.per_row("size_squares") == values)
    yield np.flatnonzero(unmatched), "not_matched: no block has values for two treatments."
    rows = np.flatnonzero((blocks - used > _HIGH_DROPPED_SHARE * blocks) & ~unmatched)
    yield (
        rows,
        _text(
            "many_dropped: {} of {} blocks are incomplete and were left out.",
            (blocks - used)[rows],
            blocks[rows],
        ),
    )
    yield (
        np.flatnonzero((grid.k >= 100) & (grid.k > 10 * blocks)),
        f"many_treatments: far more treatments than blocks. {SWAP_HINT}",
    )
    if grid.control is not None:
        has_control = np.bincount(row_of_slot, grid.treatment_per_slot == grid.control, grid.size)
        yield np.flatnonzero(has_control == 0), "no_control: the group lacks the control, so it has no pairs."
    folded, spellings = keys.encode(grid.labels.str.strip_chars().str.to_lowercase())
    if len(spellings) < len(folded):
        combined, counts = np.unique(
            row_of_slot * len(spellings) + folded[grid.treatment_per_slot], return_counts=True
        )
        rows = np.unique(combined[counts > 1] // len(spellings))
        yield rows, "similar_labels: two treatments differ only by case or padding, and were kept apart."


def _design_cautions(grid: Grid, panel: Panel) -> Iterator[_Caution]:
    sums, options = panel.sums, grid.options
    if not options.uses_incomplete_blocks:
        uneven = np.flatnonzero(health.uneven_missing_p(panel.k, sums) < _UNEVEN_MISSING_P)
        present = sums.present[uneven]
        yield (
            panel.rows[uneven],
            _text(
                "uneven_missing: {} is missing from {} of {} blocks and {} from only {}, "
                "so leaving those blocks out may bias the result.",
                coded(grid.labels, panel.treatment[uneven, present.argmin(axis=1)]),
                sums.blocks[uneven] - present.min(axis=1),
                sums.blocks[uneven],
                coded(grid.labels, panel.treatment[uneven, present.argmax(axis=1)]),
                sums.blocks[uneven] - present.max(axis=1),
            ),
        )
    too_small = health.smallest_p(panel.k, sums) > options.alpha * (1 + 1e-9)
    yield (
        panel.rows[too_small],
        "too_few_blocks: even if all blocks agreed, the exact p-value would not reach alpha.",
    )
    yield (
        panel.rows[panel.anova.df < panel.k - 1],
        "disconnected: no chain of blocks links some treatments, so only those that are linked are compared.",
    )
