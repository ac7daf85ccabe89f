"""The sums that add up block by block, so that any split of the blocks can be merged."""

import numpy as np

from friedman_ops.options import Options
from friedman_ops.ranking.blocks import Blocks
from friedman_ops.runtime.kernels import Array, kernel, ragged_range
from friedman_ops.stats.designs import pattern_counts


def block_sums(blocks: Blocks, options: Options) -> dict[str, Array]:
    """Fields of `MetricSums` by name."""
    layout = blocks.layout
    used = np.diff(blocks.group_start)
    ranks, squares = np.zeros(len(layout.treatment), np.int64), np.zeros(len(used), np.int64)
    cells = blocks.ranks, blocks.position, blocks.cell_start, layout.slot_start
    blocks.over_groups(lambda first, stop: _add_ranks(*cells, first, stop, ranks, squares))
    sums = {"used": used, "ranks": ranks, "rank_squares": squares}
    if options.uses_incomplete_blocks:
        sums |= _incomplete_design(blocks, options)
    else:
        sums |= {"n": np.repeat(used, layout.k), "used_size_squares": used * layout.k**2}
    if options.posthoc:
        sums["wins"] = _pair_sums(blocks, _WINS)
    if options.planned_blocks:
        sums["gap_squares"] = _pair_sums(blocks, _GAP_SQUARES)
    if (lengths := pattern_counts(layout.k, used, options)).any():
        chosen = ragged_range(blocks.group_start[:-1], lengths)
        sums["tie_patterns"] = np.empty(len(chosen), np.int64)
        _tie_patterns(blocks.ranks, blocks.block_start, chosen, sums["tie_patterns"])
    return sums


def weighted_scores(blocks: Blocks) -> Array:
    """(rank - (N + 1) / 2) * sqrt(12 / (N + 1)) in a block of N values."""
    scores: Array = blocks.ranks * np.sqrt(3 / (blocks.block_size_per_cell() + 1))
    return scores


def weighted_sums(blocks: Blocks, scores: Array) -> dict[str, Array]:
    squares = scores**2 / blocks.block_size_per_cell()
    return {"weighted": blocks.accumulate(scores), "weighted_squares": blocks.accumulate(squares)}


def _incomplete_design(blocks: Blocks, options: Options) -> dict[str, Array]:
    size, slots = blocks.block_size_per_cell(), len(blocks.layout.treatment)
    peers = np.bincount(blocks.slot, size, slots).astype(np.int64)
    sums = {
        "n": np.bincount(blocks.slot, minlength=slots),
        "peers": peers,
        "used_size_squares": np.bincount(blocks.layout.group_of_slot, peers, len(blocks.layout.k)).astype(
            np.int64
        ),
        "together": _pair_sums(blocks, _TOGETHER),
    }
    if options.traits.weighted and not options.traits.ranks_rows:
        sums |= weighted_sums(blocks, weighted_scores(blocks))
    return sums


_WINS, _GAP_SQUARES, _TOGETHER = range(3)
_FEW, _TILE_BLOCKS = 6, 2048


def _pair_sums(blocks: Blocks, term: int) -> Array:
    layout = blocks.layout
    sums = np.zeros(layout.pair_start[-1], np.int64)

    def add(first: int, stop: int) -> None:
        _add_pairs(
            blocks.ranks, blocks.position, blocks.block_start, blocks.group_start, layout.k,
            layout.pair_start, first, stop, term, sums,
        )  # fmt: skip

    blocks.over_groups(add)
    return sums


@kernel
def _add_ranks(
    ranks: Array,
    position: Array,
    cell_start: Array,
    slot_start: Array,
    first: int,
    stop: int,
    totals: Array,
    squares: Array,
) -> None:
    for group in range(first, stop):
        own, total = totals[slot_start[group] :], np.int64(0)
        for cell in range(np.uint64(cell_start[group]), np.uint64(cell_start[group + 1])):
            rank = np.int64(ranks[cell])
            own[position[cell]] += rank
            total += rank * rank
        squares[group] = total


@kernel
def _add_pairs(
    ranks: Array,
    position: Array,
    block_start: Array,
    group_start: Array,
    treatments: Array,
    pair_start: Array,
    first: int,
    stop: int,
    term: int,
    sums: Array,
) -> None:
    for group in range(first, stop):
        k = np.uint64(treatments[group])
        cells = ranks[block_start[group_start[group]] : block_start[group_start[group + 1]]]
        complete = len(cells) == treatments[group] * (group_start[group + 1] - group_start[group])
        if complete and 0 < k <= _FEW and term != _TOGETHER:
            _add_few_pairs(cells, treatments[group], term, sums[pair_start[group] :])
            continue
        for block in range(group_start[group], group_start[group + 1]):
            low, high = np.uint64(block_start[block]), np.uint64(block_start[block + 1])
            for a in range(low, high):
                own, row = ranks[a], np.uint64(pair_start[group]) + position[a] * k
                if term == _WINS and high - low == k:  # the usual case, in a form that vectorises
                    for b in range(k):
                        sums[row + b] += ranks[low + b] > own
                else:
                    for b in range(low, high):
                        gap = np.int64(ranks[b] - own)
                        sums[row + position[b]] += (
                            gap > 0 if term == _WINS else gap * gap if term == _GAP_SQUARES else 1
                        )


@kernel
def _add_few_pairs(ranks: Array, k: int, term: int, sums: Array) -> None:
    """Complete blocks of few treatments, pair by pair, so that the running sums stay in registers."""
    for low in range(0, len(ranks), _TILE_BLOCKS * k):
        tile = ranks[low : low + _TILE_BLOCKS * k]
        for a in range(k):
            for b in range(a):
                above = below = squares = 0
                for first in range(np.uint64(0), np.uint64(len(tile)), np.uint64(k)):
                    gap = (
                        np.int64(tile[np.uint64(first + np.uint64(b))])
                        - tile[np.uint64(first + np.uint64(a))]
                    )
                    above, below, squares = above + (gap > 0), below + (gap < 0), squares + gap * gap
                sums[a * k + b] += above if term == _WINS else squares
                sums[b * k + a] += below if term == _WINS else squares


@kernel
def _tie_patterns(ranks: Array, block_start: Array, chosen: Array, patterns: Array) -> None:
    for i in range(len(chosen)):
        low, high, pattern = block_start[chosen[i]], block_start[chosen[i] + 1], 0
        for cell in range(low, high):
            smaller = 0
            for other in range(low, high):
                smaller += ranks[other] < ranks[cell]
            pattern |= 1 << smaller
        patterns[i] = pattern
