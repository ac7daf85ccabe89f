"""The sums of each unit of clusters. Once its blocks lie together, a unit is summed as a group is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from friedman_ops.options import Options
from friedman_ops.ranking.block_sums import block_sums
from friedman_ops.ranking.blocks import Blocks, take_census
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.effect_sums import replicate_sums, unit_effect_sums
from friedman_ops.ranking.layout import Layout
from friedman_ops.ranking.measure import Measure
from friedman_ops.ranking.pair_tiles import Comparing, PairedCells
from friedman_ops.ranking.replicates import imbalance_sums
from friedman_ops.ranking.rows import Rows
from friedman_ops.ranking.stable_hash import hash_of_ids
from friedman_ops.ranking.units import Units, fractions, number_units
from friedman_ops.runtime.kernels import Array, order_by, starts, take
from friedman_ops.stats.sums import MetricSums

# The other sums of a unit follow from these, or no clustered test needs them.
_KEPT = ("used", "ranks", "wins", "imbalance", "excess")


@dataclass(frozen=True)
class ClusteredCells:
    cells: Cells  # the blocks of each group come unit by unit
    units: Units  # without sums
    unit_start: Array  # offsets into the blocks
    fractions: Array  # of each block's hash

    @classmethod
    def of(cls, rows: Rows, cells: Cells, group: Array) -> Self:
        """The cluster must be constant in each block. `group` is that of each row, kept or not."""
        groups = len(cells.group_start) - 1
        kept = group if rows.kept is None else group[rows.kept]
        lost = group[:0] if rows.without_cluster is None else group[rows.without_cluster]
        counts = np.stack([np.bincount(own, minlength=groups) for own in (kept, lost)], axis=1)
        hashes = _cluster_hashes(rows, take(cells.row, cells.row_offsets()[:-1].astype(np.uint32)))
        units, unit = number_units(hashes, cells.group_start, np.zeros(groups, bool))
        order, unit_start = order_by(unit, len(units.key))
        return cls(
            cells.with_blocks_in(order),
            replace(units, rows=counts),
            unit_start,
            fractions(take(hashes, order)),
        )

    def paired(self, position: Array, layout: Layout, control: int | None, options: Options) -> PairedCells:
        """The cells with each unit in the place of a group."""
        of_units = layout.repeated(self.units.count)
        cells = replace(self.cells, group_start=self.unit_start)
        return PairedCells(cells, position, of_units, of_units.effect_pairs(options, control))

    def sums(
        self, paired: PairedCells, values: Measure, how: Comparing, blocks: Blocks, options: Options
    ) -> MetricSums:
        """`blocks` are those that the test uses."""
        census = take_census(paired.cells, paired.position, paired.layout, values.value, options)
        used = replace(
            blocks, layout=paired.layout, group_start=starts(census.used_size > 0)[self.unit_start]
        )
        fields = block_sums(used, replace(options, planned_blocks=None))
        if options.may_be_unevenly_replicated:
            fields |= imbalance_sums(used)
            if paired.size:
                fields |= replicate_sums(paired, values, options, block_is_time=False)
        fields = {name: array for name, array in fields.items() if name in _KEPT}
        if paired.size:
            fields |= unit_effect_sums(paired, values, how, self.fractions)
        return MetricSums(present=census.present, **fields)


def _cluster_hashes(rows: Rows, chosen: Array) -> Array:
    """The ids are hashed in the order in which they lie, which is far quicker than gathering them."""
    if len(rows.arranged.row) > rows.height:  # wide rows stand once for each treatment
        chosen = chosen % np.uint32(rows.height)
    is_chosen, hashes = np.zeros(rows.height, bool), np.empty(rows.height, np.uint64)
    is_chosen[chosen] = True
    mask = pl.Series(is_chosen)
    hashes[np.flatnonzero(is_chosen)] = hash_of_ids([column.filter(mask) for column in rows.cluster])
    return take(hashes, chosen)
