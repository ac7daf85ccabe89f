"""Several rows in a cell: Prentice's test, and the warning for aggregates."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import friedman_ops as fo
from tests.support import GROUPED, LONG, REFERENCE, assert_identical, long_frame, needs_reference

POPCORN = [5.5, 5.5, 6, 6.5, 7, 7, 4.5, 4.5, 4, 5, 5.5, 5, 3.5, 4, 3, 4, 5, 4.5]  # Hogg and Ledolter (1987)


def replicated(counts, draw):
    """`counts` is shaped (groups, blocks, treatments). `draw` gives values for the rows' cells."""
    cells = np.repeat(np.arange(counts.size), counts.ravel())
    g, unit, arm = np.unravel_index(cells, counts.shape)
    return pl.DataFrame({"g": g, "unit": unit, "arm": arm, "y": draw(unit, arm).astype(float)})


def uneven(seed=0, groups=3):
    rng = np.random.default_rng(seed)
    frame = replicated(rng.poisson([1, 2, 3, 1], (groups, 25, 4)), lambda unit, arm: rng.poisson(2 + arm / 3))
    return frame.with_columns(y=pl.when(pl.Series(rng.random(frame.height) > 0.05)).then("y"))


def test_matlabs_popcorn():
    frame = pl.DataFrame({"y": POPCORN, "arm": np.repeat([1, 2, 3], 6), "unit": [1, 1, 1, 2, 2, 2] * 3})
    tests = fo.evaluate(frame, **LONG, test="prentice").tests
    assert tests.select("statistic", "p_value", "warnings").row(0) == (
        pytest.approx(13.7586207),
        pytest.approx(0.00102885335),
        None,
    )


@needs_reference
def test_incomplete_blocks_with_ties_equal_coin():
    case = json.loads((REFERENCE / "more_cases.json").read_text())["skillings_mack_tie_corrected"]
    result = fo.friedman_test(case["x"], test="prentice")
    assert {"statistic": result.statistic, "p": result.p_value} == pytest.approx(case["tie_corrected"])
    assert fo.friedman_test(case["x"], test="skillings_mack").statistic == pytest.approx(case["published"])


def test_it_is_friedmans_test_on_plain_data_and_skillings_macks_without_ties():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 4)) + np.arange(4) / 4
    for data, other in (
        (x.round(), "friedman"),
        (np.where(rng.random(x.shape) < 0.2, np.nan, x), "skillings_mack"),
    ):
        ours, theirs = (fo.friedman_test(data, test=test) for test in ("prentice", other))
        assert (ours.statistic, ours.p_value) == pytest.approx((theirs.statistic, theirs.p_value))
        for column in ("p_value", "mean_rank_difference"):
            assert ours.pairs[column].to_list() == pytest.approx(theirs.pairs[column].to_list())


def test_it_follows_its_definition():
    frame = uneven(groups=1)
    totals, covariance = np.zeros(4), np.zeros((4, 4))
    for block in frame.drop_nulls().partition_by("unit"):
        if (size := block.height) > 1:
            scores = (stats.rankdata(block["y"]) - (size + 1) / 2) * np.sqrt(12 / (size + 1))
            counts = np.bincount(block["arm"], minlength=4)
            totals += np.bincount(block["arm"], scores, 4)
            covariance += scores.var(ddof=1) * (np.diag(counts) - np.outer(counts, counts) / size)
    result, inverse = fo.evaluate(frame, **LONG, test="prentice", posthoc="dunn"), np.linalg.pinv(covariance)
    assert result.tests["statistic"].item() == pytest.approx(totals @ inverse @ totals)
    contrast = np.array([-1, 1, 0, 0])
    assert result.pairs["statistic"][0] == pytest.approx(
        contrast @ inverse @ totals / np.sqrt(contrast @ inverse @ contrast)
    )
    on_means = fo.evaluate(frame, **LONG, test="skillings_mack", aggregate="mean")
    assert result.effects.equals(on_means.effects)


def test_order_and_splitting_change_no_bit():
    frame = uneven()
    parts = (
        frame.sample(fraction=1, shuffle=True, seed=0)
        .with_columns(part=pl.col("unit") % 4)
        .partition_by("part")
    )
    for options in ({"test": "prentice"}, {"aggregate": "median"}):
        merged = fo.merge([fo.summarize(part, **GROUPED, **options) for part in parts])
        assert_identical(merged.evaluate(), fo.evaluate(frame, **GROUPED, **options))
    resampled = [
        fo.evaluate(own, **GROUPED, test="prentice", method="monte_carlo")
        for own in (frame, pl.concat(parts))
    ]
    assert_identical(*resampled)
    tests = resampled[0].tests
    assert tests["p_value"].to_list() == pytest.approx(tests["p_chi2"].to_list(), abs=0.02)


