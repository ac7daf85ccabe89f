"""The sums behind `effects`: two treatments' own values, in every block that holds both.

They start from all cells, and not from the blocks that the test uses, so no third treatment can move them.
"""

from typing import Any

import numpy as np

from friedman_ops.options import Options
from friedman_ops.ranking.measure import Measure
from friedman_ops.ranking.pair_tiles import (
    OTHER_SPARE,
    SPARE,
    A,
    B,
    Comparing,
    D,
    PairedCells,
    Pairing,
    fill_differences,
    fill_levels,
    tiles_of,
)
from friedman_ops.runtime.kernels import Array, inlined, uncounted
from friedman_ops.stats import summation
from friedman_ops.stats.summation import add_tile

_COUNTS = ("shared", "rises", "falls", "not_binary", "extra_highs", "extra_lows")
_MAXIMA = ("largest_rise", "largest_fall", "highest", "negated_lowest")
_REALS = ("differences", "difference_squares", "products", "base_squares", "bases", "rivals")
_ALL_BUT_SIGN = 2**63 - 1


def effect_sums(
    paired: PairedCells, values: Measure, how: Comparing, totals: Array | None
) -> dict[str, Array]:
    """Fields of `MetricSums` by name.

    Where no value is missing, each treatment's `totals` spare adding up a and b again for every pair.
    """
    totals = None if how.logs else totals
    reals, pairs = _REALS if totals is None else _REALS[:-2], paired.pairs
    counts, maxima = (
        np.zeros((len(_COUNTS), paired.size), np.int64),
        np.full((len(_MAXIMA), paired.size), -np.inf),
    )
    sums = np.zeros((len(_REALS), paired.size, summation.WIDTH), np.int64)
    paired.run(_add_effects, values, how, counts, maxima, sums[: len(reals)])
    if totals is not None:
        first_slot, real = paired.layout.slot_start[pairs.group], pairs.real[:, None]
        sums[-2], sums[-1] = totals[first_slot + pairs.a] * real, totals[first_slot + pairs.b] * real
    found = dict(zip((*_COUNTS, *_MAXIMA, *_REALS), (*counts, *maxima, *sums), strict=True))
    return found | {"meetings": found["shared"]}


def unit_effect_sums(
    paired: PairedCells, values: Measure, how: Comparing, fractions: Array
) -> dict[str, Array]:
    """The few of those fields that a unit of clusters needs. `fractions` has one entry for each block."""
    counts, least = np.zeros((3, paired.size), np.int64), np.full(paired.size, -np.inf)
    sums = np.zeros((2, paired.size, summation.WIDTH), np.int64)
    paired.run(_add_unit_effects, values, how, fractions, counts, least, sums)
    names = ("shared", "rises", "falls", "differences", "bases", "negated_least_hash")
    return dict(zip(names, (*counts, *sums, least), strict=True))


def replicate_sums(
    paired: PairedCells, values: Measure, options: Options, *, block_is_time: bool
) -> dict[str, Array]:
    """The fields about cells of several rows. The options alone say which there are, so parts merge."""
    crowded, sums = np.zeros(paired.size, np.int64), np.zeros((2, paired.size, summation.WIDTH), np.int64)
    if values.rows is not None:
        paired.run(_add_replicates, values, values.rows, crowded, sums)
    found = {"crowded_times": crowded * block_is_time}
    if options.may_be_unevenly_replicated:
        found |= {"excess": sums[0], "excess_squares": sums[1]}
    return found


def span_sums(paired: PairedCells, values: Measure, begin: Array, end: Array) -> dict[str, Array]:
    """When b's values in each pair's blocks begin and end, given that for each cell. NaN is an unknown time.

    The control's may be much older than the candidate, and say nothing of how long that has run.
    """
    extremes = np.full((2, paired.size), -np.inf)
    paired.run(_add_spans, values, begin, end, extremes)
    return {"negated_earliest": extremes[0], "latest": extremes[1]}


@inlined
def _in_order(word: Any) -> Any:
    """The bits of a double as an integer that sorts as it does, and back."""
    return word ^ (word >> 63 & _ALL_BUT_SIGN)


@uncounted
def _widened(values: Array, count: int, lowest: float, highest: float) -> tuple[Any, Any]:
    """The range, stretched to hold the values that are not NaN. Only on integers does this vectorise."""
    low, high = _in_order(np.float64(lowest).view(np.int64)), _in_order(np.float64(highest).view(np.int64))
    for i in range(count):
        word, is_number = _in_order(np.float64(values[i]).view(np.int64)), not np.isnan(values[i])
        low = min(low, word if is_number else _ALL_BUT_SIGN)
        high = max(high, word if is_number else -_ALL_BUT_SIGN)
    return np.int64(_in_order(low)).view(np.float64), np.int64(_in_order(high)).view(np.float64)


