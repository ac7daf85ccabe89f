"""Ranks within blocks."""

import numpy as np

from friedman_ops.ranking.measure import Measure
from friedman_ops.runtime.kernels import Array, inlined, kernel, over_segments, uncounted
from friedman_ops.stats.midranks import midranks
from friedman_ops.stats.summation import TILE, deal, tiles

_LARGEST_COUNTED = 512  # up to this size, comparing all pairs of a block beats sorting it
FEW = 32  # blocks of up to this size are taken a tile at a time, with a dense row for each treatment


def rank_blocks(values: Measure, block_start: Array, tolerance: float) -> Array:
    """Doubled centred mid-ranks of cells that all have a value."""
    ranks = np.empty(len(values.order), np.int32)
    largest = int(np.diff(block_start).max(initial=0))
    if not tolerance and values.slack is None and largest <= _LARGEST_COUNTED:

        def count(first: int, stop: int) -> None:
            _count(values.order, block_start[first : stop + 1], tiles(FEW), tiles(FEW, np.int64), ranks)

        over_segments(count, block_start)
        return ranks
    near = bool(tolerance) or values.slack is not None
    keys, slack = (values.level, values.full_slack()) if near else (values.order, np.zeros(len(ranks)))

    def sort(first: int, stop: int) -> None:
        _sort(keys, slack, tolerance, block_start[first : stop + 1], np.empty(largest, np.int64), ranks)

    over_segments(sort, block_start)
    return ranks


@inlined
def by_treatment(cells: Array, k: int, blocks: int, tile: Array) -> None:
    """Deal the cells of complete blocks into one row for each treatment."""
    for treatment in range(k):
        deal(cells[treatment:], k, blocks, tile[treatment])


@uncounted
def _count(values: Array, block_start: Array, tile: Array, counts: Array, ranks: Array) -> None:
    """A doubled centred mid-rank is the number of smaller values less the number of larger ones."""
    for first in range(0, len(block_start) - 1, TILE):
        start = block_start[first : first + TILE + 1]
        blocks, size, others = len(start) - 1, start[1] - start[0], 0
        for block in range(blocks):
            others += start[block + 1] - start[block] != size
        if size <= FEW and not others:
            by_treatment(values[start[0] :], size, blocks, tile)
            _count_tile(tile, size, blocks, counts, ranks[start[0] :])
        else:
            for block in range(blocks):
                _count_block(values[start[block] : start[block + 1]], ranks[start[block] :])


@inlined
def _count_tile(tile: Array, size: int, blocks: int, counts: Array, ranks: Array) -> None:
    counts[:size, :blocks] = 0
    for a in range(size):
        x, of_a = tile[a], counts[a]
        for b in range(a + 1, size):
            y, of_b = tile[b], counts[b]
            for block in range(blocks):
                sign = np.int64(x[block] > y[block]) - np.int64(x[block] < y[block])
                of_a[block] += sign
                of_b[block] -= sign
        for block in range(blocks):
            ranks[np.uint64(block * size + a)] = of_a[block]


@inlined
def _count_block(values: Array, ranks: Array) -> None:
    for cell in range(len(values)):
        own, rank = values[cell], np.int64(0)
        for other in range(len(values)):
            rank += np.int64(values[other] < own) - np.int64(values[other] > own)
        ranks[cell] = rank


@kernel
def _sort(
    values: Array, slack: Array, tolerance: float, block_start: Array, order: Array, ranks: Array
) -> None:
    for block in range(len(block_start) - 1):
        low, high = block_start[block], block_start[block + 1]
        midranks(values[low:high], slack[low:high], tolerance, order, ranks[low:high])
