"""One frame to the sums of its groups: the only path from rows to statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np
import polars as pl

from friedman_ops.errors import DataError
from friedman_ops.options import Columns, Options
from friedman_ops.ranking import instants, keys, labels
from friedman_ops.ranking.block_sums import block_sums
from friedman_ops.ranking.blocks import take_census, used_blocks
from friedman_ops.ranking.cells import find_cells, find_layout
from friedman_ops.ranking.effect_sums import effect_sums, replicate_sums, span_sums
from friedman_ops.ranking.faults import NOT_MATCHED, ORDINARY_SPLIT, Places
from friedman_ops.ranking.layout import Layout, check_limits
from friedman_ops.ranking.measure import Measure, measure
from friedman_ops.ranking.pair_tiles import Comparing, PairedCells
from friedman_ops.ranking.replicates import imbalance_sums, prentice_sums, ranked_rows
from friedman_ops.ranking.rows import long_rows, wide_rows
from friedman_ops.ranking.safe_names import column_of, with_safe_names
from friedman_ops.ranking.unit_sums import ClusteredCells
from friedman_ops.ranking.units import Room, Units
from friedman_ops.ranking.whole_groups import medians, whole_group_sums
from friedman_ops.runtime.interrupts import interruptibly
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats.sums import MetricSums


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
    units: Units | None = None  # only with clusters

    def size(self) -> int:
        """Bytes of sums."""
        every = [*self.metrics.values(), *(self.units.metrics.values() if self.units else ())]
        return sum(array.nbytes for sums in every for array in sums.filled().values())

    def name_group(self, by: Sequence[str], group: int) -> str:
        return f"group {labels.describe(by, self.groups, group)}" if by else "the data"


def sum_frame(
    frame: pl.DataFrame, columns: Columns, options: Options, time_column: str | None, room: Room
) -> tuple[GroupSums, datetime | None]:
    """The sums of a frame with safe names, and the time of the newest row that went into them."""
    group, distinct = keys.encode_rows(keys.of(frame, columns.by), frame.height)
    count = len(distinct[0]) if distinct else min(frame.height, 1)
    return _sum_groups(frame, group, count, distinct, columns, options, time_column, room)


def sum_groups(
    frame: pl.DataFrame,
    group: Array,
    count: int,
    distinct: list[pl.Series],
    columns: Columns,
    options: Options,
    room: Room,
) -> GroupSums:
    """For rows that do not come through the pipeline, and so have the users' names.

    `group` numbers each row's group from 0 to `count`; `distinct` holds the groups' keys, if known.
    """
    return _sum_groups(with_safe_names(frame), group, count, distinct, columns, options, None, room)[0]


def _sum_groups(
    frame: pl.DataFrame,
    group: Array,
    count: int,
    distinct: list[pl.Series],
    columns: Columns,
    options: Options,
    time_column: str | None,
    room: Room,
) -> tuple[GroupSums, datetime | None]:
    rows = (wide_rows if columns.wide else long_rows)(frame, group, count, columns, options)
    cells = find_cells(rows.arranged)
    matched = len(cells.treatment) > len(cells.block_start) - 1
    clustered = None
    if options.clusters:
        Places(rows, cells, distinct, columns).check_clusters(options.clusters)
        clustered = ClusteredCells.of(rows, cells, group)
        cells = clustered.cells
    place = Places(rows, cells, distinct, columns)
    layout, position = find_layout(cells, len(rows.treatments), all_required=rows.all_required)
    check_limits(layout.k, len(columns.metrics), options)
    # Several rows for each time and treatment mark an ordinary split that is taken for matched data.
    block_is_time = (
        cells.row_start is not None
        and len(columns.block) == 1
        and instants.is_time(column_of(frame, columns.block[0]), time_column)
    )
    if cells.row_start is not None and not options.cell_aggregate:
        trap = f" Also: {NOT_MATCHED}" if not matched else f" But first: {ORDINARY_SPLIT}" * block_is_time
        raise DataError(place.duplicate(cells.row_start, options) + trap)

    control = labels.code_of(rows.treatments, options.control)
    paired = PairedCells(cells, position, layout, layout.effect_pairs(options, control))
    if clustered:
        room.claim(layout, clustered.units, len(columns.metrics), options)
        paired_units = clustered.paired(position, layout, control, options)
    times = None if time_column is None else column_of(frame, time_column)
    dates = instants.RowTimes(
        times if times is None or rows.kept is None else times.filter(rows.kept), cells, rows.height
    )
    sums, unit_sums = {}, {}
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
        if options.may_be_unevenly_replicated:
            fields |= imbalance_sums(blocks)
        if options.needs_whole_groups:
            fields |= interruptibly(partial(whole_group_sums, blocks, ranked, fields, options))
        amounts = _amounts(column, blocks.values)
        fields["values"] = blocks.accumulate(amounts)
        if options.medians:
            fields["medians"] = medians(blocks, amounts)
        dates.count(column, values.value, census.used_size)
        logs = options.compare_for(metric) == "geomean"
        how = Comparing.of(values, _amounts(column, values, logs=logs), options.tie_tolerance, logs=logs)
        if clustered:
            unit_sums[metric] = clustered.sums(paired_units, values, how, blocks, options)
        if paired.size:
            is_complete = np.array_equal(census.present, np.repeat(census.blocks, layout.k))
            totals = fields["values"] if is_complete else None
            fields |= effect_sums(paired, values, how, totals)
            if options.cell_aggregate:
                fields |= replicate_sums(paired, values, options, block_is_time=block_is_time)
            if options.min_duration:
                fields |= span_sums(paired, values, *dates.spans(column))
        sums[metric] = MetricSums(
            blocks=census.blocks, size_squares=census.size_squares, present=census.present, **fields
        )
    found = GroupSums(distinct, rows.treatments, layout, sums, frame.height, rows.ignored, matched, rows.seen)
    if clustered:
        by_time = any(instants.is_time(column_of(frame, name), time_column) for name in options.clusters)
        found = replace(found, units=replace(clustered.units, by_time=by_time, metrics=unit_sums))
    return found, dates.newest()


def _amounts(column: pl.Series, values: Measure, *, logs: bool = False) -> Array:
    """What means are taken of. Ordered categories have none."""
    if isinstance(column.dtype, pl.Enum):
        return np.full(len(values.value), np.nan)
    with np.errstate(all="ignore"):
        return np.log(values.value) if logs else values.value
