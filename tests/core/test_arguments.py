"""Options, and the errors for data that cannot be tested."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.options import Options
from tests.support import GROUPED, assert_identical, long_frame

FRAME = long_frame(np.random.default_rng(0).normal(size=(2, 10, 3)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alfa": 0.1}, "Did you mean 'alpha'"),
        ({"alpha": 0}, "alpha=0 must lie strictly"),
        ({"alpha": "0.05"}, "finite number"),
        ({"test": "anova"}, "'quade'"),
        ({"tie_correction": "no"}, "True or False"),
        ({"resamples": 0}, "resamples=0"),
        ({"treatments": "t0"}, "must be a list"),
        ({"treatments": ["t0", "t0"]}, "each once"),
        ({"treatments": ["t0", "T1"]}, r"\['T1'\], which no row"),
        ({"control": "zz"}, r"not among the treatments \['t0', 't1', 't2'\]"),
        ({"control": "t2", "treatments": ["t0", "t1"]}, "not among treatments"),
        ({"better": {"z": "lower"}}, "for each metric"),
        ({"alternative": "less"}, "set control"),
        ({"family": "g"}, "set adjust_groups"),
        ({"family": "unit", "adjust_groups": "bh"}, "neither a by column"),
        ({"test": "quade", "method": "exact"}, "monte_carlo"),
        ({"test": "skillings_mack", "posthoc": "nemenyi"}, "does not suit"),
        ({"test": "aligned_ranks", "posthoc": "exact"}, "does not suit"),
        ({"test": "durbin", "trend": "increasing"}, "Page"),
        ({"test": "durbin", "incomplete": "error"}, "incomplete blocks"),
        ({"planned_blocks": 10, "test": "quade"}, "planned_blocks needs"),
        ({"planned_blocks": 10, "posthoc": "dunn"}, "always-valid pairs"),
        ({"planned_blocks": 10, "method": "exact"}, "always-valid p-values"),
        ({"memory_limit": "lots"}, "2GiB"),
        ({"block": None}, "Missing: block"),
        ({"block": "g"}, "two roles"),
        ({"wide": ["a", "b"]}, "not both"),
    ],
)
def test_bad_options(arguments, message):
    with pytest.raises(fo.OptionError, match=message):
        fo.evaluate(FRAME, **GROUPED | arguments)


def test_options_survive_json():
    options = Options.of(
        {"treatments": [1, True, "x"], "better": {"y": "lower"}, "family": "g", "adjust_groups": "by"}
    )
    assert Options.of(json.loads(json.dumps(options.to_json()))) == options


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pl.concat([FRAME, FRAME[37]]), {}, "2 rows have arm='t1' in block unit=2 of group g=1.*aggregate"),
        (FRAME.with_row_index().drop("unit").rename({"index": "unit"}), {}, "not matched.*does not apply"),
        (FRAME.with_columns(unit="arm"), {}, "Duplicate cell.*not matched"),
        (
            FRAME.filter(pl.int_range(60) != 37),
            {"incomplete": "error"},
            "block unit=2 of group g=1 has no 'y' for arm='t1'",
        ),
        (FRAME.clear(), {}, "no rows"),
        (FRAME.with_columns(unit=None), {}, "null block"),
    ],
)
def test_bad_data(frame, options, message):
    with pytest.raises(fo.DataError, match=message):
        fo.evaluate(frame, **GROUPED, **options)


def test_limits_come_with_the_swap_hint():
    frame = long_frame(np.zeros((1, 200_000, 3)))
    with pytest.raises(fo.DataError, match=r"200,000 treatments.*swapped"):
        fo.evaluate(frame, value="y", treatment="unit", block="arm")
    frame = long_frame(np.zeros((5, 2, 3000)))
    with pytest.raises(fo.DataError, match=r"22,492,500 pairs.*posthoc=None"):
        fo.evaluate(frame, **GROUPED)
    assert fo.evaluate(frame, **GROUPED, posthoc=None).treatments.height == 15_000


def test_a_thousand_treatments():
    result = fo.friedman_test(np.random.default_rng(0).normal(size=(120, 1000)) + np.linspace(0, 3, 1000))
    assert (result.pairs.height, result.significant) == (499_500, True)


def test_treatments_choose_and_order():
    result = fo.evaluate(FRAME, **GROUPED, treatments=["t2", "t0"])
    assert result.treatments["treatment"].to_list() == ["t2", "t0"] * 2
    assert result.info.rows_ignored == {"other_treatment": 20}
    assert result.tests.equals(fo.evaluate(FRAME.filter(pl.col("arm") != "t1"), **GROUPED).tests)
    lacking = FRAME.filter((pl.col("arm") != "t2") | (pl.col("g") == 0))
    statuses = fo.evaluate(lacking, **GROUPED, treatments=["t0", "t1", "t2"]).tests["status"]
    assert statuses.to_list() == ["ok", "no_complete_blocks"]


@pytest.mark.parametrize(
    ("labels", "texts", "control"),
    [
        (pl.Series([2, 10, 100]), ["2", "10", "100"], "10"),
        (pl.Series([0.5, 1.0, 2.0]), ["0.5", "1.0", "2.0"], 1),
        (
            pl.Series([date(2026, 1, d) for d in (1, 2, 3)]),
            ["2026-01-01", "2026-01-02", "2026-01-03"],
            date(2026, 1, 2),
        ),
        (pl.Series(["z", "m", "a"], dtype=pl.Enum(["z", "m", "a"])), ["z", "m", "a"], "m"),
        (pl.Series(["c", "b", "a"], dtype=pl.Categorical).reverse(), ["a", "b", "c"], "b"),
    ],
)
def test_treatments_sort_by_their_type(labels, texts, control):
    frame = FRAME.with_columns(arm=labels.gather(np.arange(60) % 3)).reverse()
    result = fo.evaluate(frame, **GROUPED, control=control)
    assert result.treatments["treatment"].to_list() == texts * 2
    assert result.pairs["p_value"].equals(fo.evaluate(FRAME, **GROUPED, control="t1").pairs["p_value"])


def test_null_keys_are_counted_and_warned_of():
    extra = pl.DataFrame({"g": [0, 0, 1], "unit": [None, None, 3], "arm": ["t0", None, None], "y": [1.0] * 3})
    with pytest.warns(fo.FriedmanWarning, match="Ignored [12] of 63 rows"):
        result = fo.evaluate(pl.concat([FRAME, extra]), **GROUPED)
    assert result.info.rows_ignored == {"null_block": 2, "null_treatment": 1}
    assert_identical(result, fo.evaluate(FRAME, **GROUPED))
