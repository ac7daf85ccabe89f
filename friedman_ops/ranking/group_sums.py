"""One frame to the sums of its groups: the only path from rows to statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from friedman_ops.errors import DataError
from friedman_ops.options import Columns, Options
from friedman_ops.ranking import keys, labels
from friedman_ops.ranking.block_sums import block_sums
from friedman_ops.ranking.blocks import Census, take_census, used_blocks
from friedman_ops.ranking.cells import Cells, find_cells, find_layout
from friedman_ops.ranking.effect_sums import effect_sums, meetings
from friedman_ops.ranking.layout import Layout, check_limits
from friedman_ops.ranking.measure import measure
from friedman_ops.ranking.replicates import imbalance_sums, prentice_sums, ranked_rows
from friedman_ops.ranking.rows import Rows, long_rows, wide_rows
from friedman_ops.ranking.safe_names import with_safe_names
from friedman_ops.ranking.whole_groups import medians, whole_group_sums
from friedman_ops.runtime.interrupts import interruptibly
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats.sums import MetricSums

NOT_MATCHED = (
    "Every block holds a single treatment, so the data is not matched and Friedman's test does not apply. "
    "Check that block names what the treatments share; for separate groups use a Kruskal-Wallis test."
)


@dataclass(frozen=True)
class GroupSums:
    """Everything that the result tables need to know about some rows."""

    groups: Sequence[pl.Series]  # one per `by` column, sorted
    treatments: pl.Series  # in their order; `layout` indexes them
    layout: Layout
    metrics: Mapping[str, MetricSums]
    rows: int
    ignored: Mapping[str, int]  # rows, by reason
    matched: bool  # some block holds two treatments
    seen: Array  # per treatment: some row has it

    def size(self) -> int:
        """Bytes of sums."""
        return sum(array.nbytes for sums in self.metrics.values() for array in sums.filled().values())

    def name_group(self, by: Sequence[str], group: int) -> str:
        return f"group {labels.describe(by, self.groups, group)}" if by else "the data"


def sum_frame(frame: pl.DataFrame, columns: Columns, options: Options) -> GroupSums:
    """The frame has safe names."""
    group, distinct = keys.encode_rows(keys.of(frame, columns.by), frame.height)
    count = len(distinct[0]) if distinct else min(frame.height, 1)
    return _sum_groups(frame, group, count, distinct, columns, options)


def sum_groups(
    frame: pl.DataFrame,
    group: Array,
    count: int,
    distinct: list[pl.Series],
    columns: Columns,
    options: Options,
) -> GroupSums:
    """For rows that do not come through the pipeline, and so have the users' names.

    `group` numbers each row's group from 0 to `count`; `distinct` holds the groups' keys, if known.
    """
    return _sum_groups(with_safe_names(frame), group, count, distinct, columns, options)


def _sum_groups(
    frame: pl.DataFrame,
    group: Array,
    count: int,
    distinct: list[pl.Series],
    columns: Columns,
    options: Options,
) -> GroupSums:
    rows = (wide_rows if columns.wide else long_rows)(frame, group, count, columns, options)
    cells = find_cells(rows.arranged)
    matched = len(cells.treatment) > len(cells.block_start) - 1
    place = _Places(rows, cells, distinct, columns)
    layout, position = find_layout(cells, len(rows.treatments), all_required=rows.all_required)
    check_limits(layout.k, len(columns.metrics), options)
    if cells.row_start is not None and not options.cell_aggregate:
        raise DataError(place.duplicate(cells.row_start) + ("" if matched else f" Also: {NOT_MATCHED}"))

    pairs = layout.effect_pairs(options, labels.code_of(rows.treatments, options.control))
    sums = {}
    for metric, column in rows.values.items():
        values = measure(column, metric, cells, options, aggregate=options.cell_aggregate)
        census = take_census(cells, position, layout, values.value, options)
        if options.incomplete == "error" and matched and not census.used_size.all():
            raise DataError(place.incomplete(census, layout, values.value, metric))
        blocks = used_blocks(cells, position, layout, values, census, options)
        fields = block_sums(blocks, options)
        ranked = blocks
        if options.traits.ranks_rows:
            ranked = ranked_rows(column, metric, cells, position, census, blocks, options)
            fields |= prentice_sums(blocks, ranked)
        if options.cell_aggregate not in (None, "sum"):
            fields |= imbalance_sums(blocks)
        if options.needs_whole_groups:
            fields |= interruptibly(partial(whole_group_sums, blocks, ranked, fields, options))
        ordinal = isinstance(column.dtype, pl.Enum)  # levels have no mean or median
        amounts = np.full(len(blocks.ranks), np.nan) if ordinal else blocks.values.value
        fields["values"] = blocks.accumulate(amounts)
        if len(pairs.group):
            fields |= effect_sums(blocks, pairs, amounts, options)
            fields["meetings"] = meetings(cells, position, values.value, census, blocks, pairs)
        if options.medians:
            fields["medians"] = medians(blocks, amounts)
        sums[metric] = MetricSums(
            blocks=census.blocks, size_squares=census.size_squares, present=census.present, **fields
        )
    return GroupSums(distinct, rows.treatments, layout, sums, frame.height, rows.ignored, matched, rows.seen)


@dataclass(frozen=True)
class _Places:
    """Names cells and blocks in error messages."""

    rows: Rows
    cells: Cells
    groups: list[pl.Series]
    columns: Columns

    def duplicate(self, row_start: Array) -> str:
        sizes = np.diff(row_start)
        cell = int(np.argmax(sizes > 1))
        return (
            f"Duplicate cell: {sizes[cell]} rows have {self._treatment(self.cells.treatment[cell])} in "
            f"{self._block(cell)} ({np.count_nonzero(sizes > 1):,} such cells found). Remove the duplicates, "
            "add the column that tells them apart to block, set aggregate (mean, median, sum, min, max), "
            "or rank every row with test='prentice'."
        )

    def incomplete(self, census: Census, layout: Layout, value: Array, metric: str) -> str:
        block = int(np.argmin(census.used_size > 0))
        low, high = self.cells.block_start[block : block + 2]
        wanted = layout.treatment[layout.group_of_slot == self._group(low)]
        lacking = np.setdiff1d(wanted, self.cells.treatment[low:high][~np.isnan(value[low:high])])[0]
        return (
            f"Incomplete block: {self._block(low)} has no {metric!r} for {self._treatment(lacking)}. "
            "Use incomplete='drop' to leave such blocks out, or test='prentice' to use them."
        )

    def _group(self, cell: int) -> int:
        return int(np.searchsorted(self.cells.block_start[self.cells.group_start], cell, "right")) - 1

    def _treatment(self, code: int) -> str:
        return labels.describe([self.columns.treatment or "treatment"], [self.rows.treatments], int(code))

    def _block(self, cell: int) -> str:
        row = self.cells.first_row(cell) % self.rows.height
        block = labels.describe(self.columns.block, self.rows.block, row) or f"row {row}"
        group = labels.describe(self.columns.by, self.groups, self._group(cell))
        return f"block {block}" + (f" of group {group}" if group else "")
