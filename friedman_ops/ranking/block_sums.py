"""The sums that add up block by block, so that any split of the blocks can be merged."""

import numpy as np

from friedman_ops.options import Options
from friedman_ops.ranking.blocks import Blocks
from friedman_ops.ranking.ranks import FEW, by_treatment
from friedman_ops.runtime.kernels import Array, inlined, kernel, ragged_range, uncounted
from friedman_ops.stats.designs import pattern_counts
from friedman_ops.stats.summation import TILE, tiles


def block_sums(blocks: Blocks, options: Options) -> dict[str, Array]:
    """Fields of `MetricSums` by name."""
    layout, used = blocks.layout, np.diff(blocks.group_start)
    sums = {"used": used} | _rank_sums(blocks, options)
    if options.uses_incomplete_blocks:
        sums |= _incomplete_design(blocks, options)
    else:
        sums |= {"n": np.repeat(used, layout.k), "used_size_squares": used * layout.k**2}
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
    }
    if options.traits.weighted and not options.traits.ranks_rows:
        sums |= weighted_sums(blocks, weighted_scores(blocks))
    return sums


def _rank_sums(blocks: Blocks, options: Options) -> dict[str, Array]:
    layout = blocks.layout
    wanted = {
        "wins": options.posthoc,
        "gap_squares": options.planned_blocks,
        "together": options.uses_incomplete_blocks,
    }
    sums = {
        "ranks": np.zeros(len(layout.treatment), np.int64),
        "rank_squares": np.zeros(len(layout.k), np.int64),
        **{name: np.zeros(layout.pair_start[-1] if want else 0, np.int64) for name, want in wanted.items()},
    }

    def add(first: int, stop: int) -> None:
        _add_ranks(
            blocks.ranks, blocks.position, blocks.block_start, blocks.group_start, layout.slot_start,
            layout.pair_start, first, stop, tiles(FEW, np.int32), *sums.values(),
        )  # fmt: skip

    blocks.over_groups(add)
    return sums


@uncounted
def _add_ranks(
    ranks: Array, position: Array, block_start: Array, group_start: Array, slot_start: Array,
    pair_start: Array, first: int, stop: int, tile: Array,
    totals: Array, squares: Array, wins: Array, gap_squares: Array, together: Array,
) -> None:  # fmt: skip
    """The last three are empty if they are not wanted."""
    for group in range(first, stop):
        own, low, high = (
            totals[slot_start[group] : slot_start[group + 1]],
            pair_start[group],
            pair_start[group + 1],
        )
        k, pairs = len(own), (wins[low:high], gap_squares[low:high], together[low:high])
        for block in range(group_start[group], group_start[group + 1], TILE):
            start = block_start[block : min(block + TILE, group_start[group + 1]) + 1]
            cells, blocks, total = ranks[start[0] : start[-1]], len(start) - 1, np.int64(0)
            for cell in range(len(cells)):
                total += np.int64(cells[cell]) * cells[cell]
            squares[group] += total
            if k <= FEW and len(cells) == k * blocks:
                by_treatment(cells, k, blocks, tile)
                _add_tile(tile, blocks, own, *pairs)
            else:
                for i in range(blocks):
                    _add_block(ranks[start[i] : start[i + 1]], position[start[i] :], own, *pairs)


@inlined
def _add_tile(
    tile: Array, blocks: int, totals: Array, wins: Array, gap_squares: Array, together: Array
) -> None:
    """Within a tile every sum fits 32 bits, of which a vector holds twice as many."""
    k = len(totals)
    for a in range(k):
        x, total = tile[a], np.int32(0)
        for block in range(blocks):
            total = np.int32(total + x[block])
        totals[a] += total
        for b in range(a if len(wins) or len(gap_squares) else 0):
            y, above, below, squares = tile[b], np.int32(0), np.int32(0), np.int32(0)
            for block in range(blocks):
                gap = np.int32(y[block] - x[block])
                above, below = np.int32(above + (gap > 0)), np.int32(below + (gap < 0))
                squares = np.int32(squares + gap * gap)
            if len(wins):
                wins[a * k + b] += above
                wins[b * k + a] += below
            if len(gap_squares):
                gap_squares[a * k + b] += squares
                gap_squares[b * k + a] += squares
    for pair in range(len(together)):
        together[pair] += blocks


@inlined
def _add_block(
    ranks: Array, position: Array, totals: Array, wins: Array, gap_squares: Array, together: Array
) -> None:
    k, size = len(totals), len(ranks)
    for a in range(size):
        own, row = np.int64(ranks[a]), np.uint64(position[a] * k)
        totals[position[a]] += own
        if len(wins) and size == k:  # in a form that vectorises
            of_a = wins[row:]
            for b in range(size):
                of_a[b] += ranks[b] > own
        elif len(wins):
            for b in range(size):
                wins[row + position[b]] += ranks[b] > own
        for b in range(size if len(gap_squares) else 0):
            gap_squares[row + position[b]] += (ranks[b] - own) * (ranks[b] - own)
        for b in range(size if len(together) else 0):
            together[row + position[b]] += 1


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
