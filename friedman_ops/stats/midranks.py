"""Ranking numbers that carry rounding error."""

import numpy as np

from friedman_ops.runtime.kernels import Array, inlined, kernel

_EPSILON = 2.0**-52
_SHORT = 32  # up to here insertion sort beats allocating for argsort


@inlined
def noise(x: float) -> float:
    """How far a double may lie from the number that it stands for. Whole numbers are exact."""
    size = abs(x)
    is_exact = (size == np.inf) | ((size < 2.0**53) & (size == np.floor(size)))
    return 0.0 if is_exact else size * _EPSILON


@kernel
def midranks(values: Array, slack: Array, tolerance: float, order: Array, ranks: Array) -> None:
    """Fill `ranks` with doubled centred mid-ranks; `order` is scratch space.

    Sorted neighbours within `tolerance` tie, and such ties chain, as in IMSL. Values that differ by no
    more than their `slack` tie too, but only with the first of a run, so dense data cannot chain.
    """
    count = len(values)
    if count > _SHORT:
        order[:count] = np.argsort(values, kind="mergesort")
    else:
        for i in range(count):
            j = i
            while j and values[order[j - 1]] > values[i]:
                order[j] = order[j - 1]
                j -= 1
            order[j] = i
    first, end = 0, 0
    anchor, anchor_slack, previous, previous_slack = 0.0, 0.0, 0.0, 0.0
    while first < count:
        # Equal values move as one, with their largest slack, so that their order does not matter.
        value, value_slack, after = 0.0, 0.0, end
        if end < count:
            value = values[order[end]]
            while after < count and values[order[after]] == value:
                value_slack = max(value_slack, slack[order[after]])
                after += 1
        if end > first and not (
            end < count
            and (
                value - anchor <= anchor_slack + value_slack
                or (
                    tolerance > 0
                    and value - previous <= tolerance + noise(tolerance) + previous_slack + value_slack
                )
            )
        ):
            for i in range(first, end):
                ranks[order[i]] = first + end - count
            first = end
        if end == first:
            anchor, anchor_slack = value, value_slack
        previous, previous_slack, end = value, value_slack, after
