"""Checks of the design rather than of the outcome."""

from typing import cast

import numpy as np
from scipy import special

from friedman_ops.runtime.kernels import Array
from friedman_ops.stats import summation
from friedman_ops.stats.anova import ratio
from friedman_ops.stats.exact import two_sided_sign_p
from friedman_ops.stats.sums import MetricSums

# Strict, as for sample ratio mismatch: every group is checked on every run.
SUSPECT_P = 0.001


def uneven_missing_p(k: int, sums: MetricSums) -> Array:
    """Cochran's (1950) Q on which cells have a value: do some treatments go missing more than others?"""
    p = np.ones(len(sums.used))
    lossy = np.flatnonzero(sums.used < sums.blocks)
    present = sums.present[lossy]
    spread = ((present - present.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    q = ratio(k * (k - 1) * spread, k * present.sum(axis=1) - sums.size_squares[lossy])
    p[lossy] = special.chdtrc(k - 1, q)
    return p


def missing_unevenly(only_a: Array, only_b: Array) -> Array:
    """McNemar's exact test on the blocks that hold just one of two treatments."""
    uneven, lopsided = np.zeros(len(only_a), bool), np.flatnonzero(only_a != only_b)
    uneven[lopsided] = two_sided_sign_p(only_a[lopsided], only_b[lopsided]) < SUSPECT_P
    return uneven


def mostly_b_is_missing(only_a: Array, only_b: Array) -> Array:
    """Too few gaps for `missing_unevenly`, yet nearly all of them b's, as when it times out on hard cases."""
    suspect, lopsided = np.zeros(len(only_a), bool), np.flatnonzero(only_a > 10 * only_b)
    suspect[lopsided] = two_sided_sign_p(only_a[lopsided], only_b[lopsided]) < 0.05
    return suspect


def replicate_imbalance(sums: MetricSums) -> Array:
    """For each treatment a z-score that is positive if its cells tend to have fewer rows than the others'."""
    return ratio(summation.total(sums.imbalance), np.sqrt(summation.total(sums.imbalance_variance)))


def uneven_replicates(k: int, sums: MetricSums) -> Array:
    critical = -special.ndtri(SUSPECT_P / (2 * k if k > 2 else 2))
    return cast(Array, np.abs(replicate_imbalance(sums)).max(axis=1) > critical)


def unevenly_replicated_pairs(excess: Array, variance: Array) -> Array:
    """The same test on two treatments alone, from the totals of one's excess share and of its squares."""
    return cast(Array, np.abs(ratio(excess, np.sqrt(variance))) > -special.ndtri(SUSPECT_P / 2))


def smallest_p(k: int, sums: MetricSums) -> Array:
    """A lower bound on the exact p-value that these blocks could give: that of perfect agreement."""
    size = sums.n.sum(axis=1) / sums.used
    # With blocks of mixed sizes, take them all to be complete.
    size = np.where(sums.used_size_squares == size * size * sums.used, size, k)
    rows = sums.rows / sums.n.sum(axis=1) if len(sums.rows) else 1  # in a cell
    orders = special.gammaln(size * rows + 1) - size * special.gammaln(rows + 1)
    return cast(Array, np.exp(np.where(size == k, special.gammaln(k + 1), 0.0) - sums.used * orders))
