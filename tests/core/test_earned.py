"""A pass is earned: each pair's own blocks, `compare`, time limits, assumptions, and slips of the hand."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import friedman_ops as fo
from friedman_ops.report import check_markdown
from tests.report.examples import DECIDING, decide, flat, trial
from tests.support import GROUPED, LONG, assert_identical, long_frame, messy_frame

NOISE = np.tile([1.0, -1.0], 100)
FASTER = trial({"one": (-6, 0)})  # over four days from 2026-01-01
DATED = {"time_column": "day"}


def judged(d, **options):
    frame = pl.DataFrame({"a": np.full(len(d), 100.0), "b": 100 + d})
    return fo.evaluate(frame, wide=True, control="a", primary="value", **{"better": "higher"} | options)


def codes(result):
    return set((result.decisions["doubt_codes"][0] or "").split(",")) - {""}


# Each pair's own blocks


@pytest.mark.parametrize(
    "options",
    [{}, {"test": "quade"}, {"test": "prentice"}, {"aggregate": "mean"}, {"compare": "geomean"}],
    ids=str,
)
@pytest.mark.parametrize("third", ["one stray row", "gappy", "all null", "crowded"])
def test_a_third_treatment_changes_nothing_in_a_pair(third, options):
    rng = np.random.default_rng(0)
    cube = rng.lognormal(size=(80, 3))
    cube[rng.random(cube.shape) < [0.05, 0.05, 0.4]] = np.nan
    frame = long_frame(cube).with_columns(day=pl.date(2026, 1, 1 + pl.col("unit") % 3))
    pair, other = frame.filter(pl.col("arm") != "t2"), frame.filter(arm="t2")
    is_replicated = "aggregate" in options or options.get("test") == "prentice"
    other = {
        "one stray row": other.head(1).with_columns(unit=pl.lit(999, pl.Int64), day=date(2027, 1, 1)),
        "gappy": other,
        "all null": other.with_columns(y=pl.lit(None, pl.Float64)),
        "crowded": pl.concat([other] * (5 if is_replicated else 1)),
    }[third]
    asked = {
        **LONG,
        **DATED,
        "control": "t0",
        "primary": "y",
        "adjust": None,
        "min_duration": "4d",
        **options,
    }
    beside = fo.evaluate(pl.concat([pair, other]), **asked).effects.filter(treatment_b="t1")
    assert_frame_equal(beside, fo.evaluate(pair, **asked).effects, check_exact=True)


def test_a_group_without_a_complete_block_still_has_its_decision():
    stray = FASTER.head(1).with_columns(arm=pl.lit("qa"), unit=pl.lit(999, pl.Int64))
    result = decide(pl.concat([FASTER, stray]), planned_blocks=200)
    assert set(result.tests["status"]) == {"no_complete_blocks"}
    assert result.decisions.select("treatment_b", "decision", "n_blocks").rows() == [
        ("new", "ship", 200),
        ("qa", "investigate", 0),
    ]
    assert result.check("new", require="ship").passed
    assert "200 of 200 planned units" in flat(result)


def test_a_mistyped_treatment_in_the_settings_still_ships_nothing():
    with pytest.warns(fo.FriedmanWarning, match="nwe"):
        result = decide(FASTER, settings=[{"g": "one", "treatments": ["old", "new", "nwe"]}])
    assert set(result.decisions["decision"]) == {"investigate"}
    assert not result.check("new").passed


@pytest.mark.parametrize("options", [{"compare": "geomean"}, {"aggregate": "median", "min_duration": "4d"}])
def test_parts_merge_to_the_same_bits(options):
    frame = messy_frame().with_columns(pl.col("y").exp(), day=pl.date(2026, 1, 1 + pl.col("day")))
    frame = pl.concat([frame, frame.head(300)]) if "aggregate" in options else frame
    asked = {**GROUPED, **DATED, "control": "t0", **options}
    parts = [fo.summarize(part, **asked) for part in frame.partition_by("day")]
    assert_identical(fo.merge(parts).evaluate(), fo.evaluate(frame, **asked))


# The mean confirms the wins, and `compare`

LEVEL = np.tile([1.0, 1, 1, -2.9], 50)  # wins three blocks in four, with a level mean
SLOW_TAIL = np.tile([1.0, 1, 1, -9], 50)
RARE_LOSS = np.tile([0.01, -0.01, 0.01, -5], 50)  # as many wins as losses, and a worse mean


@pytest.mark.parametrize(
    ("d", "options", "verdict", "decision"),
    [
        (LEVEL, {}, "inconclusive", "continue"),
        (-LEVEL, {}, "worse", "investigate"),
        (np.r_[-np.ones(199), -90], {}, "worse", "stop"),
        (LEVEL, {"compare": "wins"}, "better", "ship"),
        (-LEVEL, {"compare": "wins"}, "worse", "stop"),
        (SLOW_TAIL, {"compare": "wins"}, "better", "ship"),
        (RARE_LOSS, {"compare": "wins"}, "mixed", "investigate"),
        (SLOW_TAIL, {"compare": "wins", "margin": 0.5}, "worse", "stop"),
        (SLOW_TAIL, {"compare": "wins", "margin": 1.5}, "inconclusive", "continue"),
        (SLOW_TAIL, {"compare": "wins", "margin": 3}, "better", "ship"),
        (LEVEL, {"compare": "mean"}, "inconclusive", "continue"),
        (-LEVEL, {"compare": "mean"}, "mixed", "investigate"),
        (-LEVEL, {"compare": "mean", "margin": 1}, "no_worse", "continue"),
        (SLOW_TAIL, {"compare": "mean"}, "worse", "stop"),
        (-SLOW_TAIL, {"compare": "mean"}, "better", "ship"),
        (-SLOW_TAIL, {"compare": "geomean"}, "better", "ship"),
        (np.r_[np.ones(199), np.inf], {"compare": "mean"}, "untestable", "investigate"),
        (np.r_[np.ones(199), np.inf], {"compare": "wins"}, "better", "ship"),
        (np.r_[np.ones(199), -100], {"compare": "geomean"}, "untestable", "investigate"),
    ],
)
def test_what_counts_as_better(d, options, verdict, decision):
    result = judged(d, **options)
    assert result.effects.select("verdict", "decision", "judged_on").row(0) == (
        verdict,
        decision,
        options.get("compare", "both"),
    )
    assert_frame_equal(result.check("b").table, result.effects)
    assert result.check("b", require="ship").passed == (decision == "ship")
    assert f"{decision.capitalize()} " in flat(result)
    if "geomean" not in options.values():
        assert judged(-d, **options, better="lower").effects["verdict"].item() == verdict


def test_an_unconfirmed_count_says_so():
    assert codes(judged(LEVEL)) == codes(judged(-LEVEL)) == {"mean_unconfirmed"}
    assert "the mean does not confirm a loss" in flat(judged(-LEVEL))
    assert judged(-LEVEL).check("b").outcome == "fail"


def test_evidence_that_is_overruled_is_pointed_out():
    for result in (judged(SLOW_TAIL, compare="wins"), judged(-SLOW_TAIL, compare="mean")):
        assert codes(result) == {"overruled"}
        assert "the mean and the wins disagree" in flat(result)


def test_a_table_shows_the_means_that_its_verdicts_rest_on():
    frame = pl.concat([FASTER, FASTER.head(1).with_columns(arm=pl.lit("qa"))])
    table = flat(decide(frame).to_markdown(metric="time"))
    assert re.search(r"\| new \| 94\.0+ .*\| old \| 100\.0+ .*every block that holds both", table)
    assert "are geometric" in decide(FASTER, compare="geomean").to_markdown()


def test_zeros_and_ones_have_nothing_to_confirm():
    frame = pl.DataFrame({"a": [0] * 9 + [1] + [1] * 990, "b": [1] * 9 + [0] + [1] * 990})
    row = fo.evaluate(frame, wide=True, control="a", better="higher").effects.row(0, named=True)
    assert (row["verdict"], row["difference_low"] < 0.001, row["doubt_codes"]) == ("better", True, None)


def test_geometric_means_equal_scipys():
    rng = np.random.default_rng(0)
    a = 10 ** rng.uniform(-6, 1, 50)
    b = a * rng.lognormal(0.05, 0.1, 50)
    frame, d = pl.DataFrame({"a": a, "b": b}), np.log(b / a)
    result = fo.evaluate(frame, wide=True, control="a", better="lower", compare="geomean")
    row = result.effects.row(0, named=True)
    half = stats.t.isf(0.025, 49) * np.sqrt((d.var() * 50 + 3 * abs(d).max() ** 2) / 49 / 50)
    shares = np.expm1(d.mean() + np.array([-half, 0, half]))
    assert (row["mean_a"], row["mean_b"]) == pytest.approx((stats.gmean(a), stats.gmean(b)))
    assert [row["relative_low"], row["relative_difference"], row["relative_high"]] == pytest.approx(shares)
    assert [row["difference_low"], row["difference"], row["difference_high"]] == pytest.approx(
        shares * stats.gmean(a)
    )
    other_way = fo.evaluate(frame, wide=True, control="b", better="lower", compare="geomean").effects
    ends = ["difference_low", "difference", "difference_high"]
    assert result.check("a", "b").table[ends].row(0) == pytest.approx(other_way[ends].row(0))


@pytest.mark.parametrize(
    ("compare", "verdict"), [("mean", "better"), ("geomean", "untestable"), ("wins", "untestable")]
)
def test_only_the_mean_judges_uneven_replicates(compare, verdict):
    frame = long_frame(np.c_[10 + NOISE, 12 - NOISE])
    frame = pl.concat([frame, frame.filter(arm="t1")])
    assert fo.evaluate(frame, **LONG, aggregate="mean", compare=compare).effects["verdict"].item() == verdict


def test_compare_by_metric_in_the_call_and_in_an_entry():
    settings = [
        {"g": "a"},
        {"g": "b", "compare": "score=wins"},
        {"g": "c", "compare": "mean", "metrics": "time"},
    ]
    result = decide(trial(dict.fromkeys("abc", (-6, 0))), compare={"time": "geomean"}, settings=settings)
    assert result.effects["judged_on"].to_list() == ["both", "geomean", "wins", "geomean", "mean"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compare": "median"}, "compare='median'"),
        ({"compare": {"tiem": "mean"}}, "compare names 'tiem'"),
        ({"compare": {"tiem": "mean"}, "settings": [{"g": "one"}]}, "compare names 'tiem'"),
        ({"compare": {"score": "mean"}}, "an order but no mean"),
        ({"min_duration": "14d"}, "min_duration needs time_column"),
        ({"settings": [{"g": "one", "min_duration": "14d"}]}, "min_duration needs time_column"),
        ({"min_duration": 14, **DATED}, "'2d'"),
        ({"until": "2026-01-03"}, "until needs time_column"),
        ({"cluster_by": True}, "Or give False"),
    ],
)
def test_bad_options(options, message):
    frame = FASTER.with_columns(score=pl.lit("good", pl.Enum(["poor", "good"])))
    with pytest.raises(fo.OptionError, match=message):
        decide(frame, **options)


def test_a_tolerance_for_one_metric_does_not_clear_the_margin_of_another():
    result = decide(trial({"one": (-6, -0.5)}), tie_tolerance=1)
    assert (result.decisions["decision"].item(), codes(result)) == ("continue", {"hidden_loss"})
    assert result.check("new", margin={"score": 0.7}, require="ship").passed


# Time


@pytest.mark.parametrize(
    ("day", "enough", "too_long"),
    [
        (pl.col("day"), "4d", "97h"),
        (pl.col("day").cast(pl.String), "4d", "97h"),
        (pl.col("day").dt.strftime("%Y%m%d").cast(pl.Int64), timedelta(4), "97h"),
        (pl.col("day").cast(pl.Datetime("ns")), "3d", "73h"),
        (pl.col("day").cast(pl.Datetime("ms")).dt.replace_time_zone("Asia/Tokyo"), "3d", "73h"),
    ],
)
def test_ship_waits_for_min_duration(day, enough, too_long):
    frame = FASTER.with_columns(day)
    assert decide(frame, **DATED, min_duration=enough).check("new", require="ship").passed
    early = decide(frame, **DATED, settings=[{"g": "one", "min_duration": too_long}])
    assert (early.decisions["decision"].item(), codes(early)) == ("continue", {"too_early"})
    for require in ("ship", {"time": "better"}):
        assert f"must span {too_long} first" in str(early.check("new", require=require))
        assert early.check("new", require=require).outcome == "inconclusive"
    assert early.check("new").passed
    assert f"do not yet span {too_long}" in flat(early)


def test_an_old_control_does_not_make_the_candidate_old():
    frame = FASTER.with_columns(day=pl.when(arm="old").then(date(2025, 1, 1)).otherwise("day"))
    assert [codes(decide(frame, **DATED, min_duration=span)) for span in ("4d", "5d")] == [
        set(),
        {"too_early"},
    ]


def test_stop_does_not_wait_and_no_tick_comes_early():
    assert decide(trial({"one": (6, 0)}), **DATED, min_duration="2w").decisions["decision"].item() == "stop"
    assert "1 experiment: 1 inconclusive" in flat(decide(FASTER, **DATED, min_duration="2w", primary=None))


def test_until_is_a_ceiling_that_no_entry_lifts():
    frame, settings = (
        trial(dict.fromkeys("abc", (-6, 0))),
        [
            {"g": "a", "end": "2026-02-01"},
            {"g": "b", "end": "2026-01-02"},
            {"g": "c", "start": "2026-01-03", "end": "2026-02-01"},
        ],
    )
    capped = decide(frame, **DATED, settings=settings, until="2026-01-03")
    assert capped.decisions.select("g", "n_blocks", "doubt_codes").rows() == [
        ("a", 100, None),
        ("b", 50, None),
    ]
    assert capped.info.newest_data == datetime(2026, 1, 2, tzinfo=UTC)
    widened = decide(frame, **DATED, settings=settings, end="2026-01-03")
    assert widened.decisions["doubt_codes"].to_list() == ["past_end", None, "past_end"]
    assert [widened.check("new", require="ship", groups={"g": g}).passed for g in "abc"] == [
        False,
        True,
        False,
    ]
    assert decide(frame, **DATED, settings=settings, end="2026-01-05").decisions["doubt_codes"].count() == 0


def test_until_without_settings():
    assert_identical(
        decide(FASTER, **DATED, end="2026-02-01", until="2026-01-03"),
        decide(FASTER, **DATED, end="2026-01-03"),
    )
    with pytest.raises(fo.DataError, match="no rows"):
        decide(FASTER, **DATED, start="2026-01-03", until="2026-01-02")


@pytest.mark.parametrize("aggregate", [None, "mean"])
def test_a_stray_date_defeats_neither_max_age_nor_min_duration(aggregate):
    stray = FASTER.head(1).with_columns(unit=pl.lit(999, pl.Int64), day=date(9999, 1, 1))
    result = decide(
        pl.concat([FASTER, *[stray] * (2 if aggregate else 1)]),
        **DATED,
        min_duration="5d",
        aggregate=aggregate,
    )
    assert (result.info.newest_data, codes(result)) == (datetime(2026, 1, 4, tzinfo=UTC), {"too_early"})
    in_use = decide(FASTER.with_columns(day=pl.when(unit=0).then(date(9999, 1, 1)).otherwise("day")), **DATED)
    for each, why in ((result, "older than max_age"), (in_use, "dated in the future")):
        assert not (check := each.check("new", max_age="2d"))
        assert why in str(check)


def test_wide_rows_without_a_second_value_are_not_the_newest_data():
    frame = pl.DataFrame(
        {"a": [1, 2, 3], "b": [2, 3, None], "day": ["2026-01-01", "2026-01-02", "2026-01-09"]}
    )
    result = fo.evaluate(frame, wide=["a", "b"], **DATED, min_duration="3d")
    assert (result.info.newest_data.day, "too_early" in result.effects["doubt_codes"].item()) == (2, True)


# Assumptions, and the gate

TWICE = pl.concat([FASTER, FASTER]).with_columns(slot=pl.date(2026, 1, 1) + pl.duration(days="unit"))
BY_SLOT = {"block": "slot", "aggregate": "mean"}


@pytest.mark.parametrize(
    ("frame", "options", "assumed"),
    [
        (FASTER, {}, set()),
        (FASTER.with_columns(-pl.col("time")), {"better": None}, {"assumed_direction"}),
        (FASTER, {"block": ["day", "unit"]}, {"assumed_independence"}),
        (FASTER, {"block": ["day", "unit"], "cluster_by": False}, set()),
        (TWICE, BY_SLOT, {"assumed_independence"}),
        (TWICE, {"block": "slot", "test": "prentice"}, {"assumed_independence"}),
        (TWICE.with_columns(pl.col("slot").cast(pl.String)), BY_SLOT, {"assumed_independence"}),
        (TWICE.with_columns(day="unit"), BY_SLOT | {"block": "day"}, {"assumed_independence"}),
        (
            TWICE.with_columns(pl.col("slot").dt.strftime("%Y%m%d")),
            BY_SLOT | {"time_column": "slot"},
            {"assumed_independence"},
        ),
        (TWICE, BY_SLOT | {"cluster_by": False}, set()),
        (TWICE.head(FASTER.height), BY_SLOT, set()),
        (TWICE, {"aggregate": "mean"}, set()),
        (FASTER.filter((pl.col("arm") == "old") | (pl.col("unit") > 7)), {}, {"assumed_random_gaps"}),
        (FASTER.filter((pl.col("arm") == "new") | (pl.col("unit") > 7)), {}, set()),
    ],
)
@pytest.mark.filterwarnings("ignore:better was not given")
def test_an_assumption_changes_no_decision_but_holds_the_ship_gate(frame, options, assumed):
    result = decide(frame, **options)
    assert (result.decisions["decision"].item(), codes(result)) == ("ship", assumed)
    assert result.check("new", require={"time": "better"}).passed
    check = result.check("new", require="ship")
    assert check.outcome == ("inconclusive" if assumed else "pass")
    for words in (str(check), check_markdown(check)):
        assert ("Nothing ships on an assumption" in words) == bool(assumed)
    assert bool(re.search(r"Warning \((.* is assumed|the candidate has gaps)", flat(result))) == bool(assumed)


def test_gaps_can_be_accepted():
    result = decide(FASTER.filter((pl.col("arm") == "old") | (pl.col("unit") > 7)))
    assert result.check("new", require="ship", allow_uneven_missing=True).passed


def test_a_row_of_an_earlier_release_is_held_to_its_assumptions_too():
    result = decide(FASTER, block=["day", "unit"])
    bare = result.effects.drop("judged_on", "n_block_clusters", "doubt_codes").with_columns(
        reason=pl.lit("Then.")
    )
    older = replace(result, effects=bare)
    assert (codes(older), older.check("new", require="ship").outcome) == (
        {"assumed_independence"},
        "inconclusive",
    )
    assert "independence is assumed" in flat(older)


def test_stating_independence_merges_with_a_summary_that_left_it_out():
    first, second = FASTER.filter(pl.col("unit") < 100), FASTER.filter(pl.col("unit") >= 100)
    asked = DECIDING | {"block": ["day", "unit"]}
    merged = fo.merge([fo.summarize(first, **asked), fo.summarize(second, **asked, cluster_by=False)])
    assert_identical(merged.evaluate(), fo.evaluate(FASTER, **asked, cluster_by=False))


def test_the_ship_gate_follows_the_decision_under_its_margins():
    result = decide(trial({"ship": (-6, 0), "wait": (0, 0), "stop": (-6, -0.5)}))
    outcomes = [
        result.check("new", require="ship", groups={"g": g}).outcome for g in ("ship", "wait", "stop")
    ]
    assert outcomes == ["pass", "inconclusive", "fail"]
    assert result.check("new", require="ship", groups={"g": "stop"}, margin={"score": 1}).passed
    assert not result.check("new", require="ship", groups={"g": "ship"}, margin={"score": 0.001}).passed
    assert not replace(
        result,
        effects=result.effects.clear(),
        info=replace(result.info, options=replace(result.info.options, margin=None)),
    ).check("new", require="ship", groups={"g": "ship"})


def test_a_check_for_a_win_holds_a_guardrail_without_a_margin_to_the_plan():
    result = decide(FASTER, margin=None, planned_blocks=3000, primary=None)
    check = result.check("new", require={"time": "better"})
    assert (check.outcome, check.notes) == (
        "inconclusive",
        {0: "Without a margin, it must wait for the 3,000 planned blocks."},
    )
    assert result.check("new").passed
    assert result.check("new", require={"time": "better"}, margin={"score": 0.3}).passed


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"require": {"time": "better"}, "metrics": "score", "groups": {"g": "a"}}, "metrics leaves it out"),
        ({"require": {"time": "better"}}, "the settings of the group g='b' leave it out"),
        ({"require": {"time": "better"}, "groups": {"g": "b"}}, "leave it out"),
        ({"require": "ship"}, "the group g='b' has none"),
        ({"require": "ship", "groups": {"g": "a"}, "metrics": "time"}, "all metrics"),
        ({"require": "ship", "groups": {"g": "a", "metric": "time"}}, "all metrics"),
        ({"require": "ship", "groups": {"g": "a", "slice": "day"}}, "whole group"),
        ({"require": "ship", "groups": {"g": "a"}, "candidate": "old", "control": "new"}, "against 'old'"),
        ({"require": {"time": "ship"}}, "without a metric"),
    ],
)
def test_a_requirement_that_would_not_be_judged_is_refused(question, message):
    settings = [{"g": "a", "primary": "time"}, {"g": "b", "metrics": "score"}]
    result = decide(trial(dict.fromkeys("ab", (-6, 0))), primary=None, settings=settings, slices="day")
    with pytest.raises(fo.OptionError, match=message):
        result.check(**{"candidate": "new"} | question)


@pytest.mark.parametrize(
    ("options", "require"),
    [
        ({"margin": 0.05}, "not_worse"),
        ({}, "better"),
        ({"planned_blocks": 2000}, "better"),
        ({"compare": "wins"}, "better"),
    ],
)
def test_the_blocks_that_a_check_asks_for_do_settle_it(options, require):
    """The blocks are the quantiles of one distribution, so the difference does stay as it is."""

    def check(n):
        return judged(stats.norm.ppf((np.arange(n) + 0.5) / n) + 0.1, **options).check("b", require=require)

    needed = int(re.search(r"about ([\d,]+) blocks", str(check(100)))[1].replace(",", ""))
    assert (check(needed // 4).passed, check(needed).passed) == (False, True)


def test_a_check_says_when_blocks_will_not_help_and_when_there_are_too_few():
    assert "is not good enough" in str(judged(NOISE - 0.01).check("b", require="better"))
    assert "at least 6 blocks" in str(judged(np.ones(3)).check("b"))


# Slips


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.yaml", "- {g: one, margin: {score:0.25}}"),
        ("s.yaml", "- {g: one, margin: {score: 1,5%}}"),
        ("s.yaml", "- {g: one, margin: {score: 0,25}}"),
        ("s.yaml", "- {g: one, margin: {score=0.25}}"),
        ("s.yaml", "- {g: one, margin: {score 0.25}}"),
        ("s.yaml", "- {g: one, margin: {time: 1; score: 0.25}}"),
        ("s.yaml", "- g: one\n  margin:\n    score:0.25"),
        ("s.yaml", "- {g: one, margin: {score: }}"),
        ("s.yaml", "- {g: one, margin: {score}}"),
        ("s.yaml", "- {g: one, compare: {time:mean}}"),
        ("s.yaml", "- {g: one, compare: {time: }}"),
        ("s.json", '[{"g": "one", "compare": {"mean": null}}]'),
        ("s.csv", "g,margin\none,time=1;score=0.25"),
        ("s.csv", "g,margin\none,time=1 score=0.25"),
        ("s.csv", 'g,margin\none,"score=1,5%"'),
        ("s.csv", 'g,margin\none,"score=0.1,score=5"'),
    ],
)
def test_a_mistyped_margin_or_comparison_is_refused(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(fo.OptionError):
        decide(FASTER, settings=tmp_path / name)


def test_a_margin_for_a_metric_that_the_run_lacks_is_warned_of():
    with pytest.warns(fo.FriedmanWarning, match="Entry 1.*'satisfaction'.*not applied"):
        result = decide(FASTER, settings=[{"g": "one", "margin": {"satisfaction": 1, "p95": None}}])
    with pytest.warns(fo.FriedmanWarning, match="'satisfaction'.*not applied"):
        result.check("new", margin={"satisfaction": 1})
    with pytest.raises(fo.OptionError, match="mistyped"):
        result.check("new", margin={"time=1;score": 1})
    for margin, message in (
        ({"scor": 1}, "Did you mean 'score'"),
        ({"score": None}, "lift its stored margin"),
    ):
        with pytest.raises(fo.OptionError, match=message):
            result.check("new", require="ship", margin=margin)
    with pytest.warns(fo.FriedmanWarning, match="'rating'.*not applied"):
        decide(FASTER, margin={"rating": 1})


@pytest.mark.parametrize("block", ["user", "day", ["day", "user"]])
def test_the_errors_of_an_ordinary_split_name_the_trap(block):
    user, day = np.indices((20, 5)).reshape(2, -1)
    frame = pl.DataFrame({"user": user, "day": day, "arm": user % 2, "y": 1.0})
    with pytest.raises(fo.DataError, match=r"ordinary split.*day as the block does not help.*Welch"):
        fo.evaluate(frame, value="y", treatment="arm", block=block)
