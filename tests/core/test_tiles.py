"""The kernels take blocks a tile at a time. Nothing may depend on where a tile ends."""

import math
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from scipy import stats

import friedman_ops as fo
from friedman_ops.ranking.ranks import FEW
from friedman_ops.stats import summation
from friedman_ops.stats.summation import TILE
from tests.support import LONG, long_frame


def stored_form(terms):
    """An accumulator as saved summaries hold it, worked out in exact arithmetic."""
    finite = [term for term in terms if math.isfinite(term)]
    top = max((max(math.frexp(term)[1] + 1022, 0) // 32 for term in finite if term), default=0)
    digits = [0] * 4
    for term in finite:
        whole = int(Fraction(abs(term)) / Fraction(2) ** (32 * (top - 1) - 1075))
        for place in range(4):
            digits[place] += int(math.copysign(1, term)) * ((whole >> 32 * (3 - place)) % 2**32)
    high, low = (any(math.isnan(term) or term == end for term in terms) for end in (math.inf, -math.inf))
    return [*digits, top, high + 2 * low]


@pytest.mark.parametrize(("low", "high"), [(-324, -300), (-20, 20), (0, 1), (290, 307), (-324, 307)])
@pytest.mark.parametrize("odd", [0.0, math.inf, -math.inf, math.nan])
def test_accumulators_hold_the_digits_that_saved_summaries_do(low, high, odd):
    rng = np.random.default_rng(0)
    terms = rng.normal(size=3 * TILE + 5) * 10.0 ** rng.integers(low, high, 3 * TILE + 5)
    terms[TILE + 1] = odd
    growing = terms[np.argsort(abs(terms))]
    for own in (terms, growing, growing[::-1]):
        position = np.zeros(len(own), np.uint32)
        sums = summation.accumulate(own, position, np.array([0, len(own)]), np.array([0, 1]))
        assert sums[0].tolist() == stored_form(own.tolist())


@pytest.mark.parametrize("k", [2, 5, FEW, FEW + 1])
@pytest.mark.parametrize("n", [TILE - 1, TILE, 3 * TILE + 1])
@pytest.mark.parametrize("gaps", ["none", "nulls", "absent"])
def test_ranks_wins_and_effects_agree_with_plain_arrays(k, n, gaps):
    rng = np.random.default_rng(k * n)
    cube = rng.normal(size=(n, k)).round(1)
    if gaps != "none":  # so few that other tiles stay complete
        cube[rng.integers(0, n, 2), [0, k - 1]] = np.nan
    frame = long_frame(cube)
    frame = frame.filter(pl.col("y").is_not_nan()) if gaps == "absent" else frame
    result = fo.evaluate(frame, **LONG, control=frame["arm"].min(), posthoc="sign")

    complete = cube[~np.isnan(cube).any(axis=1)]
    assert result.treatments["rank_sum"].to_list() == stats.rankdata(complete, axis=1).sum(axis=0).tolist()
    np.testing.assert_allclose(result.treatments["mean"], complete.mean(axis=0), atol=1e-12)
    up, down = ((side * (complete[:, 1:] - complete[:, :1]) > 0).sum(axis=0) for side in (1, -1))
    signs = [stats.binomtest(int(a), int(a + b)).pvalue for a, b in zip(up, down, strict=True)]
    np.testing.assert_allclose(result.pairs["p_value"], signs)

    differences, effects = cube[:, 1:] - cube[:, :1], result.effects
    assert effects["n_blocks"].to_list() == (~np.isnan(differences)).sum(axis=0).tolist()
    assert effects["n_better"].to_list() == (differences > 0).sum(axis=0).tolist()
    assert effects["n_worse"].to_list() == (differences < 0).sum(axis=0).tolist()
    np.testing.assert_allclose(effects["difference"], np.nanmean(differences, axis=0), atol=1e-12)
