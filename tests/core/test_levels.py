"""Seeded simulations under the null hypothesis. The bounds allow three standard errors."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from tests.support import GROUPED, long_frame

pytestmark = pytest.mark.simulation

TRIALS = 8000
MARGIN = 3 * np.sqrt(0.05 * 0.95 / TRIALS)


def null_frame(n, k, tied=False, missing=0.0):
    rng = np.random.default_rng([n, k, tied])
    cube = rng.integers(0, 3, (TRIALS, n, k)) if tied else rng.normal(size=(TRIALS, n, k))
    return long_frame(
        np.where(rng.random(cube.shape) < missing, np.nan, cube + rng.integers(0, 9, (TRIALS, n, 1)))
    )


def rate(frame, column="p_value", **options):
    return (fo.evaluate(frame, **GROUPED, posthoc=None, **options).tests[column] <= 0.05).mean()


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "f"},
        {"test": "quade"},
        {"test": "aligned_ranks"},
        {"method": "monte_carlo", "resamples": 99},
        {"trend": "decreasing", "column": "p_page"},
    ],
    ids=str,
)
def test_level_at_thirty_blocks(options, tied):
    assert rate(null_frame(30, 4, tied), **options) == pytest.approx(0.05, abs=MARGIN)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(("n", "k"), [(12, 2), (6, 3), (5, 4), (3, 5)])
def test_exact_tests_never_exceed_their_level(n, k, tied):
    frame = null_frame(n, k, tied)
    assert 0.005 < rate(frame) < 0.05 + MARGIN
    assert 0.005 < rate(frame, "p_page", trend="increasing") < 0.05 + MARGIN


def test_level_with_incomplete_blocks():
    assert rate(null_frame(30, 4, missing=0.2), test="skillings_mack") == pytest.approx(0.05, abs=MARGIN)
    left_out = pl.Series([f"t{j}" for j in range(4)]).gather(np.arange(32) % 4)
    frame = null_frame(32, 4, tied=True)
    assert rate(
        frame.filter(pl.col("arm") != left_out.gather(frame["unit"])), test="durbin"
    ) == pytest.approx(0.05, abs=MARGIN)


def test_where_approximations_miss_their_level():
    """docs/validation.md states these."""
    assert rate(null_frame(4, 2), method="asymptotic") > 0.11
    assert rate(null_frame(4, 3), method="f") > 0.06
    assert rate(null_frame(4, 2), test="quade") == pytest.approx(0.125, abs=0.012)
    assert rate(null_frame(3, 5), method="asymptotic") < 0.035
    assert rate(null_frame(30, 4, tied=True), tie_correction=False) < 0.025
    assert rate(null_frame(30, 4, tied=True, missing=0.2), test="skillings_mack") < 0.025


@pytest.mark.parametrize("posthoc", ["conover", "nemenyi", "dunn", "exact", "wilcoxon", "sign"])
def test_family_wise_level_of_the_pairs(posthoc):
    pairs = fo.evaluate(null_frame(30, 4), **GROUPED, posthoc=posthoc).pairs
    assert pairs.height == TRIALS * len(list(combinations(range(4), 2)))
    assert (
        0.02
        < pairs.group_by("g").agg(pl.col("p_adjusted").min() <= 0.05)["p_adjusted"].mean()
        < 0.05 + MARGIN
    )
