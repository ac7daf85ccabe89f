"""Each omnibus test as an analysis of variance of its scores within blocks.

The chi-square and F forms and Conover's comparisons all follow from this one decomposition (Conover
1999, sections 5.8 and 5.9), so a new test is one function here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from friedman_ops.runtime.kernels import Array
from friedman_ops.stats import summation
from friedman_ops.stats.sums import MetricSums


def ratio(numerator: Array, denominator: Array) -> Array:
    """Division in which anything over zero is zero."""
    out = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=out, where=denominator != 0)


@dataclass(frozen=True)
class Anova:
    effect: Array  # (groups, k), in units of the scores
    mean_rank: Array  # (groups, k)
    spread: Array  # (groups, k, k): variance of a difference of effects, per unit variance of the scores
    between: Array  # sums of squares
    total: Array
    untied_total: Array
    df: Array
    total_df: Array
    efficiency: Array | float = 1.0  # of a balanced incomplete design; Conover's comparisons divide by it
    rounding: float = 1e-14  # a residual below this share of the total is rounding error

    @cached_property
    def residual(self) -> Array:
        return self.rest_of(self.total)

    @property
    def residual_df(self) -> Array:
        return self.total_df - self.df

    @property
    def comparison_variance(self) -> Array:
        """The error variance of Conover's comparisons, as he published them."""
        return cast(Array, ratio(self.residual, self.residual_df) / self.efficiency)

    def rest_of(self, total: Array) -> Array:
        rest = total - self.between
        return np.where((rest > self.rounding * total) & (self.residual_df > 0), rest, 0.0)


def _balanced(
    totals: Array, replicates: Array, total: Array, untied_total: Array, total_df: Array, mean_rank: Array
) -> Anova:
    groups, k = totals.shape
    return Anova(
        effect=totals / replicates[:, None],
        mean_rank=mean_rank,
        spread=np.broadcast_to((2 / replicates)[:, None, None], (groups, k, k)),
        between=(totals**2).sum(axis=1) / replicates,
        total=total,
        untied_total=untied_total,
        df=np.full(groups, k - 1),
        total_df=total_df,
    )


def friedman(k: int, sums: MetricSums) -> Anova:
    """Friedman (1937): ranks within each block."""
    n, totals = sums.used, sums.ranks / 2
    mean_rank = (totals + n[:, None] * ((k + 1) / 2)) / n[:, None]
    return _balanced(totals, n, sums.rank_squares / 4, n * (k * (k * k - 1) / 12), n * (k - 1), mean_rank)


def quade(k: int, sums: MetricSums) -> Anova:
    """Quade (1979): those ranks, weighted by the rank of the block's range."""
    n = sums.used
    mean_rank = (k + 1) / 2 + sums.scores / (n * (n + 1.0) / 2)[:, None]
    return _balanced(sums.scores, n, sums.score_squares, sums.untied_squares, n * (k - 1), mean_rank)


def aligned_ranks(k: int, sums: MetricSums) -> Anova:
    """Hodges and Lehmann (1962): values less their block's mean, ranked over the whole group."""
    n = sums.used
    mean_rank = ((n * k + 1) / 2)[:, None] + sums.scores / n[:, None]
    return _balanced(sums.scores, n, sums.score_squares, sums.untied_squares, n * (k - 1), mean_rank)


def durbin(k: int, sums: MetricSums) -> Anova:
    """Durbin (1951): ranks within the blocks of a balanced incomplete design."""
    b, totals = sums.used, sums.ranks / 2
    size = sums.n.sum(axis=1) // b
    replicates = sums.together[:, 0, 1] * k / size
    mean_rank = totals / sums.n + ((size + 1) / 2)[:, None]
    untied_total = b * (size * (size * size - 1) / 12)
    anova = _balanced(totals, replicates, sums.rank_squares / 4, untied_total, b * (size - 1), mean_rank)
    return replace(anova, efficiency=replicates / sums.n[:, 0])


def is_balanced(k: int, sums: MetricSums) -> Array:
    """Whether all blocks have one size and all pairs of treatments meet equally often."""
    cells = sums.n.sum(axis=1)
    meetings = sums.together[:, *np.triu_indices(k, 1)]
    one_size = (cells % sums.used == 0) & (sums.used_size_squares == cells * (cells // sums.used))
    return cast(Array, one_size & (meetings == meetings[:, :1]).all(axis=1))


def skillings_mack(k: int, sums: MetricSums) -> Anova:
    """Skillings and Mack (1981): ranks weighted by block size, for any pattern of missing cells."""
    return _weighted(k, sums, sums.together, sums.n.sum(axis=1))


def prentice(k: int, sums: MetricSums) -> Anova:
    """Prentice (1979): the same scores for every row of a cell, with their covariance given the ties."""
    total = summation.total(sums.weighted_squares).sum(axis=1)[:, None, None]
    # In units of the scores' mean variance, so that the sums of squares mean what they do in the others.
    weights = ratio(summation.total(sums.weights) * (sums.rows - sums.used)[:, None, None], total)
    return _weighted(k, sums, np.where(total > 0, weights, sums.together), sums.rows)


def _weighted(k: int, sums: MetricSums, meetings: Array, values: Array) -> Anova:
    inverse, connected = design_inverse(meetings)
    full_block = (k * (values / sums.n.sum(axis=1)))[:, None]
    totals = summation.total(sums.weighted)
    effect = (inverse * totals[:, None, :]).sum(axis=2)
    own = np.diagonal(inverse, axis1=1, axis2=2)
    total_df = values - sums.used
    return Anova(
        effect=effect,
        mean_rank=(k + 1) / 2 + effect * k * np.sqrt((full_block + 1) / 12),
        spread=np.where(connected, own[:, :, None] + own[:, None, :] - 2 * inverse, np.nan),
        between=np.maximum((effect * totals).sum(axis=1), 0.0),
        total=summation.total(sums.weighted_squares).sum(axis=1),
        untied_total=total_df.astype(float),
        df=(connected.argmax(axis=2) != np.arange(k)).sum(axis=1),  # k less the number of connected sets
        total_df=total_df,
        rounding=1e-10,
    )


def design_inverse(together: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of the scores' null covariance, and which treatments blocks connect."""
    identity = np.eye(together.shape[1], dtype=bool)
    connected = (together > 0) | identity
    while not connected.all():
        steps = connected.astype(np.float32)
        if np.array_equal(reached := steps @ steps > 0, connected):
            break
        connected = reached
    meetings = np.where(identity, 0, together)
    covariance = identity * meetings.sum(axis=2, keepdims=True) - meetings
    # The null space is known, one constant vector per connected set, so no rank has to be guessed.
    null_space = connected / connected.sum(axis=2, keepdims=True)
    scale = np.maximum(covariance.max(axis=(1, 2), keepdims=True), 1)
    return (np.linalg.inv(covariance / scale + null_space) - null_space) / scale, connected


TESTS: dict[str, Callable[[int, MetricSums], Anova]] = {
    "friedman": friedman,
    "quade": quade,
    "aligned_ranks": aligned_ranks,
    "durbin": durbin,
    "skillings_mack": skillings_mack,
    "prentice": prentice,
}
