"""Page's test for a trend along the treatment order (Page 1963)."""

import numpy as np
from scipy import special

from friedman_ops.options import Options
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats import designs, exact
from friedman_ops.stats.anova import ratio
from friedman_ops.stats.convolution import sum_tail
from friedman_ops.stats.sums import MetricSums


def page_test(k: int, sums: MetricSums, options: Options) -> tuple[Array, Array]:
    """L and its one-sided p-value. A decreasing trend weights the treatments k, ..., 1."""
    n = sums.used
    weights = (2 * np.arange(k) - (k - 1)) * (1 if options.trend == "increasing" else -1)  # doubled, centred
    excess = (sums.ranks * weights).sum(axis=1)  # 4 (L - E L)
    statistic = excess / 4 + n * (k * (k + 1) ** 2 / 4)
    if options.method == "monte_carlo":
        return statistic, (sums.page_hits + 1) / (options.resamples + 1)

    untied_squares = k * (k * k - 1) / 3
    squares = sums.rank_squares if options.tie_correction else n * untied_squares
    p = special.ndtr(-ratio(excess, np.sqrt(squares * untied_squares / (k - 1))))
    p[sums.rank_squares == 0] = 1.0
    small = np.flatnonzero(exact.is_exact(k, n, options))
    if k == 2:
        p[small] = exact.sign_tail(*exact.wins_of_second(sums)[:: weights[1]])[small]
    elif len(small):
        p[small] = sum_tail(
            k, sums, small, options, lambda pattern: designs.arrangements(pattern, k) @ weights, excess
        )
    return statistic, p
