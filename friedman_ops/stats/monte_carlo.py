"""Resampling: shuffle the scores within each block and count outcomes as extreme as the data.

Blocks are put in an order fixed by their contents, and the random stream is seeded from those contents.
So a group's p-value depends on its own values and on `seed`, and on nothing else.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from friedman_ops.runtime.kernels import Array, kernel, scramble

_STRIDE = 0x9E3779B97F4A7C15
_ROUNDING = 1e-11


def _read_afresh(context: Any, flag: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(flag)(context, builder, arguments[0]).data
        return builder.load_atomic(data, "monotonic", 1)

    return types.uint8(flag), generate


# Inside kernels only. The compiler could move a plain `flag[0]` out of a loop and never see it change.
is_raised = cast(Callable[[Array], int], intrinsic(_read_afresh))


@kernel
def count_hits(
    scores: Array,
    position: Array,
    start: Array,
    form: Array,
    k: int,
    trend: int,
    resamples: int,
    seed: int,
    abandon: Array,
) -> tuple[int, int]:
    """Hits of one group for the omnibus statistic and for Page's, whose direction is `trend`.

    `start` delimits its blocks in `scores` and `position`. `form` is the flat matrix of the statistic's
    quadratic form in the treatment totals, or empty for their plain sum of squares. Once another
    thread sets the one byte of `abandon`, the count ends early and must not be used.
    """
    blocks = len(start) - 1
    signature, state = np.zeros(blocks, np.uint64), scramble(np.uint64(seed))
    for block in range(blocks):
        for cell in range(start[block], start[block + 1]):
            score = np.uint64(np.int64(scores[cell] * 4096))
            signature[block] = scramble(signature[block] + scramble(score + np.uint64(_STRIDE)))
            signature[block] += np.uint64(position[cell])
        state += scramble(signature[block])
    order = np.argsort(signature)
    shuffled, offset = scores[start[0] : start[-1]].copy(), start[0]
    totals = np.zeros(k)
    observed, observed_page, hits, page_hits = 0.0, 0.0, 0, 0
    for resample in range(resamples + 1):  # round 0 is the data itself
        if is_raised(abandon):
            break
        totals[:] = 0.0
        for chosen in order:
            first = start[chosen] - offset
            for cell in range(start[chosen + 1] - offset - 1, first - 1, -1):
                if resample and cell > first:
                    state += np.uint64(_STRIDE)
                    draw = np.int64(scramble(state) >> np.uint64(16))
                    other = first + (draw * (cell - first + 1) >> 48)
                    shuffled[cell], shuffled[other] = shuffled[other], shuffled[cell]
                totals[position[cell + offset]] += shuffled[cell]
        statistic, page = 0.0, 0.0
        for a in range(k):
            page += trend * a * totals[a]
            if len(form):
                for b in range(k):
                    statistic += totals[a] * form[a * k + b] * totals[b]
            else:
                statistic += totals[a] * totals[a]
        if resample:
            hits += statistic >= observed - _ROUNDING * (observed + 1)
            page_hits += page >= observed_page
        else:
            observed, observed_page = statistic, page
    return hits, page_hits
