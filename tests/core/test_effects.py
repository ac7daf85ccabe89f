"""The numbers, verdicts and decisions of `effects`."""

from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

import friedman_ops as fo
from tests.gate_cases import repeated
from tests.support import GROUPED, LONG, assert_identical, long_frame, messy_frame

RNG = np.random.default_rng(0)
NOISE = np.tile([1.0, -1.0], 100)


def effect(a, b, **options):
    frame = pl.DataFrame({"a": a, "b": b})
    return fo.evaluate(frame, wide=["a", "b"], **{"control": "a"} | options).effects.row(0, named=True)


@pytest.mark.parametrize("test", ["friedman", "skillings_mack"])
@pytest.mark.parametrize("centre", [30, -30])
def test_numbers_equal_scipys_and_the_definitions(centre, test):
    rng = np.random.default_rng(1)
    x = (rng.normal(centre, 6, (60, 1)) + rng.normal(size=(60, 3)) * 2 + [0, 1, -1]).round()
    x[rng.random(x.shape) < 0.05] = np.nan
    effects = fo.evaluate(long_frame(x), **LONG, control="t1", better="lower", test=test).effects
    assert effects.select("treatment_a", "treatment_b").rows() == [("t1", "t0"), ("t1", "t2")]
    assert effects["p_adjusted"].to_list() == pytest.approx(
        multipletests(effects["p_value"], method="holm")[1]
    )
    for row, column in zip(effects.rows(named=True), (0, 2), strict=True):
        used = ~np.isnan(x[:, [1, column]]).any(axis=1)
        a, b, n = x[used, 1], x[used, column], used.sum()
        d, t = b - a, stats.t.isf(0.05 / 4, n - 1)
        assert [row[f"n_{k}"] for k in ("better", "worse", "tied")] == [sum(d < 0), sum(d > 0), sum(d == 0)]
        assert row["p_value"] == pytest.approx(stats.binomtest(sum(d > 0), sum(d != 0)).pvalue)
        assert (row["mean_a"], row["mean_b"]) == pytest.approx((a.mean(), b.mean()))

        def half_width(values, d=d, n=n, t=t):
            return t * np.sqrt((values.var() * n + 3 * abs(d).max() ** 2) / (n - 1) / n)

        assert (row["difference_low"], row["difference_high"]) == pytest.approx(
            d.mean() + half_width(d) * np.array([-1, 1])
        )
        assert row["relative_difference"] == pytest.approx(d.mean() / abs(a.mean()))
        for name, side in (("relative_low", 1), ("relative_high", -1)):
            rest = d - row[name] * a * np.sign(centre)  # at Fieller's limit, its interval just reaches zero
            assert rest.mean() == pytest.approx(side * half_width(rest))


def test_the_interval_for_daily_looks():
    d = RNG.normal(size=300)
    row = effect(np.zeros(300), d, planned_blocks=1000)
    rho = 1000 / optimize.brentq(lambda x: x - np.log1p(x) - 2 * np.log(20), 1, 100)
    s = np.sqrt((d.var() * 300 + 3 * abs(d).max() ** 2) / 299)
    half = s * np.sqrt((300 + rho) * np.log((300 + rho) / (rho * 0.05**2))) / 300
    assert row["difference_high"] - row["difference"] == pytest.approx(half)
    assert (row["relative_difference"], row["relative_low"]) == (None, None)


def test_a_third_treatment_changes_nothing():
    x = RNG.normal(size=(50, 3)) * [1, 1, 9]
    with_third, alone = (fo.evaluate(long_frame(own), **LONG, adjust=None).effects for own in (x, x[:, :2]))
    assert with_third.head(1).equals(alone)


