"""Corrections for multiple testing. Each row of a matrix is one family; NaN is no member."""

from collections.abc import Callable
from functools import lru_cache, reduce
from math import isqrt
from operator import or_
from typing import cast

import numpy as np
from scipy import special

from friedman_ops.runtime.kernels import Array, starts


def _step_down(p: Array) -> Array:
    return np.fmax.accumulate(p, axis=1)


def _step_up(p: Array) -> Array:
    return np.fmin.accumulate(p[:, ::-1], axis=1)[:, ::-1]


def _at_least_one(p: Array, trials: Array) -> Array:
    """1 - (1 - p) ** trials, keeping tiny p."""
    return cast(Array, -special.expm1(special.xlog1py(trials, -p)))


def _harmonic(m: Array) -> Array:
    return cast(Array, np.r_[0.0, np.cumsum(1 / np.arange(1, m.max() + 1))][m])


def _shaffer(p: Array, i: Array, m: Array) -> Array:
    """Shaffer's (1986) static method for all pairs: only some numbers of pairs can be equal at once."""
    pairs = p.shape[1]
    possible = _possible_equalities((1 + isqrt(1 + 8 * pairs)) // 2)
    at_most = possible[np.searchsorted(possible, pairs - i + 1, "right") - 1]
    return _step_down(np.minimum(at_most, m - i + 1) * p)


@lru_cache(maxsize=16)
def _possible_equalities(k: int) -> Array:
    """The numbers of equal pairs that k treatments can have. Each is a bit of a long integer."""
    reachable = [1]
    for size in range(1, k + 1):
        reachable.append(reduce(or_, (reachable[size - j] << j * (j - 1) // 2 for j in range(1, size + 1))))
    return np.flatnonzero(np.frombuffer(f"{reachable[k]:b}"[::-1].encode(), np.uint8) == ord("1"))


# Each takes the sorted p-values, their ranks i = 1, 2, ... and the size m of the family.
CORRECTIONS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "bonferroni": lambda p, i, m: m * p,
    "sidak": lambda p, i, m: _at_least_one(p, m),
    "holm": lambda p, i, m: _step_down((m - i + 1) * p),
    "shaffer": _shaffer,
    "hochberg": lambda p, i, m: _step_up((m - i + 1) * p),
    "finner": lambda p, i, m: _step_down(_at_least_one(p, m / i)),
    "bh": lambda p, i, m: _step_up(m / i * p),
    "by": lambda p, i, m: _step_up(_harmonic(m) * m / i * p),
}


def adjust_rows(p: Array, correction: str) -> Array:
    groups, width = p.shape
    order = np.argsort(p, axis=1) + np.arange(groups)[:, None] * width
    absent = np.isnan(p)
    members = width - absent.sum(axis=1, keepdims=True)
    adjusted = np.empty(p.shape)
    adjusted.reshape(-1)[order] = CORRECTIONS[correction](np.take(p, order), np.arange(1, width + 1), members)
    adjusted[absent] = np.nan
    return np.clip(adjusted, p, 1.0)


def adjust_families(p: Array, family: Array, correction: str) -> Array:
    """Adjust a flat array within each value of `family`, which numbers the families from 0."""
    order, adjusted = np.argsort(family, kind="stable"), np.empty(len(p))
    adjusted[order] = adjust_runs(p[order], np.bincount(family), correction)
    return adjusted


def adjust_runs(p: Array, sizes: Array, correction: str) -> Array:
    """Adjust a flat array whose families follow one another and have these sizes."""
    first, adjusted = starts(sizes)[:-1], np.empty(len(p))
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = first[sizes == size, None] + np.arange(size)
        adjusted[rows] = adjust_rows(p[rows], correction)
    return adjusted
