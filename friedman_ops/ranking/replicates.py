"""Cells that hold several rows: whether their number depends on the treatment, and Prentice's sums."""

from dataclasses import replace

import numpy as np
import polars as pl

from friedman_ops.options import Options
from friedman_ops.ranking.block_sums import weighted_scores, weighted_sums
from friedman_ops.ranking.blocks import Blocks, Census, cell_of, used_blocks
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.measure import measure
from friedman_ops.runtime.kernels import Array, kernel
from friedman_ops.stats import summation
from friedman_ops.stats.summation import Waiting, add_term, flush


def imbalance_sums(blocks: Blocks) -> dict[str, Array]:
    """Each cell's share of its block's noise, less an equal share, and its variance under permutation.

    The mean of c rows has a variance of 1 / c. Shares are bounded, so one very busy user cannot hide a bias.
    """
    if blocks.values.rows is None or not len(blocks.ranks):
        nothing = np.zeros((len(blocks.layout.treatment), summation.WIDTH), np.int64)
        return {"imbalance": nothing, "imbalance_variance": nothing}
    excess, variance = np.zeros(len(blocks.ranks)), np.zeros(len(blocks.ranks))
    _noise_shares(blocks.values.rows, blocks.block_start, excess, variance)
    return {"imbalance": blocks.accumulate(excess), "imbalance_variance": blocks.accumulate(variance)}


@kernel
def _noise_shares(rows: Array, block_start: Array, excess: Array, variance: Array) -> None:
    for block in range(len(block_start) - 1):
        low, high = block_start[block], block_start[block + 1]
        total, squares, equal = 0.0, 0.0, True
        for cell in range(low, high):
            total, equal = total + 1 / rows[cell], equal and rows[cell] == rows[low]
        if not equal:
            for cell in range(low, high):
                excess[cell] = 1 / rows[cell] / total - 1 / (high - low)
                squares += excess[cell] ** 2
            for cell in range(low, high):
                variance[cell] = squares / (high - low)


def ranked_rows(
    column: pl.Series,
    name: str,
    cells: Cells,
    position: Array,
    census: Census,
    blocks: Blocks,
    options: Options,
) -> Blocks:
    """The same blocks as `blocks`, with an entry and a rank for each row that has a value."""
    if cells.row_start is None:
        return blocks
    sizes = np.diff(cells.row_start)
    single = Cells(
        cells.row,
        None,
        np.repeat(cells.treatment, sizes),
        cells.row_start[cells.block_start],
        cells.group_start,
    )
    values = measure(column, name, single, options, aggregate=None)
    counts = np.add.reduceat(~np.isnan(values.value), single.block_start[:-1], dtype=np.int32)
    census = replace(census, used_size=np.where(census.used_size > 0, counts, 0))
    rows = used_blocks(single, np.repeat(position, sizes), blocks.layout, values, census, options)
    if options.method != "monte_carlo":
        return rows
    # Resampling must not depend on the order in which a cell's rows arrived.
    block = np.repeat(np.arange(len(rows.block_start) - 1), np.diff(rows.block_start))
    return replace(rows, ranks=rows.ranks[np.lexsort((rows.ranks, rows.position, block))])


def prentice_sums(blocks: Blocks, rows: Blocks) -> dict[str, Array]:
    """Score totals, and the weights w of their permutation covariance, which is diag(row sums of w) - w."""
    layout, sizes = blocks.layout, np.diff(rows.block_start)
    squares = np.add.reduceat(rows.ranks.astype(float) ** 2, rows.block_start[:-1]) if len(sizes) else sizes
    tie_factor = 3 * squares / (sizes * (sizes * sizes - 1.0))
    counts = np.ones(len(blocks.ranks), np.int64) if blocks.values.rows is None else blocks.values.rows
    weights = np.zeros((layout.pair_start[-1], summation.WIDTH), np.int64)

    def add(first: int, stop: int) -> None:
        _add_weights(
            counts, tie_factor, blocks.position, blocks.block_start, blocks.group_start, layout.k,
            layout.pair_start, first, stop, summation.room_for(int(layout.k.max(initial=0))), weights,
        )  # fmt: skip

    blocks.over_groups(add)
    return weighted_sums(rows, weighted_scores(rows)) | {"weights": weights, "rows": np.diff(rows.cell_start)}


@kernel
def _add_weights(
    counts: Array,
    tie_factor: Array,
    position: Array,
    block_start: Array,
    group_start: Array,
    treatments: Array,
    pair_start: Array,
    first: int,
    stop: int,
    waiting: Waiting,
    weights: Array,
) -> None:
    for group in range(first, stop):
        k = treatments[group]
        for a in range(k):
            row = pair_start[group] + a * k
            for block in range(group_start[group], group_start[group + 1]):
                own = cell_of(a, k, position, block_start[block], block_start[block + 1])
                if own >= 0:
                    for cell in range(block_start[block], block_start[block + 1]):
                        term = tie_factor[block] * (counts[own] * counts[cell])
                        add_term(waiting, position[cell], term, weights, row + position[cell])
            for b in range(k):
                flush(waiting, b, weights, row + b)