@pytest.mark.parametrize(
    ("d", "margin", "verdict"),
    [
        (NOISE + 0.5, None, "better"),  # only the mean shows it
        (np.r_[np.ones(199), 150], None, "better"),  # the counts do, and the mean confirms them
        (np.tile([1.0, 1, 1, -2.9], 50), None, "inconclusive"),  # a level mean does not
        (np.tile([1.0, 1, 1, -3.1], 50), None, "inconclusive"),  # the mean is against the counts
        (np.tile([1.0, 1, 1, -9], 50), None, "mixed"),
        (np.tile([-1.0, -1, -1, 9], 50), None, "mixed"),
        (np.tile([-1.0, -1, -1, 3.1], 50), None, "worse"),
        (NOISE, None, "inconclusive"),
        (NOISE + 0.5, 0.1, "better"),
        (np.tile([1.0, 1, 1, -2.9], 50), 0.1, "inconclusive"),
        (NOISE, 0.3, "no_worse"),
        (NOISE, 0.1, "inconclusive"),
        (NOISE - 0.5, 1, "no_worse"),
        (NOISE - 0.5, 0.5, "inconclusive"),
        (NOISE - 0.5, 0.2, "worse"),
        (NOISE - 0.5, "1%", "no_worse"),
        (NOISE - 0.5, "0.2%", "worse"),
        (np.tile([1.0, 1, 1, -9], 50), 3, "no_worse"),
        (np.tile([1.0, 1, 1, -9], 50), 1.5, "mixed"),
        (np.tile([1.0, 1, 1, -9], 50), 0.5, "worse"),
        (np.ones(5), None, "untestable"),
    ],
)
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_verdicts(d, margin, verdict, better):
    row = effect(
        np.full(len(d), 100.0), 100 + (d if better == "higher" else -d), better=better, margin=margin
    )
    assert row["verdict"] == verdict
    assert row["reason"].endswith(f"({better} is better).")


def test_identical_treatments_clear_a_margin_only_where_the_metric_has_a_scale():
    assert effect([1] * 400, [1] * 400, margin=0.01)["verdict"] == "no_worse"
    assert effect([1] * 300, [1] * 300, margin=0.01)["verdict"] == "inconclusive"
    assert effect([7] * 400, [7] * 400, margin=9)["verdict"] == "inconclusive"
    spread = effect([2, 12] * 50, [2, 12] * 50)
    assert spread["difference_high"] == pytest.approx(stats.t.isf(0.025, 99) * np.sqrt(300 / 99 / 100))


def test_a_large_loss_is_worse_even_where_the_controls_mean_may_be_zero():
    errors = np.arange(1000)
    for control in (errors < 0, errors < 2):
        row = effect(control, errors < 300, better="lower", margin="10%")
        assert (row["relative_high"], row["verdict"]) == (None, "worse")


def test_what_counts_as_no_difference():
    assert effect([0.1 + 0.2] * 20, [0.3] * 20)["n_tied"] == 20
    row = effect([1.0] * 20, [1.05, 2] * 10, tie_tolerance=0.1)
    assert (row["n_tied"], row["difference"], row["mean_b"]) == (10, 0.5, pytest.approx(1.525))
    for large in (2**62, Decimal(10**30)):
        frame = pl.DataFrame(
            {"a": [large] * 20, "b": [large + 1 if large == 2**62 else Decimal(10**30 + 1)] * 20}
        )
        row = fo.evaluate(frame, wide=["a", "b"]).effects.row(0, named=True)
        assert (row["n_better"], row["difference"]) == (20, 1)


