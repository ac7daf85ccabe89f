"""Exact tails of statistics that are sums over blocks: Page's L and differences of rank sums."""

from collections.abc import Callable
from functools import cache

import numpy as np

from friedman_ops.options import Options
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats import designs
from friedman_ops.stats.sums import MetricSums


def sum_tail(
    k: int,
    sums: MetricSums,
    groups: Array,
    options: Options,
    outcomes: Callable[[int], Array],
    observed: Array,
) -> Array:
    """P(sum >= observed) for `groups`, where a block adds one of `outcomes(its tie pattern)` at random.

    Outcomes are integers, symmetric about zero. `observed` has one row per group of the panel.
    """
    p = np.ones(observed.shape)
    found = designs.distinct_designs(k, sums, groups, options)

    @cache
    def block_counts(pattern: int) -> Array:
        values = outcomes(pattern)
        return np.bincount(values + values.max()).astype(float)

    def add_block(counts: Array, pattern: int) -> Array:
        grown = np.convolve(counts, block_counts(pattern))
        scaled: Array = np.ldexp(grown, -np.frexp(grown.max())[1])  # exact, and keeps the counts in range
        return scaled

    def finish(index: int, counts: Array) -> None:
        members = found[index][1]
        p[members] = designs.upper_tail(counts)[observed[members] + len(counts) // 2]

    designs.fold_designs([design for design, _ in found], np.ones(1), add_block, finish)
    return p[groups]
