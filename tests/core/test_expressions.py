"""The Polars expressions, in every context."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal, assert_series_equal

import friedman_ops as fo
from friedman_ops import expressions
from tests.support import GROUPED, long_frame, messy_frame

FRAME = messy_frame()
KEYS = {"treatment": "arm", "block": "unit"}


@pytest.fixture(params=["eager", "in-memory", "streaming"])
def run(request):
    if request.param == "eager":
        return lambda frame, query: query(frame)
    return lambda frame, query: query(frame.lazy()).collect(engine=request.param)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"test": "quade", "better": "lower"},
        {"method": "monte_carlo", "resamples": 99, "trend": "increasing"},
        {"planned_blocks": 30, "treatments": ["t1", "t0"]},
    ],
)
def test_agg_over_and_select_equal_evaluate(run, options):
    expected = fo.evaluate(FRAME, **GROUPED, **options, posthoc=None).tests.drop("metric")
    test = fo.friedman("y", **KEYS, **options).alias("r")
    grouped = run(FRAME, lambda frame: frame.group_by("g").agg(test).unnest("r").sort("g"))
    assert_frame_equal(grouped, expected, check_exact=True)
    windowed = run(FRAME, lambda frame: frame.select("g", test.over("g")).unnest("r"))
    assert windowed["g"].equals(FRAME["g"])
    assert_frame_equal(windowed.unique().sort("g"), expected, check_exact=True)
    alone = run(FRAME.filter(g="group 0"), lambda frame: frame.select(test).unnest("r"))
    assert_frame_equal(alone, expected.head(1).drop("g"), check_exact=True)


def test_wide_with_expressions_and_mixed_types(run):
    cube = np.random.default_rng(0).integers(0, 9, (4, 20, 3))
    wide = long_frame(cube).pivot("arm", index=["g", "unit"], values="y").cast({"t1": pl.Int8})
    test = fo.friedman_wide("t0", "t1", pl.col("t2") * 1).alias("r")
    grouped = run(wide, lambda frame: frame.group_by("g").agg(test).unnest("r").sort("g"))
    assert_frame_equal(grouped, fo.evaluate(long_frame(cube), **GROUPED, posthoc=None).tests.drop("metric"))


def test_block_rank_equals_polars_rank(run):
    frame = FRAME.with_columns(
        y=pl.when(pl.col("y") > 2).then(None).when(pl.col("y") < -1).then(np.nan).otherwise("y")
    )
    expected = frame.select(pl.col("y").fill_nan(None).rank().over("g", "unit").cast(pl.Float64))
    assert_frame_equal(run(frame, lambda f: f.select(fo.block_rank("y", block=["g", "unit"]))), expected)
    rank = fo.block_rank(pl.col("y"), block="unit")
    assert_frame_equal(run(frame, lambda f: f.select(rank.over("g"))), expected)
    lists = run(frame, lambda f: f.group_by("g").agg(rank).sort("g"))
    assert_frame_equal(lists, expected.with_columns(frame["g"]).group_by("g").agg("y").sort("g"))


def test_block_rank_of_one_huge_block_and_of_a_null_block():
    values = pl.Series("y", np.random.default_rng(0).integers(0, 999, 200_000) + 2**62)
    ranks = values.to_frame().with_columns(unit=1).select(fo.block_rank("y", block="unit")).to_series()
    assert_series_equal(ranks, values.rank().cast(pl.Float64))
    frame = pl.DataFrame({"unit": [None, 1, 1, 1], "y": [1.0, 1.0, 1.05, 2.0]})
    assert frame.select(fo.block_rank("y", block="unit", tie_tolerance=0.1))["y"].to_list() == [
        None,
        1.5,
        1.5,
        3,
    ]


def test_many_groups_take_few_python_calls(run, monkeypatch):
    calls, real = [], expressions.sum_groups
    monkeypatch.setattr(expressions, "sum_groups", lambda *arguments: calls.append(1) or real(*arguments))
    frame, test = long_frame(np.random.default_rng(0).normal(size=(3000, 20, 3))), fo.friedman("y", **KEYS)
    run(frame, lambda f: f.group_by("g").agg(test))
    run(frame, lambda f: f.select(test.over("g")))
    assert 2 <= len(calls) < 100


def test_empty_input(run):
    test = fo.friedman("y", **KEYS)
    assert run(FRAME.clear(), lambda f: f.group_by("g").agg(test)).height == 0
    assert run(FRAME.clear(), lambda f: f.select(test)).item()["status"] == "too_few_treatments"
    assert run(FRAME.clear(), lambda f: f.select(fo.block_rank("y", block="unit"))).height == 0


def test_column_names_are_text():
    frame = FRAME.filter(g="group 0")
    odd = frame.rename({"y": "*", "arm": "^a.*$", "unit": "value"})
    result = odd.select(r=fo.friedman("*", treatment="^a.*$", block="value"))
    assert result.equals(frame.select(r=fo.friedman("y", **KEYS)))


def test_errors(run):
    with pytest.raises(fo.DataError, match="Duplicate cell"):
        run(FRAME, lambda f: f.select(fo.friedman("y", **KEYS)))
    with pytest.raises(fo.SchemaError, match="text"):
        run(FRAME, lambda f: f.select(fo.friedman("g", **KEYS)))
    with pytest.raises(fo.OptionError, match="one value for each row"):
        run(FRAME, lambda f: f.group_by("g").agg(fo.friedman(pl.col("y").head(2), **KEYS)))
    with pytest.raises(fo.OptionError, match="'posthoc' is not an option here"):
        fo.friedman("y", **KEYS, posthoc="dunn")


def test_an_unmatched_group_is_named_but_fails_nothing():
    frame = pl.DataFrame({"unit": [1, 2, 3, 4], "arm": list("abab"), "y": [1, 2, 3, 4]})
    result = frame.select(fo.friedman("y", **KEYS)).item()
    assert (result["status"], result["p_value"]) == ("no_complete_blocks", None)
    assert result["warnings"].startswith("not_matched")


WIDE = (
    long_frame(np.random.default_rng(1).integers(0, 9, (3, 12, 3)))
    .pivot("arm", index=["g", "unit"], values="y")
    .rename({"t0": "ctl", "t1": "v1", "t2": "v2"})
)


@pytest.mark.parametrize(
    "columns",
    [
        (pl.selectors.starts_with("v"), "ctl"),
        (pl.col("^v.*$"), "ctl"),
        ("^v.*$", "ctl"),
        (pl.col("v1", "v2") * 1, "ctl"),
        ("v1", "v2", pl.selectors.float()),
        (pl.col("v1", "v2", "ctl"),),
    ],
)
def test_selectors_and_patterns_expand_into_one_test(run, columns):
    def tests(*given):
        test = fo.friedman_wide(*given, trend="increasing")
        return run(WIDE, lambda frame: frame.group_by("g").agg(test).sort("g"))

    assert_frame_equal(tests(*columns), tests("v1", "v2", "ctl"), check_exact=True)
    assert tests(*columns).unnest("v1")["n_treatments"].to_list() == [3, 3, 3]


def test_a_column_named_like_a_pattern_wins():
    odd = WIDE.with_columns(pl.col("ctl").alias("^v.*$"), pl.col("v2").alias("^($"))
    result = odd.select(r=fo.friedman_wide("^v.*$", "^($"))
    assert result.equals(WIDE.select(r=fo.friedman_wide("ctl", "v2")))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ((pl.selectors.starts_with("x"), "ctl", "v1"), "matches no column"),
        ((pl.selectors.starts_with("c"),), r"two or more columns.*\['ctl'\]"),
        ((pl.selectors.starts_with("v"), pl.col("v1") + 1), "two treatments named 'v1'"),
    ],
)
def test_selections_that_make_no_test(columns, message):
    with pytest.raises(fo.OptionError, match=message):
        WIDE.select(fo.friedman_wide(*columns))