def test_the_counts_alone_judge_categories_and_infinities():
    grades = pl.Enum(["poor", "fair", "good"])
    a, b = pl.Series(["fair"] * 30, dtype=grades), pl.Series(["good"] * 30, dtype=grades)
    assert (effect(a, b)["verdict"], effect(a, b)["difference"], effect(a, b)["mean_a"]) == (
        "better",
        None,
        None,
    )
    assert (effect(a, b, margin=1)["verdict"], effect(b, a, margin=1)["verdict"]) == ("inconclusive", "worse")
    steady, timeouts = [10.0] * 30, [9.0] * 28 + [np.inf] * 2
    row = effect(steady, timeouts, better="lower")
    assert (row["verdict"], row["mean_a"], row["difference_low"]) == ("inconclusive", None, None)
    assert effect([*steady[2:], np.inf, np.inf], timeouts, better="lower")["verdict"] == "better"


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_whose_squares_leave_the_doubles_get_no_interval(scale):
    row = effect(NOISE * scale, (NOISE + 1) * scale)
    assert (row["difference_low"], row["verdict"]) == (None, "better")


@pytest.mark.parametrize("test", ["friedman", "skillings_mack", "prentice"])
def test_uneven_missing_concerns_the_two_treatments(test):
    x = RNG.normal(size=(200, 3))
    x[:40, 2] = np.nan
    effects = fo.evaluate(long_frame(x), **LONG, control="t0", test=test).effects
    assert ["missing more often" in reason for reason in effects["reason"]] == [False, True]
    assert (effects["verdict"] == "untestable").to_list() == [False, True]


def test_a_group_without_usable_blocks_has_a_row():
    effects = fo.evaluate(long_frame([[[1, 2], [1, 2]], [[1, np.nan], [np.nan, 2]]]), **GROUPED).effects
    assert effects.select("g", "n_blocks", "p_value", "verdict").row(1) == (1, 0, None, "untestable")


@pytest.mark.parametrize(
    ("k", "options", "rows"),
    [
        (10, {}, 45),
        (11, {}, 0),
        (11, {"effects": True}, 55),
        (11, {"control": "t03"}, 10),
        (3, {"posthoc": None}, 0),
        (3, {"posthoc": None, "effects": True}, 3),
        (3, {"effects": False}, 0),
    ],
)
def test_when_the_table_is_filled(k, options, rows):
    assert fo.evaluate(long_frame(RNG.normal(size=(12, k))), **LONG, **options).effects.height == rows


def test_rows_follow_those_of_pairs():
    frame = messy_frame().with_columns(z=-pl.col("y"))
    for control in (None, "t2"):
        result, keys = (
            fo.evaluate(frame, **GROUPED | {"value": ["z", "y"]}, control=control, test="skillings_mack"),
            ["g", "metric", "treatment_a", "treatment_b"],
        )
        effects = result.effects.filter(pl.col("n_blocks") > 0)
        assert effects.select(keys).equals(result.pairs.select(keys))
        rates = (effects["n_better"] + effects["n_tied"] / 2) / effects["n_blocks"]
        assert rates.to_list() == pytest.approx(result.pairs["win_rate"].to_list())


@pytest.mark.parametrize("options", [{}, {"test": "prentice"}, {"test": "skillings_mack", "control": "t05"}])
def test_merging_parts_with_other_treatments(options):
    """One group grows past ten treatments, and so loses its effects."""
    frame = long_frame(RNG.normal(size=(2, 30, 11)).round(1)).with_columns(part=pl.col("unit") % 3)
    frame = frame.filter(
        pl.col("arm") != pl.format("t0{}", pl.col("part") * 5), (pl.col("g") == 0) | (pl.col("arm") < "t07")
    )
    parts = [fo.summarize(part, **GROUPED, **options) for part in frame.partition_by("part")]
    assert_identical(fo.merge(parts).evaluate(), fo.evaluate(frame, **GROUPED, **options))


def test_the_family_of_adjust_groups_is_all_its_pairs():
    frame = long_frame(RNG.normal(size=(4, 40, 3)) + np.array([0, 0.5, 1]))
    effects = fo.evaluate(frame, **GROUPED, control="t0", adjust_groups="bh").effects
    assert effects["p_adjusted"].to_list() == pytest.approx(
        multipletests(effects["p_value"], method="fdr_bh")[1]
    )
    plain = fo.evaluate(frame, **GROUPED, control="t0", adjust=None, alpha=0.05 / 8).effects
    assert effects["difference_low"].to_list() == pytest.approx(plain["difference_low"].to_list())


