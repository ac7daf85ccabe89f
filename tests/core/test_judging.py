"""The registry of doubts, and that the table, the gate and the views give one answer."""

import pickle
import re
from dataclasses import replace
from itertools import permutations

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import friedman_ops as fo
from friedman_ops.judging import doubts, verdicts
from friedman_ops.judging.stored import with_current_columns
from tests.report.examples import OUTCOMES, decide, flat, trial
from tests.support import GROUPED, LONG, long_frame

NEW_COLUMNS = ["judged_on", "n_block_clusters", "doubt_codes"]


@pytest.fixture(scope="module")
def doubtful():
    """A group for each of several doubts, one with two of them, and one with none."""
    rng, frames = np.random.default_rng(0), []
    for name, n in (("clean", 60), ("few", 3), ("gaps", 60), ("infinite", 60), ("both", 60)):
        cube = rng.normal(size=(n, 2)) + np.array([0, 2])
        cube[: 30 * (name in ("gaps", "both")), 1] = np.nan
        cube[n - (name in ("infinite", "both")) :, 1] = -np.inf
        frames.append(long_frame(cube).with_columns(g=pl.lit(name)))
    return fo.evaluate(pl.concat(frames), **GROUPED, control="t0", better="higher", primary="y")


def test_each_row_lists_its_doubts(doubtful):
    assert doubtful.effects.select("g", "doubt_codes", "decision").rows() == [
        ("both", "uneven_missing,more_infinities", "investigate"),
        ("clean", None, "ship"),
        ("few", "too_few_blocks", "continue"),
        ("gaps", "uneven_missing", "investigate"),
        ("infinite", "more_infinities", "continue"),
    ]


def test_a_row_without_codes_gets_them_back_from_its_reason(doubtful):
    bare = doubtful.effects.drop(NEW_COLUMNS)
    nulled = doubtful.effects.with_columns(pl.when(False).then(pl.col(NEW_COLUMNS)))
    unpickled = pickle.loads(pickle.dumps(doubtful))
    vars(unpickled)["effects"] = bare
    for effects in (
        with_current_columns(nulled, doubtful.info),
        replace(doubtful, effects=bare).effects,
        pickle.loads(pickle.dumps(unpickled)).effects,
    ):
        assert_frame_equal(effects, doubtful.effects)


def test_no_sentence_can_be_taken_for_another():
    sentences = [doubt.sentence for doubt in doubts.REGISTRY.values()]
    assert [(one, other) for one, other in permutations(sentences, 2) if one in other] == []
    assert [one for one in sentences for rule in verdicts.RULES if one in rule.sentence] == []


def test_the_gate_goes_by_codes_and_not_by_words(doubtful):
    reworded = replace(doubtful, effects=doubtful.effects.with_columns(reason=pl.lit("Reworded.")))
    assert_frame_equal(reworded.check("t1").table, doubtful.effects)


def test_no_gate_passes_on_a_doubt_of_a_later_release(doubtful):
    later = replace(doubtful, effects=doubtful.effects.with_columns(doubt_codes=pl.lit("solar_flare")))
    check = later.check("t1", groups={"g": "clean"})
    assert check.outcome == "inconclusive"
    assert "a later release" in str(check)


def test_decisions_have_a_row_for_each_whole_group_and_candidate():
    frame = trial(OUTCOMES | {"unclear": (-6, -0.1)}).rename({"g": "decision"})
    frame = frame.with_columns(os=pl.col("unit") % 2, score=pl.when(pl.col("unit") > 0).then("score"))
    decisions = decide(frame, by="decision", slices="os").decisions
    assert decisions.columns == [
        *("by_decision", "slice", "slice_value", "treatment_a", "treatment_b"),
        *("decision", "reason", "n_blocks", "doubt_codes"),
    ]
    assert decisions.select("by_decision", "decision", "reason").rows() == [
        ("faster", "ship", "score: within its margin; time: better."),
        ("same", "continue", "time: not shown better."),
        ("slower", "stop", "time: worse."),
        ("unclear", "continue", "score: shows a loss that may exceed its margin."),
    ]
    assert decisions["n_blocks"].to_list() == [199] * 4


def test_decisions_gather_the_doubts_of_all_metrics():
    new, unit = pl.col("arm") == "new", pl.col("unit")
    frame = trial({"one": (-6, 0)}).with_columns(
        score=pl.when(~new | (unit > 80)).then("score"),
        time=pl.when(new & (unit == 0)).then(np.inf).otherwise("time"),
    )
    assert decide(frame).decisions.select("decision", "doubt_codes").rows() == [
        ("investigate", "uneven_missing,more_infinities")
    ]


@pytest.mark.parametrize("options", [{"primary": None}, {"primary": None, "margin": None, "effects": False}])
def test_without_a_primary_metric_there_are_no_decisions(options):
    decisions = decide(trial(OUTCOMES), **options).decisions
    assert decisions.is_empty()
    assert decisions.schema == decide(trial(OUTCOMES)).decisions.schema


