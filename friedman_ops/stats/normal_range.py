"""Tails of the range of k standard normals, and of their largest distance from a control.

Each is one integral. It is evaluated once per k on a grid, in logarithms and with no subtraction from
one, then interpolated: fast for any number of pairs, and accurate in the far tail.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, cast

import numpy as np
from scipy import special

from friedman_ops.runtime.kernels import Array

Contrast = Literal["range", "two-sided", "one-sided"]

_STEP = 0.0625
_FARTHEST = 56.0  # the tail here is below the smallest double
_NEAREST = -12.0  # and here the one-sided tail is 1


def range_tail(q: Array, k: int, contrast: Contrast) -> Array:
    """P(max |X_i - X_j| >= q), P(max |X_j - X_0| >= q) or P(max (X_j - X_0) >= q)."""
    log_tail = _log_tail(k, contrast)(np.clip(q, _NEAREST, _FARTHEST))
    return np.exp(np.minimum(log_tail, 0.0))


@lru_cache(maxsize=64)
def _log_tail(k: int, contrast: Contrast) -> Callable[[Array], Array]:
    from scipy.interpolate import make_interp_spline  # slow to import, and only Nemenyi's test needs it

    grid = np.arange(_NEAREST if contrast == "one-sided" else 0.0, _FARTHEST + _STEP, _STEP)
    q, x = grid[:, None], np.arange(-37.0, 37.0, _STEP)
    log_density = -x * x / 2 - np.log(2 * np.pi) / 2
    if contrast == "range":  # x is the largest of the k
        log_density = log_density + np.log(k) + (k - 1) * special.log_ndtr(x)
        escape = special.ndtr(x - q) / special.ndtr(x)
    else:  # x is the control
        escape = special.ndtr(-x - q) + (special.ndtr(x - q) if contrast == "two-sided" else 0.0)
    with np.errstate(divide="ignore"):
        log_any_escapes = np.log(-np.expm1((k - 1) * np.log1p(-np.minimum(escape, 1.0))))
    log_tail = special.logsumexp(log_density + log_any_escapes, axis=1) + np.log(_STEP)
    return cast(Callable[[Array], Array], make_interp_spline(grid, log_tail, k=7))