def test_a_by_column_with_the_name_of_a_column():
    frame = long_frame(RNG.normal(size=(2, 30, 2))).with_columns(by_margin=1).rename({"g": "margin"})
    result = fo.evaluate(frame, **LONG, by=["margin", "by_margin"], control="t0", better="higher")
    assert (result.tests.columns[0], result.effects.columns[:2]) == ("margin", ["by_by_margin", "by_margin"])
    assert result.check("t1", groups={"margin": 1}).table["by_by_margin"].to_list() == [1]


WIN, SAME, SLIGHT_LOSS = NOISE + 0.5, NOISE, NOISE - 0.155


@pytest.mark.parametrize(
    ("primary", "guardrail", "options", "decision"),
    [
        (WIN, SAME, {}, "ship"),
        (SAME, WIN, {}, "continue"),
        (WIN, -WIN, {}, "stop"),
        (WIN, SLIGHT_LOSS, {}, "investigate"),  # worse, but not once two metrics are allowed for
        (WIN, np.tile([1.0, 1, 1, -9], 50), {}, "investigate"),
        (WIN, np.where(np.arange(200) < 50, np.nan, SAME), {}, "investigate"),
        (WIN[:4], SAME[:4], {}, "continue"),
        (WIN, SAME, {"margin": {"z": 0.05}}, "continue"),
        (WIN, SLIGHT_LOSS, {"margin": {"z": 0.5}}, "ship"),
        (WIN, SAME, {"planned_blocks": 201}, "continue"),
        (WIN, SAME, {"planned_blocks": 200}, "ship"),
        (WIN, SAME, {"planned_blocks": 400, "margin": {"z": 0.5}}, "ship"),
    ],
)
def test_decisions(primary, guardrail, options, decision):
    y, z = (long_frame(np.c_[np.zeros(len(d)), d]) for d in (primary, guardrail))
    result = fo.evaluate(
        y.with_columns(z=z["y"]), **LONG | {"value": ["y", "z"]}, control="t0", primary="y", **options
    )
    assert result.effects["decision"].to_list() == [decision] * 2


def test_each_candidate_of_each_group_has_its_own_decision():
    zero = np.zeros(200)
    frame = long_frame([np.c_[zero, WIN, -WIN], np.c_[zero, SAME, WIN]])
    effects = fo.evaluate(frame, **GROUPED, control="t0", primary="y").effects
    assert effects["decision"].to_list() == ["ship", "stop", "continue", "ship"]
    assert fo.evaluate(frame, **GROUPED, control="t0").effects["decision"].null_count() == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": -1}, "without a sign"),
        ({"margin": "two percent"}, "'2%'"),
        ({"margin": float("nan")}, "without a sign"),
        ({"margin": "2%"}, "set control"),
        ({"primary": "value"}, "set control"),
        ({"primary": "latency", "control": "control"}, "not among the metrics"),
        ({"margin": 1, "effects": False}, "effects=False"),
        ({"margin": 1, "posthoc": None}, "posthoc=None"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fo.OptionError, match=message):
        fo.evaluate(repeated((9, (1, 2))), wide=["control", "candidate"], **options)


def test_a_mapping_may_name_other_metrics_unless_it_looks_misspelt():
    frame, roles = long_frame(np.c_[SAME, WIN]).rename({"y": "latency"}), LONG | {"value": "latency"}
    result = fo.evaluate(
        frame, **roles, better={"latency": "lower", "clicks": "higher"}, margin={"clicks": 1}
    )
    assert result.effects.select("better", "margin").row(0) == ("lower", None)
    with pytest.warns(fo.FriedmanWarning, match="Did you mean 'latency'"):
        fo.evaluate(frame, **roles, margin={"latancy": 1})
