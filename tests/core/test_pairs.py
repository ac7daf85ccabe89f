"""Post-hoc tests, corrections, win rates, medians and letters."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import friedman_ops as fo
from friedman_ops.stats.letters import letter_names, letter_sets
from friedman_ops.stats.normal_range import range_tail
from tests.support import GROUPED, LONG, REFERENCE, long_frame, messy_frame, needs_reference

X = (np.random.default_rng(4).normal(size=(70, 4)) * 4 + np.arange(4)).round()
STATSMODELS = {
    "holm": "holm",
    "bonferroni": "bonferroni",
    "sidak": "sidak",
    "hochberg": "simes-hochberg",
    "bh": "fdr_bh",
    "by": "fdr_by",
}


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_against_a_control(alternative):
    def p(posthoc):
        pairs = fo.friedman_test(X, posthoc=posthoc, control=1, alternative=alternative).pairs
        assert pairs.select("treatment_a", "treatment_b").rows() == [("1", "0"), ("1", "2"), ("1", "3")]
        return pairs["p_value"].to_list()

    gaps = (X - X[:, [1]])[:, [0, 2, 3]].T
    assert p("wilcoxon") == pytest.approx(
        [stats.wilcoxon(d, alternative=alternative, method="approx").pvalue for d in gaps]
    )
    assert p("sign") == pytest.approx(
        [stats.binomtest((d > 0).sum(), (d != 0).sum(), alternative=alternative).pvalue for d in gaps]
    )
    mean_rank = stats.rankdata(X, axis=1).mean(axis=0)
    z = (mean_rank - mean_rank[1])[[0, 2, 3]] / np.sqrt(4 * 5 / (6 * len(X)))
    z = {"two-sided": abs(z), "less": -z, "greater": z}[alternative]
    assert p("dunn") == pytest.approx(stats.norm.sf(z) * (2 if alternative == "two-sided" else 1))
    joint = stats.multivariate_normal(cov=(np.eye(3) + 1) / 2, seed=0)
    inside = [joint.cdf([t] * 3, lower_limit=[-t if alternative == "two-sided" else -np.inf] * 3) for t in z]
    assert p("nemenyi") == pytest.approx(1 - np.array(inside), abs=1e-4)


@pytest.mark.parametrize("k", [2, 3, 10, 200])
def test_studentized_range(k):
    q = np.array([0.0, 0.03, 0.7, 2.1, 3.33, 5.0, 7.7])
    assert range_tail(q, k, "range") == pytest.approx(stats.studentized_range.sf(q, k, np.inf), abs=1e-9)
    far = np.array([25.01, 37.3, 50.0])  # here the union bound is tight
    assert range_tail(far, k, "range") == pytest.approx(
        k * (k - 1) * stats.norm.sf(far / 2**0.5), rel=1e-8, abs=0
    )


@pytest.mark.parametrize("adjust", STATSMODELS)
def test_corrections_equal_statsmodels(adjust):
    frame = messy_frame(groups=30).with_columns(site=pl.col("g").str.len_chars())
    result = fo.evaluate(
        frame, **GROUPED | {"by": ["site", "g"]}, adjust=adjust, adjust_groups=adjust, family="site"
    )
    for family in [*result.pairs.partition_by("g"), *result.tests.drop_nulls("p_value").partition_by("site")]:
        with np.errstate(divide="ignore"):
            expected = multipletests(family["p_value"].to_numpy(), method=STATSMODELS[adjust])[1]
        assert family["p_adjusted"].to_list() == pytest.approx(expected, rel=1e-9, abs=0)
    assert result.tests["significant"].equals(result.tests["p_adjusted"] <= 0.05)


def test_finner():
    pairs = fo.friedman_test(X, adjust="finner").pairs.sort("p_value")
    p = pairs["p_value"].to_numpy()
    assert pairs["p_adjusted"].to_list() == pytest.approx(
        np.maximum.accumulate(1 - (1 - p) ** (6 / np.arange(1, 7)))
    )


@pytest.mark.parametrize("options", [{"adjust": None}, {"posthoc": "nemenyi"}])
def test_no_adjustment(options):
    pairs = fo.friedman_test(X, **options).pairs
    assert pairs["p_adjusted"].equals(pairs["p_value"])
    assert set(pairs["adjustment"]) == {"none"}


def test_a_pair_is_significant_only_if_its_group_is():
    cube = np.random.default_rng(0).normal(size=(300, 20, 5))
    result = fo.evaluate(long_frame(cube), **GROUPED, adjust=None, adjust_groups="bh")
    assert (result.pairs["p_adjusted"] <= 0.05).any()
    assert not result.pairs["significant"].any()
    assert set(result.treatments["letters"]) == {"a"}


def test_shaffers_multipliers():
    """Shaffer (1986), table 2: among four treatments 0, 1, 2, 3 or 6 pairs can be equal."""
    pairs = fo.friedman_test(X, adjust="shaffer").pairs.sort("p_value")
    expected = np.maximum.accumulate(np.minimum(pairs["p_value"].to_numpy() * [6, 3, 3, 3, 2, 1], 1))
    assert pairs["p_adjusted"].to_list() == pytest.approx(expected)
    with pytest.raises(fo.OptionError, match="all pairs"):
        fo.friedman_test(X, adjust="shaffer", control=0)


@needs_reference
def test_shaffer_and_tango_equal_r():
    cases = json.loads((REFERENCE / "more_cases.json").read_text())
    case = cases["shaffer_bergmann_hommel"]
    pairs = fo.friedman_test(case["x"], posthoc="dunn", adjust="shaffer").pairs
    assert pairs["p_adjusted"].to_list() == pytest.approx(case["shaffer"])
    case = cases["win_rate_interval_with_ties"]
    for record, expected in zip(case["losses_wins_n"], case["low_high"], strict=True):
        assert win_rate_interval(*record) == pytest.approx(expected, abs=1e-6)


def win_rate_interval(losses, wins, n):
    x = [[1, 0]] * losses + [[0, 1]] * wins + [[0, 0]] * (n - wins - losses)
    return fo.friedman_test(x).pairs.select("win_rate_low", "win_rate_high").row(0)


@pytest.mark.parametrize(
    "record", [(30, 0, 1000), (0, 0, 1), (0, 1, 2), (7, 12, 20), (0, 999, 1000), (3, 3, 9)]
)
def test_the_win_rate_interval_ends_where_the_score_test_rejects(record):
    losses, wins, n = record
    for limit, side in zip(win_rate_interval(*record), (1, -1), strict=True):
        lead = 2 * limit - 1
        grid = np.linspace(max(0, -lead), (1 - lead) / 2, 400_001)  # the chance of a loss, given the lead
        chances = np.maximum([grid, grid + lead, 1 - 2 * grid - lead], 1e-300)
        best = grid[np.argmax(np.array([losses, wins, n - wins - losses]) @ np.log(chances))]
        score = (wins - losses - n * lead) / np.sqrt(n * (2 * best + lead * (1 - lead)))
        assert score == pytest.approx(side * 1.959964, abs=1e-3)


def test_nemenyis_critical_difference_is_demsars():
    assert fo.critical_difference(k=4, n=14) == pytest.approx(2.569 * np.sqrt(20 / 84), abs=1e-3)
    q = stats.studentized_range.isf(0.1, 40, np.inf)
    assert fo.critical_difference(k=40, n=112, alpha=0.1) == pytest.approx(q * np.sqrt(40 * 41 / (12 * 112)))


def test_a_pair_that_its_own_record_does_not_bear_out():
    x = [[1, 2, 0]] * 58 + [[2, 1, 0]] * 42
    default, named = (fo.evaluate(long_frame(x), **LONG, **o) for o in ({}, {"posthoc": "conover"}))
    assert default.pairs.drop("significant").equals(named.pairs.drop("significant"))
    assert default.pairs["significant"].to_list() == [False, True, True]
    assert default.treatments["letters"].to_list() == ["a", "a", "b"]
    assert named.pairs["significant"].all()
    assert fo.friedman_test(x).pairs["significant"].all()
    for result in (default, named):
        assert "t1 is above t0 in 58 blocks, below in 42 and tied in 0." in result.tests["warnings"].item()


@pytest.mark.parametrize("n", [4, 10])
def test_well_separated_treatments_keep_all_their_pairs(n):
    x = np.tile(np.arange(8.0), (n, 1))
    x[0, 0] = x[0, 1] if n == 4 else 1.5  # so that Conover's test has a residual
    pairs = fo.evaluate(long_frame(x), **LONG).pairs
    assert pairs["significant"].sum() == (28 if n == 10 else 27)


def test_win_rates_and_medians():
    x = np.random.default_rng(1).normal(size=(40, 3))
    pair = fo.friedman_test(x, alpha=0.1).pairs.row(1, named=True)
    interval = stats.binomtest((x[:, 2] > x[:, 0]).sum(), 40).proportion_ci(0.9, "wilson")
    assert (pair["win_rate_low"], pair["win_rate_high"]) == pytest.approx(interval)
    assert fo.friedman_test([[1, 2], [1, 1], [1, 2], [3, 2]]).pairs["win_rate"].item() == 2.5 / 4
    frame = long_frame(np.vstack([x, [100, 100, np.nan]]))
    assert (
        fo.evaluate(frame, **GROUPED, medians=True).treatments["median"].to_list()
        == np.median(x, axis=0).tolist()
    )
    assert fo.evaluate(frame, **GROUPED).treatments["median"].null_count() == 3


@pytest.mark.parametrize("posthoc", ["conover", "wilcoxon"])
def test_letters_are_shared_exactly_by_those_that_do_not_differ(posthoc):
    rng = np.random.default_rng(3)
    cube = rng.normal(size=(60, 30, 7)) * rng.uniform(0.1, 3, (60, 1, 7)) + rng.normal(size=(60, 1, 7))
    result = fo.evaluate(long_frame(cube), **GROUPED, posthoc=posthoc)
    letters = {
        (g, arm): set(text) for g, arm, text in result.treatments.select("g", "treatment", "letters").rows()
    }
    for g, a, b, significant in result.pairs.select("g", "treatment_a", "treatment_b", "significant").rows():
        assert letters[g, a].isdisjoint(letters[g, b]) == significant
    assert all("a" in letters[row] for row in result.tests.select("g", "best_treatment").drop_nulls().rows())


def test_letters_of_arbitrary_graphs():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.random((50, 30, 30)) < rng.random((50, 1, 1)), 1)
    differ = upper | upper.swapaxes(1, 2)
    offsets, numbers = letter_sets(differ, np.tile(np.arange(30), (50, 1)))
    has = np.zeros((1500, numbers.max() + 1))
    has[np.repeat(np.arange(1500), np.diff(offsets)), numbers] = 1
    has = has.reshape(50, 30, -1)
    assert np.array_equal(has @ has.swapaxes(1, 2) == 0, differ)
    assert letter_names(54)[50:] == ["Y", "Z", "a1", "b1"]


def test_control_at_different_positions_and_absent():
    frame = messy_frame().filter((pl.col("g") != "group 0") | (pl.col("arm") != "t0"))
    frame = frame.filter((pl.col("g") != "group 2") | (pl.col("arm") != "t1"))
    result, everything = fo.evaluate(frame, **GROUPED, control="t1"), fo.evaluate(frame, **GROUPED).pairs
    expected = everything.filter((pl.col("treatment_a") == "t1") | (pl.col("treatment_b") == "t1"))
    assert result.pairs["p_value"].equals(expected["p_value"])
    assert set(result.pairs["treatment_a"]) == {"t1"}
    assert "no_control" in result.tests.filter(g="group 2")["warnings"].item()
