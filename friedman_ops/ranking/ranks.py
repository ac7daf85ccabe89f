"""Ranks within blocks."""

import numpy as np

from friedman_ops.ranking.measure import Measure
from friedman_ops.runtime.kernels import Array, kernel, over_segments
from friedman_ops.stats.midranks import midranks

_LARGEST_COUNTED = 512  # up to this size, comparing all pairs of a block beats sorting it


def rank_blocks(values: Measure, block_start: Array, tolerance: float) -> Array:
    """Doubled centred mid-ranks of cells that all have a value."""
    ranks = np.empty(len(values.order), np.int32)
    largest = int(np.diff(block_start).max(initial=0))
    if not tolerance and values.slack is None and largest <= _LARGEST_COUNTED:
        over_segments(
            lambda first, stop: _count(values.order, block_start[first : stop + 1], ranks), block_start
        )
        return ranks
    near = bool(tolerance) or values.slack is not None
    keys, slack = (values.level, values.full_slack()) if near else (values.order, np.zeros(len(ranks)))

    def sort(first: int, stop: int) -> None:
        _sort(keys, slack, tolerance, block_start[first : stop + 1], np.empty(largest, np.int64), ranks)

    over_segments(sort, block_start)
    return ranks


@kernel
def _count(values: Array, block_start: Array, ranks: Array) -> None:
    for block in range(len(block_start) - 1):
        low, size = block_start[block], block_start[block + 1] - block_start[block]
        # With a constant size the compiler unrolls the loops, which pays for the common small blocks.
        if size == 2:
            _count_block(values, low, 2, ranks)
        elif size == 3:
            _count_block(values, low, 3, ranks)
        elif size == 4:
            _count_block(values, low, 4, ranks)
        else:
            _count_block(values, low, size, ranks)


@kernel
def _count_block(values: Array, low: int, size: int, ranks: Array) -> None:
    """A doubled centred mid-rank is the number of smaller values less the number of larger ones."""
    for cell in range(size):
        own, rank = values[np.uint64(low + cell)], np.int64(0)
        for other in range(size):
            rival = values[np.uint64(low + other)]
            rank += np.int64(rival < own) - np.int64(rival > own)
        ranks[np.uint64(low + cell)] = rank


@kernel
def _sort(
    values: Array, slack: Array, tolerance: float, block_start: Array, order: Array, ranks: Array
) -> None:
    for block in range(len(block_start) - 1):
        low, high = block_start[block], block_start[block + 1]
        midranks(values[low:high], slack[low:high], tolerance, order, ranks[low:high])
