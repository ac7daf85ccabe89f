"""Wilcoxon's signed-rank test on one pair of columns."""

import math

import numpy as np

from friedman_ops.runtime.kernels import Array, kernel
from friedman_ops.stats.midranks import midranks

# Most non-zero differences for which the p-value is exact, by `method`.
EXACT_DIFFERENCES = {"auto": 50, "monte_carlo": 50, "exact": 1000, "asymptotic": 0, "f": 0}


@kernel
def signed_rank(
    sizes: Array, positive: Array, slack: Array, exact_up_to: int, order: Array, ranks: Array
) -> tuple[float, float, float, float]:
    """W+, W-, P(W+ >= observed) and P(W- >= observed), from the sizes of the non-zero differences."""
    n = len(sizes)
    midranks(sizes, slack, 0.0, order, ranks)
    above, below, squares = 0, 0, 0.0
    for i in order[:n]:  # in sorted order, so that the squares round the same way for any row order
        ranks[i] += n + 1  # doubled, no longer centred
        squares += float(ranks[i]) ** 2
        if positive[i]:
            above += ranks[i]
        else:
            below += ranks[i]
    if n > exact_up_to:
        z = (above - below) / math.sqrt(2 * squares)
        return above / 2, below / 2, math.erfc(z) / 2, math.erfc(-z) / 2
    smaller = min(above, below)
    ways = np.zeros(smaller + 1)
    ways[0] = 1.0
    for i in range(n):
        rank = ranks[order[i]]
        for total in range(smaller, rank - 1, -1):
            ways[total] += ways[total - rank]
    under = ways[:smaller].sum() * 0.5**n
    near, far = under + ways[smaller] * 0.5**n, 1 - under
    if above == below:
        return above / 2, below / 2, near, near
    return (above / 2, below / 2, near, far) if above > below else (above / 2, below / 2, far, near)
