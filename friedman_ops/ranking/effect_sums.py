"""The sums behind `effects`: two treatments' own values, block by block."""

import numpy as np

from friedman_ops.options import Options
from friedman_ops.ranking.blocks import Blocks, Census, cell_of
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.layout import EffectPairs
from friedman_ops.runtime.kernels import Array, kernel, over_segments, starts
from friedman_ops.stats import summation
from friedman_ops.stats.midranks import noise
from friedman_ops.stats.summation import add_term, flush

_COUNTS = ("rises", "falls", "not_binary", "extra_highs", "extra_lows")
_MAXIMA = ("largest_difference", "highest", "negated_lowest")
_REALS = ("differences", "difference_squares", "products", "base_squares", "bases", "rivals")


def effect_sums(blocks: Blocks, pairs: EffectPairs, amounts: Array, options: Options) -> dict[str, Array]:
    """Fields of `MetricSums` by name. `amounts` are the cells' values, or NaN where they have no mean."""
    size, values = len(pairs.group), blocks.values
    # With complete blocks the last two are the sums of the treatments' values, which are kept anyway.
    reals = _REALS if options.uses_incomplete_blocks else _REALS[:-2]
    counts, maxima = np.zeros((len(_COUNTS), size), np.int64), np.full((len(_MAXIMA), size), -np.inf)
    totals = np.zeros((len(reals), size, summation.WIDTH), np.int64)
    slack = np.empty(0) if values.slack is None else values.slack

    def add(first: int, stop: int) -> None:
        _add_effects(
            amounts, values.level, slack, options.tie_tolerance, blocks.position, blocks.block_start,
            blocks.group_start, blocks.layout.k, pairs.group, pairs.a, pairs.b, first, stop,
            summation.scratch_for(len(reals)), counts, maxima, totals,
        )  # fmt: skip

    over_segments(add, starts(np.diff(blocks.group_start)[pairs.group] * pairs.real), cost=4)
    return dict(zip((*_COUNTS, *_MAXIMA, *reals), (*counts, *maxima, *totals), strict=True))


def meetings(
    cells: Cells, position: Array, value: Array, census: Census, blocks: Blocks, pairs: EffectPairs
) -> Array:
    """Blocks in which both treatments have a value, whether or not the test uses them."""
    k = blocks.layout.k
    whole = census.used_size == np.repeat(k.astype(np.int32), census.blocks)
    partial = np.flatnonzero(~whole)
    first_partial = np.searchsorted(partial, cells.group_start)
    both: Array = (census.blocks - np.diff(first_partial))[pairs.group] * pairs.real
    if len(partial):
        _add_meetings(
            value, position, cells.block_start, partial, first_partial, k, pairs.group, pairs.a, pairs.b, both
        )
    return both


@kernel
def _add_meetings(
    value: Array,
    position: Array,
    block_start: Array,
    partial: Array,
    first_partial: Array,
    treatments: Array,
    groups: Array,
    firsts: Array,
    seconds: Array,
    both: Array,
) -> None:
    for pair in range(len(groups)):
        group, a, b = groups[pair], firsts[pair], seconds[pair]
        for block in partial[first_partial[group] : first_partial[group + 1] * (0 <= a != b)]:
            i = cell_of(a, treatments[group], position, block_start[block], block_start[block + 1])
            j = cell_of(b, treatments[group], position, block_start[block], block_start[block + 1])
            both[pair] += i >= 0 and j >= 0 and not (np.isnan(value[i]) or np.isnan(value[j]))


@kernel
def _add_effects(
    amounts: Array,
    level: Array,
    slack: Array,
    tolerance: float,
    position: Array,
    block_start: Array,
    group_start: Array,
    treatments: Array,
    groups: Array,
    firsts: Array,
    seconds: Array,
    first: int,
    stop: int,
    scratch: Array,
    counts: Array,
    maxima: Array,
    totals: Array,
) -> None:
    tolerance += noise(tolerance)
    for pair in range(first, stop):
        group, a, b = groups[pair], firsts[pair], seconds[pair]
        if a < 0 or a == b:
            continue
        k, rises, falls, not_binary, highs, lows = treatments[group], 0, 0, 0, 0, 0
        largest, highest, lowest = 0.0, -np.inf, np.inf
        for block in range(group_start[group], group_start[group + 1]):
            low, high = block_start[block], block_start[block + 1]
            i, j = low + a, low + b
            if high - low != k:
                i, j = cell_of(a, k, position, low, high), cell_of(b, k, position, low, high)
                if i < 0 or j < 0:
                    continue
            at_a, at_b = np.uint64(i), np.uint64(j)
            x, y, d = amounts[at_a], amounts[at_b], level[at_b] - level[at_a]
            error = slack[at_a] + slack[at_b] if len(slack) else noise(level[at_a]) + noise(level[at_b])
            if abs(d) > tolerance + error:  # false for two equal infinities, whose difference is NaN
                rises, falls, largest = rises + (d > 0), falls + (d < 0), max(largest, abs(d))
                add_term(scratch, 0, d)
                add_term(scratch, 1, d * d)
                add_term(scratch, 2, x * d)
                if not np.isfinite(d):
                    highs += int(y == np.inf) - int(x == np.inf)
                    lows += int(y == -np.inf) - int(x == -np.inf)
            add_term(scratch, 3, x * x)
            if len(totals) > 4:
                add_term(scratch, 4, x)
                add_term(scratch, 5, y)
            not_binary += ((x != 0) & (x != 1)) | ((y != 0) & (y != 1))
            highest, lowest = max(highest, max(x, y)), min(lowest, min(x, y))
        counts[0, pair], counts[1, pair], counts[2, pair] = rises, falls, not_binary
        counts[3, pair], counts[4, pair] = highs, lows
        maxima[0, pair], maxima[1, pair], maxima[2, pair] = largest, highest, -lowest
        for row in range(len(totals)):
            flush(scratch, row, totals[row], pair)