def test_without_a_primary_metric_an_open_margin_is_no_win():
    result = decide(trial({"open": (-6, -0.1), "clear": (-6, 0)}), primary=None)
    assert result.check("new", groups={"g": "open"}).outcome == "inconclusive"
    assert "2 experiments: 1 better, 1 inconclusive." in flat(result)


@pytest.mark.parametrize(
    ("shift", "stored", "question", "before", "after"),
    [
        ((-6, 0), None, {"margin": {"score": 0.001}}, "ship", "continue"),
        ((-6, 0), None, {"margin": 0.001, "metrics": "time"}, "ship", "ship"),
        ((-6, 0), 0.001, {"margin": 1, "metrics": "time"}, "continue", "continue"),
        ((-6, 0), 0.001, {"margin": {"score": 1}}, "continue", "ship"),
        ((-6, -0.5), 1, {"margin": {"score": 0.1}}, "ship", "investigate"),  # never newly stop
        ((-6, -0.5), 0.1, {}, "stop", "stop"),
        ((-6, -0.5), 0.1, {"metrics": "time"}, "stop", "stop"),
        ((-6, -0.5), 0.1, {"margin": {"score": 1}}, "stop", "ship"),
    ],
)
def test_a_check_shows_the_decision_under_its_own_margins(shift, stored, question, before, after):
    result = decide(trial({"one": shift}), margin={"score": stored})
    assert result.decisions["decision"].item() == before
    assert set(result.check("new", **question).table["decision"]) == {after}


def test_a_pair_that_is_turned_round_has_no_decision():
    assert decide(trial(OUTCOMES)).check("old", "new").table["decision"].count() == 0


def test_an_ordinal_guardrail_is_told_alike_everywhere():
    grades = pl.Enum(["poor", "good"])
    score = (pl.col("unit") % 2).replace_strict([0, 1], ["poor", "good"], return_dtype=grades)
    result = decide(trial({"one": (-6, 0)}).with_columns(score=score))
    for words in (result.effects["reason"][0], result.decisions["reason"].item(), flat(result)):
        assert "cannot be cleared" in words
        assert "not yet" not in words


@pytest.mark.parametrize(
    ("options", "loss", "decision"),
    [
        ({"adjust_groups": "holm"}, 0.041, "stop"),  # the family holds the metrics already
        ({"adjust_groups": "holm", "family": "metric"}, 0.036, "investigate"),
        ({"adjust_groups": "holm", "family": "metric"}, 0.041, "stop"),
        ({}, 0.036, "investigate"),
    ],
)
def test_stop_is_corrected_for_the_number_of_metrics_once(options, loss, decision):
    result = decide(trial({"one": (-6, -loss)}), margin=None, **options)
    assert result.effects["verdict"].to_list() == ["worse", "better"]
    assert result.decisions["decision"].item() == decision


def test_the_summary_says_what_its_figures_are():
    frame = trial({"a": (-6, 0), "b": (0, 0)})
    plans = [{"g": "a", "planned_blocks": 300}, {"g": "b", "planned_blocks": 500}]
    assert "valid under repeated looks." in flat(decide(frame, settings=plans))
    assert "looks only where blocks were planned" in flat(decide(frame, settings=[plans[0], {"g": "b"}]))
    assert "Friedman test, adjusted across tests (Holm): " in flat(decide(frame, adjust_groups="holm"))
    assert not re.search("repeated looks|adjusted", flat(decide(frame)))


def test_a_loss_shows_in_the_direction_that_is_worse():
    options = {"primary": "score", "margin": {"time": 2}}
    assert "time shows a loss that may exceed" in flat(decide(trial({"one": (2, 0.5)}), **options))
    # The mean is clearly lower, which is no loss. It is only the share of it that has no interval.
    frame = trial({"one": (-2, 0.5)}).with_columns(pl.col("time") - 100)
    assert "shows a loss" not in flat(decide(frame, **options | {"margin": {"time": "2%"}}))


def test_progress_is_that_of_the_metric_with_the_fewest_blocks():
    frame = trial({"one": (-6, 0)}).with_columns(score=pl.when(pl.col("unit") < 150).then("score"))
    assert "150 of 180 planned units" in flat(decide(frame, planned_blocks=180))


def test_a_pilot_plans_for_the_number_of_pairs():
    rows = long_frame(np.random.default_rng(0).normal(size=(2000, 9)))
    question = {"margin": 0.1, "candidate": "t1"}
    one, eight = (
        fo.evaluate(rows, **LONG, control="t0", treatments=arms).blocks_needed(**question)
        for arms in (["t0", "t1"], None)
    )
    # The normal quantiles for 0.05 / 8 and for 0.05, each with that for 80% power.
    assert eight / one == pytest.approx(((2.734 + 0.842) / (1.960 + 0.842)) ** 2, rel=0.03)
