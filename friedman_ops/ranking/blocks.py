"""The blocks that a test uses, ranked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from friedman_ops.options import Options
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.layout import Layout
from friedman_ops.ranking.measure import Measure
from friedman_ops.ranking.ranks import rank_blocks
from friedman_ops.runtime.kernels import Array, inlined, kernel, over_segments, starts, take, uncounted
from friedman_ops.stats import summation


@dataclass(frozen=True)
class Census:
    """Counts over all blocks, used or not."""

    blocks: Array  # per group
    size_squares: Array
    present: Array  # per slot
    used_size: Array  # per block: its number of values if the test uses it, else 0


@dataclass(frozen=True)
class Blocks:
    """Cells ordered by group, block and treatment, each with a value and a rank."""

    layout: Layout
    group_start: Array  # offsets into the blocks
    block_start: Array  # offsets into the cells
    position: Array  # of the cell's treatment in its group
    values: Measure
    ranks: Array

    @cached_property
    def cell_start(self) -> Array:
        return self.block_start[self.group_start]

    @cached_property
    def slot(self) -> Array:
        slot: Array = np.repeat(self.layout.slot_start[:-1], np.diff(self.cell_start)) + self.position
        return slot

    def block_size_per_cell(self) -> Array:
        sizes = np.diff(self.block_start)
        return np.repeat(sizes, sizes)

    def over_groups(self, work: Callable[[int, int], object], cost: int = 1) -> None:
        over_segments(work, self.cell_start, cost)

    def accumulate(self, terms: Array) -> Array:
        """Order-independent sums of one double per cell, for each slot."""
        return summation.accumulate(terms, self.position, self.cell_start, self.layout.slot_start)


def take_census(cells: Cells, position: Array, layout: Layout, value: Array, options: Options) -> Census:
    census = Census(
        blocks=np.diff(cells.group_start),
        size_squares=np.zeros(len(layout.k), np.int64),
        present=np.zeros(len(layout.treatment), np.int64),
        used_size=np.empty(len(cells.block_start) - 1, np.int32),
    )
    needed = np.full_like(layout.k, 2) if options.uses_incomplete_blocks else layout.k

    def count(first: int, stop: int) -> None:
        _count_values(
            value, position, cells.block_start, cells.group_start, layout.slot_start, needed, first, stop,
            census.size_squares, census.present, census.used_size,
        )  # fmt: skip

    over_segments(count, cells.block_start[cells.group_start])
    return census


def used_blocks(
    cells: Cells, position: Array, layout: Layout, values: Measure, census: Census, options: Options
) -> Blocks:
    group_start, block_start = cells.group_start, cells.block_start
    if census.used_size.sum() < len(position):
        used = np.flatnonzero(census.used_size)
        group_start, block_start = np.searchsorted(used, group_start), starts(census.used_size[used])
        kept = np.empty(block_start[-1], np.uint32)

        def keep(first: int, stop: int) -> None:
            _kept_cells(values.value, cells.block_start, used[first:stop], kept[block_start[first] :])

        over_segments(keep, block_start)
        position, values = take(position, kept), values.select(kept)
    ranks = rank_blocks(values, block_start, options.tie_tolerance)
    return Blocks(layout, group_start, block_start, position, values, ranks)


@inlined
def cell_of(treatment: int, k: int, position: Array, low: int, high: int) -> int:
    """The cell of a block that holds the treatment, or -1."""
    if high - low == k:
        return low + treatment
    for cell in range(low, high):
        if position[cell] == treatment:
            return cell
    return -1


@uncounted
def _count_values(
    value: Array,
    position: Array,
    block_start: Array,
    group_start: Array,
    slot_start: Array,
    needed: Array,
    first: int,
    stop: int,
    size_squares: Array,
    present: Array,
    used_size: Array,
) -> None:
    for group in range(first, stop):
        own, squares = present[slot_start[group] : slot_start[group + 1]], 0
        sizes, k = used_size[group_start[group] : group_start[group + 1]], len(own)
        cells, found = value[block_start[group_start[group]] : block_start[group_start[group + 1]]], 0
        for cell in range(len(cells)):
            found += cells[cell] == cells[cell]
        if found == k * len(sizes):  # every block is complete
            own[:], sizes[:], size_squares[group] = len(sizes), k if k >= needed[group] else 0, k * found
            continue
        for block in range(group_start[group], group_start[group + 1]):
            size = 0
            for cell in range(np.uint64(block_start[block]), np.uint64(block_start[block + 1])):
                has_value = value[cell] == value[cell]
                own[position[cell]] += has_value
                size += has_value
            squares += size * size
            used_size[block] = size if size >= needed[group] else 0
        size_squares[group] = squares


@kernel
def _kept_cells(value: Array, block_start: Array, used: Array, kept: Array) -> None:
    count = 0
    for block in used:
        for cell in range(block_start[block], block_start[block + 1]):
            if value[cell] == value[cell]:
                kept[count] = cell
                count += 1
