"""`result.check`."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.judging import doubts
from friedman_ops.judging.rejudging import distrust
from tests.gate_cases import GATE_CASES
from tests.support import GROUPED, LONG, long_frame

# t1 is clearly above t0, and t2 is like t0.
SHIFTED = long_frame(np.random.default_rng(1).normal(size=(80, 3)) + np.array([10, 12, 10]))
both_forms = pytest.mark.parametrize("effects", [None, False], ids=["effects", "pairs"])


def evaluate(frame=SHIFTED, **options):
    return fo.evaluate(frame, **LONG | {"better": "higher"} | options)


def verdicts(result, candidate="t1", control="t0", **more):
    return result.check(candidate, control, **more).table["verdict"].to_list()


@pytest.mark.parametrize("name", GATE_CASES)
def test_cases_that_ranks_get_wrong(name):
    case = GATE_CASES[name]
    check = fo.evaluate(case.frame, **case.arguments).check(
        "candidate", require=case.require, margin=case.margin
    )
    assert (check.outcome, check.table["verdict"].item()) == (case.outcome, case.verdict)
    assert bool(check) is check.passed is (case.outcome == "pass")
    assert f"{case.verdict} against control" in str(check)


@pytest.mark.parametrize(
    "name", ["loses_most_blocks", "loses_two_in_three", "early_total_defeat", "omnibus_veto"]
)
def test_without_effects_a_win_rate_that_shows_the_opposite_never_passes(name):
    case = GATE_CASES[name]
    result = fo.evaluate(case.frame, **case.arguments, effects=False, posthoc="conover")
    assert result.check("candidate", require=case.require).outcome == "fail"
    with pytest.raises(fo.OptionError, match="Evaluate again"):
        result.check("candidate", margin=1)


@both_forms
@pytest.mark.parametrize("stored_control", [None, "t0", "t1"])
@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(("candidate", "control"), [("t1", "t0"), ("t0", "t1")])
def test_direction_follows_better_whichever_way_the_pair_is_stored(
    stored_control, better, candidate, control, effects
):
    result = evaluate(better=better, control=stored_control, effects=effects)
    expected = "better" if (candidate == "t1") == (better == "higher") else "worse"
    assert verdicts(result, candidate, control) == [expected]


def test_a_turned_row_is_the_row_of_the_other_control():
    turned, direct = (evaluate(control=own, adjust=None).check("t0", "t1").table for own in ("t0", "t1"))
    assert turned.drop("relative_low", "relative_high").equals(direct.drop("relative_low", "relative_high"))
    with pytest.raises(fo.OptionError, match="control='t1'"):
        evaluate(control="t0").check("t0", "t1", margin="2%")


def test_harmful_infinities_turn_with_the_row():
    frame = long_frame(np.c_[[9.0] * 28 + [np.inf] * 2, [10.0] * 30])
    assert verdicts(evaluate(frame, better="lower"), "t0", "t1") == ["inconclusive"]
    assert verdicts(evaluate(frame.with_columns(-pl.col("y")), better="lower"), "t1", "t0") == ["better"]


def test_requirements_and_margins_by_metric():
    frame = SHIFTED.with_columns(z="y")
    result = evaluate(
        frame,
        value=["y", "z"],
        better={"y": "higher", "z": "lower"},
        control="t0",
        primary="y",
        margin={"z": 3},
    )
    assert result.check("t1").table.equals(result.effects.filter(treatment_b="t1"))
    assert result.check("t1", require={"y": "better"}).passed
    assert result.check("t1", require="better").findings["outcome"].to_list() == ["pass", "inconclusive"]
    assert result.check("t1", margin={"y": 1}).passed
    tighter = result.check("t1", margin={"z": "5%"})
    assert (tighter.outcome, set(tighter.table["decision"])) == ("fail", {"investigate"})
    assert result.check("t1", margin=1, metrics="y").passed
    assert result.check("t2", margin=0.001).outcome == "inconclusive"


def test_a_pass_without_a_margin_says_what_it_does_not_show():
    check = evaluate().check("t2", "t0")
    assert check.passed
    assert "does not rule out harm (higher is better)" in str(check)


def test_a_direction_that_was_never_given_warns():
    with pytest.warns(fo.FriedmanWarning, match="better was not given"):
        fo.evaluate(SHIFTED, **LONG).check("t1", "t0")


@pytest.mark.parametrize(
    ("alternative", "better", "candidate", "require", "expected"),
    [
        ("greater", "higher", "t1", "better", "better"),
        ("greater", "lower", "t1", "not_worse", "worse"),
        ("less", "higher", "t1", "not_worse", "inconclusive"),
        ("less", "lower", "t1", "not_worse", "untestable"),  # t1 is far worse, and this test cannot see it
        ("greater", "higher", "t1", "not_worse", "untestable"),
        ("less", "higher", "t1", "better", "untestable"),
        ("greater", "higher", "t0", "not_worse", "worse"),
        ("less", "higher", "t0", "not_worse", "untestable"),
    ],
)
def test_one_sided_pairs_answer_for_one_side_and_effects_for_both(
    alternative, better, candidate, require, expected
):
    options, control = (
        {"control": "t0", "alternative": alternative, "better": better},
        {"t0": "t1", "t1": "t0"}[candidate],
    )
    assert verdicts(evaluate(**options, effects=False), candidate, control, require=require) == [expected]
    truth = "better" if (candidate == "t1") == (better == "higher") else "worse"
    assert verdicts(evaluate(**options), candidate, control, require=require) == [truth]


def with_group(other, **options):
    return evaluate(pl.concat([SHIFTED, other.with_columns(g=pl.lit(1, pl.Int64))]), by="g", **options)


@both_forms
@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (pl.col("arm") == "t0", "too_few_treatments"),
        (pl.col("arm") == pl.format("t{}", pl.col("unit") % 2), "no_complete_blocks|no usable block"),
        (pl.col("arm") != "t1", "t1 was not compared with t0"),
        (pl.col("unit") < 2, "too.few.blocks"),
        ((pl.col("arm") != "t1") | (pl.col("unit") < 40), "uneven_missing|missing more often"),
    ],
)
def test_a_group_that_cannot_answer_never_passes(rows, reason, effects):
    check = with_group(SHIFTED.filter(rows), effects=effects).check("t1", "t0")
    assert (check.outcome, check.table["verdict"].to_list()) == ("inconclusive", ["better", "untestable"])
    assert check.table["reason"].str.contains(reason)[1]


@both_forms
def test_uneven_missing_can_be_allowed(effects):
    result = with_group(SHIFTED.filter((pl.col("arm") != "t1") | (pl.col("unit") < 40)), effects=effects)
    assert verdicts(result, allow_uneven_missing=True) == ["better", "better"]


def test_a_pair_that_the_run_left_out_is_untestable():
    assert verdicts(evaluate(control="t2")) == ["untestable"]


@both_forms
@pytest.mark.parametrize("code", ["moving_window", "replaced_result", "effects_lost"])
def test_what_a_warehouse_finds_stops_the_gate(code, effects):
    result = distrust(with_group(SHIFTED, effects=effects), doubts.REGISTRY[code].warning("so."), {"g": "1"})
    assert verdicts(result, allow_uneven_missing=True) == ["better", "untestable"]
    assert distrust(result, doubts.REGISTRY[code].warning("so."), {"g": "1"}).tests["warnings"].to_list() == [
        None,
        f"{code}: so.",
    ]


def test_distrust_changes_the_decision():
    result = distrust(
        with_group(SHIFTED, control="t0", primary="y"), doubts.MOVING_WINDOW.warning("so."), {"g": "1"}
    )
    assert result.effects["decision"].to_list() == ["ship", "continue", "investigate", "investigate"]


@both_forms
def test_max_age_is_judged_on_the_newest_data(effects):
    result = evaluate(control="t0", effects=effects)
    with pytest.raises(fo.OptionError, match="time_column"):
        result.check("t1", max_age="2d")
    dated = replace(result, info=replace(result.info, newest_data=datetime.now(UTC) - timedelta(hours=40)))
    assert dated.check("t1", max_age="2d").passed
    assert "older than max_age" in str(stale := dated.check("t1", max_age=timedelta(hours=36)))
    assert stale.outcome == "inconclusive"


def test_groups_are_chosen_by_their_text_under_any_column_name():
    groups = [
        SHIFTED.with_columns(pl.lit(g, pl.Int64).alias("g"), y=pl.col("y") * sign)
        for g, sign in ((7, 1), (None, -1))
    ]
    result = evaluate(pl.concat(groups).rename({"g": "^x$"}), by="^x$")
    assert verdicts(result, groups={"^x$": "7"}) == ["better"]
    assert verdicts(result, groups={"^x$": None}) == ["worse"]
    assert verdicts(result, groups={"^x$": [7, None]}) == ["worse", "better"]


def test_numeric_treatments_are_found_by_value():
    doses = SHIFTED.with_columns(pl.col("arm").str.slice(1).cast(pl.Float64))
    assert evaluate(doses, control=0).check(1, require="better").passed


def test_text_finds_a_boolean_or_a_whole_number_but_no_other_spelling():
    pair = SHIFTED.filter(pl.col("arm") != "t2")
    flags = evaluate(pair.with_columns(pl.col("arm") == "t1", g=True), by="g", control="False")
    assert flags.check("True", require="better", groups={"g": "True"}).passed
    doses = evaluate(pair.with_columns(pl.col("arm").replace_strict(["t0", "t1"], [1.1, 2.0])), control=1.1)
    assert doses.check("2").passed
    with pytest.raises(fo.OptionError, match=r"candidate='1\.10' is not among"):
        doses.check("1.10", "2")


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"candidate": "T1"}, "candidate='T1' is not among the treatments"),
        ({"control": "t1"}, "both 't1'"),
        ({"control": None}, "Give control"),
        ({"groups": {"country": "NO"}}, "groups names 'country'"),
        ({"groups": {"g": [0, 5]}}, "no test with g='5'"),
        ({"groups": {"g": []}}, "nothing to check"),
        ({"metrics": "z"}, "no test with metric='z'"),
        ({"require": {"z": "better"}}, "require names 'z'"),
        ({"require": "good"}, "require='good'"),
        ({"max_age": 3}, "'36h'"),
    ],
)
def test_a_question_about_something_absent_is_refused(question, message):
    with pytest.raises(fo.OptionError, match=message):
        fo.evaluate(SHIFTED, **GROUPED).check(**{"candidate": "t1", "control": "t0"} | question)


def test_a_result_without_pairs_is_refused():
    with pytest.raises(fo.OptionError, match="posthoc=None"):
        verdicts(evaluate(posthoc=None))