@uncounted
def _add_effects(
    pairing: Pairing, pairs: Array, how: Comparing, counts: Array, maxima: Array, totals: Array
) -> None:
    x, y, d, terms = pairing.tile[A], pairing.tile[B], pairing.tile[D], pairing.tile[SPARE]
    for pair in pairs:
        shared, rises, falls, not_binary, highs, lows = 0, 0, 0, 0, 0, 0
        least_d, most_d, lowest, highest = 0.0, 0.0, np.inf, -np.inf
        for first in tiles_of(pairing, pair):
            count, up, down = fill_differences(pairing, pair, first, how)
            shared, rises, falls = shared + count, rises + up, falls + down
            least_d, most_d = _widened(d, count, least_d, most_d)
            lowest, highest = _widened(x, count, lowest, highest)
            lowest, highest = _widened(y, count, lowest, highest)
            if not how.logs and (lowest == -np.inf or highest == np.inf):
                for i in range(count):
                    highs += int(y[i] == np.inf) - int(x[i] == np.inf)
                    lows += int(y[i] == -np.inf) - int(x[i] == -np.inf)
            for i in range(count):
                not_binary += ((x[i] != 0) & (x[i] != 1)) | ((y[i] != 0) & (y[i] != 1))
            for i in range(count):
                terms[i] = d[i] * d[i]
            add_tile(terms, count, totals[1, pair])
            for i in range(count):
                terms[i] = x[i] * d[i] if d[i] != 0 else 0.0  # a tie adds nothing, even between infinities
            add_tile(terms, count, totals[2, pair])
            for i in range(count):
                terms[i] = x[i] * x[i]
            add_tile(terms, count, totals[3, pair])
            add_tile(d, count, totals[0, pair])
            if len(totals) > 4:
                add_tile(x, count, totals[4, pair])
                add_tile(y, count, totals[5, pair])
        counts[0, pair], counts[1, pair], counts[2, pair] = shared, rises, falls
        counts[3, pair], counts[4, pair], counts[5, pair] = shared if how.logs else not_binary, highs, lows
        maxima[0, pair], maxima[1, pair] = most_d, abs(least_d)
        maxima[2, pair], maxima[3, pair] = highest, -lowest


@uncounted
def _add_unit_effects(
    pairing: Pairing, pairs: Array, how: Comparing, fractions: Array, counts: Array, negated_least: Array,
    totals: Array,
) -> None:  # fmt: skip
    for pair in pairs:
        least = np.inf
        for first in tiles_of(pairing, pair):
            count, rises, falls = fill_differences(pairing, pair, first, how)
            for row, found in enumerate((count, rises, falls)):
                counts[row, pair] += found
            for block in pairing.cells[2, :count]:
                least = min(least, fractions[block])
            add_tile(pairing.tile[D], count, totals[0, pair])
            add_tile(pairing.tile[A], count, totals[1, pair])
        negated_least[pair] = -least


@uncounted
def _add_replicates(pairing: Pairing, pairs: Array, rows: Array, crowded: Array, totals: Array) -> None:
    excess, squares = pairing.tile[SPARE], pairing.tile[OTHER_SPARE]
    for pair in pairs:
        for first in tiles_of(pairing, pair):
            count = fill_levels(pairing, pair, first)
            for i in range(count):
                of_a, of_b = rows[pairing.cells[0, i]], rows[pairing.cells[1, i]]
                excess[i] = of_b / (of_a + of_b) - 0.5  # a's share of the noise, less a half
                squares[i] = excess[i] * excess[i]
                crowded[pair] += of_a > 1 or of_b > 1
            add_tile(excess, count, totals[0, pair])
            add_tile(squares, count, totals[1, pair])


@uncounted
def _add_spans(pairing: Pairing, pairs: Array, begin: Array, end: Array, extremes: Array) -> None:
    for pair in pairs:
        for first in tiles_of(pairing, pair):
            for cell in pairing.cells[1, : fill_levels(pairing, pair, first)]:
                extremes[0, pair] = np.fmax(extremes[0, pair], -begin[cell])
                extremes[1, pair] = np.fmax(extremes[1, pair], end[cell])
