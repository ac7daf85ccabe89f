"""Scores that compare blocks with each other: Quade's weights and aligned ranks. Blocks are complete."""

import numpy as np

from friedman_ops.ranking.blocks import Blocks
from friedman_ops.runtime.kernels import Array, kernel
from friedman_ops.stats import summation
from friedman_ops.stats.midranks import midranks, noise


def quade_scores(blocks: Blocks) -> tuple[Array, dict[str, Array]]:
    """Each cell's score, centred in its block, and the fields of `MetricSums` that hold them."""
    first_cell = blocks.block_start[:-1]
    level, slack = blocks.values.level, blocks.values.full_slack()
    high, low = np.maximum.reduceat(level, first_cell), np.minimum.reduceat(level, first_cell)
    spans = np.subtract(high, low, out=np.zeros(len(high)), where=high != low)
    ranks = _rank_in_groups(blocks, spans, 3 * np.maximum.reduceat(slack, first_cell), blocks.group_start)
    n, k = np.diff(blocks.group_start), blocks.layout.k
    scores = np.repeat((ranks + np.repeat(n + 1, n)) / 4, np.diff(blocks.block_start)) * blocks.ranks
    untied = n * (n + 1.0) * (2 * n + 1) * k * (k * k - 1) / 72
    return scores, _totals(blocks, scores) | {"untied_squares": untied}


def aligned_scores(blocks: Blocks) -> tuple[Array, dict[str, Array]]:
    aligned, slack = blocks.values.level.copy(), blocks.values.full_slack().copy()
    _align(aligned, slack, blocks.block_start)
    ranks = _rank_in_groups(blocks, aligned, slack, blocks.cell_start)
    sizes = np.diff(blocks.block_start)
    block_totals, k = (
        np.repeat(np.add.reduceat(ranks, blocks.block_start[:-1]), sizes),
        np.repeat(sizes, sizes),
    )
    scores = (k * ranks - block_totals) / (2 * k)
    sums, cells = _totals(blocks, scores), np.diff(blocks.cell_start).astype(float)
    lost_to_ties = cells * (cells * cells - 1) / 12 - _group_totals(blocks, (ranks / 2) ** 2)
    # Totals from the integers, so that treatments with equal rank sums get equal scores.
    sums["scores"] = summation.total(blocks.accumulate(ranks / 2))
    return scores, sums | {"untied_squares": sums["score_squares"] + lost_to_ties}


def _totals(blocks: Blocks, scores: Array) -> dict[str, Array]:
    return {
        "scores": summation.total(blocks.accumulate(scores)),
        "score_squares": _group_totals(blocks, scores**2),
    }


def _group_totals(blocks: Blocks, terms: Array) -> Array:
    layout = blocks.layout
    return summation.total(summation.merge(blocks.accumulate(terms), layout.group_of_slot, len(layout.k)))


def _rank_in_groups(blocks: Blocks, values: Array, slack: Array, start: Array) -> Array:
    ranks, order = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
    blocks.over_groups(lambda first, stop: _rank_runs(values, slack, start[first : stop + 1], order, ranks))
    return ranks


@kernel
def _rank_runs(values: Array, slack: Array, start: Array, order: Array, ranks: Array) -> None:
    for run in range(len(start) - 1):
        low, high = start[run], start[run + 1]
        midranks(values[low:high], slack[low:high], 0.0, order[low:high], ranks[low:high])


@kernel
def _align(values: Array, slack: Array, block_start: Array) -> None:
    """Subtract the mean of each block's finite values, in place. Infinities stay at the ends."""
    for block in range(len(block_start) - 1):
        cells = range(block_start[block], block_start[block + 1])
        least, total, error, count = np.inf, 0.0, 0.0, 0
        for cell in cells:
            if np.isfinite(values[cell]):
                least, count = min(least, values[cell]), count + 1
        for cell in cells:  # from the least value up, so that the rounding scales with the range
            if np.isfinite(values[cell]):
                values[cell] -= least
                total += values[cell]
                error += slack[cell] + noise(values[cell]) + noise(total)
        for cell in cells:
            if np.isfinite(values[cell]):
                own = noise(values[cell])
                values[cell] -= total / count
                slack[cell] += own + error / count + noise(total / count) + noise(values[cell])
