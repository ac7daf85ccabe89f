"""Two treatments' values side by side, a tile of blocks at a time.

A tile has one dense row for each treatment, so the loops over it are straight and vectorise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from friedman_ops.ranking.blocks import cell_of
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.layout import EffectPairs, Layout
from friedman_ops.ranking.measure import Measure
from friedman_ops.runtime.kernels import Array, inlined, over_segments, read_only, starts, uncounted
from friedman_ops.stats.midranks import noise
from friedman_ops.stats.summation import TILE, tiles

# The rows of a tile: the values of a and of b, their difference, and two that a kernel may use as it likes.
A, B, D, SPARE, OTHER_SPARE = range(5)


class Pairing(NamedTuple):
    """What a kernel needs to find the cells of each pair, and one thread's room for them."""

    position: Array
    block_start: Array
    group_start: Array
    k: Array
    group: Array
    a: Array
    b: Array
    level: Array
    tile: Array
    cells: Array  # for each column of the tile: the cell of a, that of b, and their block


class Comparing(NamedTuple):
    """How the levels of two cells become a difference."""

    amounts: Array  # what means are taken of; empty where that is the level
    slack: Array  # empty where no value was aggregated
    tolerance: float
    logs: bool  # the amounts are logarithms, and the difference is theirs

    @classmethod
    def of(cls, values: Measure, amounts: Array, tolerance: float, *, logs: bool) -> "Comparing":
        nothing = np.empty(0)
        slack = nothing if values.slack is None else values.slack
        return cls(nothing if amounts is values.level else amounts, slack, float(tolerance), logs)


@dataclass(frozen=True)
class PairedCells:
    """Every cell of a frame, and the pairs of treatments to sum over."""

    cells: Cells
    position: Array  # of the cell's treatment in its group
    layout: Layout
    pairs: EffectPairs

    @property
    def size(self) -> int:
        return len(self.pairs.group)

    def run(self, add: Callable[..., None], values: Measure, *arguments: object) -> None:
        """Call a kernel with a `Pairing`, the numbers of some pairs, and the arguments."""
        cells, pairs = self.cells, self.pairs
        real, level = np.flatnonzero(pairs.real), read_only(values.level, np.float64)

        def work(first: int, stop: int) -> None:
            pairing = Pairing(
                self.position, cells.block_start, cells.group_start, self.layout.k, *pairs, level,
                tiles(OTHER_SPARE + 1), tiles(3, np.uint32),
            )  # fmt: skip
            add(pairing, real[first:stop], *arguments)

        over_segments(work, starts(np.diff(cells.group_start)[pairs.group[real]]), cost=4)


@inlined
def tiles_of(pairing: Pairing, pair: int) -> range:
    """The first block of each tile."""
    group = pairing.group[pair]
    return range(pairing.group_start[group], pairing.group_start[group + 1], TILE)


@uncounted
def fill_levels(pairing: Pairing, pair: int, first: int) -> int:
    """Fill `cells`, and the rows A and B, from the blocks where both have a value. Returns how many."""
    group, a, b = pairing.group[pair], pairing.a[pair], pairing.b[pair]
    stop, k = min(first + TILE, pairing.group_start[group + 1]), pairing.k[group]
    start, level, tile, cells = pairing.block_start, pairing.level, pairing.tile, pairing.cells
    at_a, at_b, blocks, count = cells[0], cells[1], cells[2], stop - first
    if start[stop] - start[first] == count * k:  # no block lacks a cell
        low = start[first]
        for i in range(count):
            at_a[i], at_b[i], blocks[i] = low + i * k + a, low + i * k + b, first + i
    else:
        count = 0
        for block in range(first, stop):
            one = cell_of(a, k, pairing.position, start[block], start[block + 1])
            other = cell_of(b, k, pairing.position, start[block], start[block + 1])
            at_a[count], at_b[count], blocks[count] = one, other, block
            count += (one | other) >= 0
    x, y, missing = tile[A], tile[B], 0
    for i in range(count):
        x[i], y[i] = level[at_a[i]], level[at_b[i]]
    for i in range(count):
        missing += np.isnan(x[i]) | np.isnan(y[i])
    if missing:
        kept = np.uint64(0)
        for i in range(count):
            has_both = not (np.isnan(x[i]) | np.isnan(y[i]))
            x[kept], y[kept], at_a[kept], at_b[kept], blocks[kept] = x[i], y[i], at_a[i], at_b[i], blocks[i]
            kept += np.uint64(has_both)
    return int(count - missing)


@uncounted
def fill_differences(pairing: Pairing, pair: int, first: int, how: Comparing) -> tuple[int, Any, Any]:
    """Fill the rows A and B with amounts, and D. Returns the number of blocks, of rises and of falls."""
    count = fill_levels(pairing, pair, first)
    x, y, d, at_a, at_b = (
        pairing.tile[A],
        pairing.tile[B],
        pairing.tile[D],
        pairing.cells[0],
        pairing.cells[1],
    )
    if len(how.slack):
        for i in range(count):
            d[i] = how.slack[at_a[i]] + how.slack[at_b[i]]
    else:
        for i in range(count):
            d[i] = noise(x[i]) + noise(y[i])
    tolerance, rises, falls = how.tolerance + noise(how.tolerance), 0, 0
    for i in range(count):
        gap = y[i] - x[i]
        gap = gap if abs(gap) > tolerance + d[i] else 0.0  # also for two equal infinities, whose gap is NaN
        d[i], rises, falls = gap, rises + (gap > 0), falls + (gap < 0)
    if len(how.amounts):
        for i in range(count):
            x[i], y[i] = how.amounts[at_a[i]], how.amounts[at_b[i]]
    if how.logs:
        for i in range(count):
            d[i] = y[i] - x[i] if d[i] != 0 else 0.0
    return count, rises, falls