def test_categories_ties_and_groups_without_blocks():
    frame = uneven(groups=1).with_columns(pl.col("y").clip(0, 2))
    grades = frame.with_columns(
        pl.col("y").replace_strict([0, 1, 2], ["c", "b", "a"], return_dtype=pl.Enum(["c", "b", "a"]))
    )
    numbers, words = (fo.evaluate(own, **LONG, test="prentice").tests for own in (frame, grades))
    assert numbers.equals(words)
    odd = pl.concat(
        [frame.with_columns(y=1.0), frame.with_columns(g=pl.col("g") + 1, y=pl.lit(None, pl.Float64))]
    )
    tests = fo.evaluate(odd, **GROUPED, test="prentice").tests
    assert tests.select("status", "p_value").rows() == [("all_tied", 1), ("no_complete_blocks", None)]


@pytest.mark.parametrize("values", ["clicks", "five-point", "log-normal"])
@pytest.mark.parametrize("rows", [(2, 1), (1, 2, 4)], ids=str)
@pytest.mark.simulation
def test_level_and_power_with_uneven_replicates_missing_cells_and_ties(rows, values):
    rng, trials = np.random.default_rng(1), 3000
    base = rng.uniform(0.5, 1.5, 60)

    def rate(lift):
        def draw(unit, arm):
            size = base[unit] * (1 + lift * (arm == 1))
            if values == "log-normal":
                return rng.lognormal(size, 1)
            return rng.binomial(*((1, size * 0.15) if values == "clicks" else (4, size * 0.3)))

        frame = replicated(rng.poisson(rows, (trials if not lift else 300, 60, len(rows))), draw)
        return fo.evaluate(frame, **GROUPED, test="prentice", posthoc=None).tests["significant"].mean()

    level, power = rate(0), rate(1)
    print(rows, values, f"level {level:.3f}, power {power:.2f}")
    assert level == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / trials))
    assert power > 0.3


def clicks(counts):
    rng = np.random.default_rng(2)
    return replicated(counts, lambda unit, arm: rng.random(len(arm)) < 0.1)


def warned(result):
    return result.tests["warnings"].fill_null("").str.contains("uneven_replicates").mean()


def test_two_rows_against_one_with_no_real_difference():
    frame = clicks(np.broadcast_to([2, 1], (300, 1000, 2)))
    means, prentice = (
        fo.evaluate(frame, **GROUPED, aggregate="mean"),
        fo.evaluate(frame, **GROUPED, test="prentice"),
    )
    assert means.tests["significant"].mean() > 0.95
    assert (warned(means), warned(prentice)) == (1, 0)
    assert "0 tends to have more rows in a block than 1" in means.tests["warnings"][0]
    assert prentice.tests["significant"].mean() < 0.09
    for result in (means, prentice):  # only the interval speaks
        assert (result.effects["verdict"] == "inconclusive").mean() > 0.91
    few = frame.filter(pl.col("g") < 3)
    for aggregate in ("median", "min", "max"):
        assert set(fo.evaluate(few, **GROUPED, aggregate=aggregate).effects["verdict"]) == {"untestable"}
    assert warned(fo.evaluate(few, **GROUPED, aggregate="sum")) == 0


@pytest.mark.parametrize(("means", "least", "most"), [((1, 1, 1), 0, 0.005), ((1, 1, 1.6), 0.95, 1)])
def test_the_warning_needs_counts_that_depend_on_the_treatment(means, least, most):
    rng = np.random.default_rng(3)
    counts = 1 + rng.poisson(rng.lognormal(0, 0.7, (1000, 200, 1)) * means)
    assert least <= warned(fo.evaluate(clicks(counts), **GROUPED, aggregate="mean", posthoc=None)) <= most


def test_options_that_do_not_apply():
    for options in (
        {"aggregate": "mean"},
        {"tie_correction": False},
        {"method": "exact"},
        {"planned_blocks": 9},
    ):
        with pytest.raises(fo.OptionError, match="prentice"):
            fo.evaluate(long_frame(np.eye(3)), **LONG, test="prentice", **options)
