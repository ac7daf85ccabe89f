"""Checks of the design rather than of the outcome."""

from typing import cast

import numpy as np
from scipy import special

from friedman_ops.kernels import Array
from friedman_ops.stats.anova import ratio
from friedman_ops.stats.sums import MetricSums


def uneven_missing_p(k: int, sums: MetricSums) -> Array:
    """Cochran's (1950) Q on which cells have a value: do some treatments go missing more than others?"""
    p = np.ones(len(sums.used))
    lossy = np.flatnonzero(sums.used < sums.blocks)
    present = sums.present[lossy]
    spread = ((present - present.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    q = ratio(k * (k - 1) * spread, k * present.sum(axis=1) - sums.size_squares[lossy])
    p[lossy] = special.chdtrc(k - 1, q)
    return p


def smallest_p(k: int, sums: MetricSums) -> Array:
    """A lower bound on the exact p-value that these blocks could give: that of perfect agreement."""
    size = sums.n.sum(axis=1) / sums.used
    # With blocks of mixed sizes, take them all to be complete.
    size = np.where(sums.used_size_squares == size * size * sums.used, size, k)
    orders = special.gammaln(size + 1)
    return cast(Array, np.exp(np.where(size == k, orders, 0.0) - sums.used * orders))
