"""Monte Carlo p-values for all groups of a frame."""

import numpy as np

from friedman_ops.options import Options
from friedman_ops.ranking.blocks import Blocks
from friedman_ops.runtime.interrupts import interruptibly
from friedman_ops.runtime.kernels import Array, kernel
from friedman_ops.stats.monte_carlo import count_hits, is_raised


def resample(blocks: Blocks, shuffled: Array, form: Array, options: Options) -> dict[str, Array]:
    """`shuffled` has a score for each of `blocks.position`; `form` is as in `count_hits`, for each group."""
    layout = blocks.layout
    hits = np.zeros((2, len(layout.k)), np.int64)
    trend = -1 if options.trend == "decreasing" else 1
    abandon = np.zeros(1, np.uint8)

    def count(first: int, stop: int) -> None:
        _count_hits(
            shuffled, blocks.position, blocks.block_start, blocks.group_start, form, layout.k,
            layout.pair_start, first, stop, trend, options.resamples, options.seed, abandon, hits,
        )  # fmt: skip

    interruptibly(lambda: blocks.over_groups(count, cost=options.resamples), cancel=lambda: abandon.fill(1))
    return {"hits": hits[0], "page_hits": hits[1]}


@kernel
def _count_hits(
    scores: Array,
    position: Array,
    block_start: Array,
    group_start: Array,
    form: Array,
    k: Array,
    pair_start: Array,
    first: int,
    stop: int,
    trend: int,
    resamples: int,
    seed: int,
    abandon: Array,
    hits: Array,
) -> None:
    for group in range(first, stop):
        if is_raised(abandon):
            return
        start = block_start[group_start[group] : group_start[group + 1] + 1]
        own_form = form[pair_start[group] : pair_start[group + 1]]
        hits[0, group], hits[1, group] = count_hits(
            scores, position, start, own_form, k[group], trend, resamples, seed, abandon
        )
