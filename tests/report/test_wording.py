"""The sentences claim what the tables hold, and no more."""

import re

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.ranking import labels
from friedman_ops.report import selection, text, wording
from tests.report.examples import CLOSE_AT_THE_TOP, LEVEL, NAN, STAIRS, evaluate, finding, flat
from tests.support import ADDITIVE_OPTIONS, GROUPED, WHOLE_GROUP_OPTIONS, long_frame, messy_frame

AHEAD = "has the best mean rank and is significantly ahead of all the others."


@pytest.mark.parametrize(
    ("blocks", "options", "verdict", "lead"),
    [
        (STAIRS, {}, "t2 ranks better than t1 and t0; t1 ranks better than t0.", f"t2 {AHEAD}"),
        (
            STAIRS,
            {"better": "lower"},
            "t0 ranks better than t1 and t2; t1 ranks better than t2.",
            f"t0 {AHEAD}",
        ),
        (
            CLOSE_AT_THE_TOP,
            {},
            "t2 and t1 rank better than t0.",
            "t2 has the best mean rank, but is not shown to be ahead of t1.",
        ),
        (
            [[1, 2, 3], [1, 3, 2]] * 15,
            {},
            "t1 and t2 rank better than t0.",
            "No treatment is shown to be alone in front.",
        ),
        (
            STAIRS,
            {"posthoc": None},
            "The treatments differ; no pairs were tested to tell which.",
            "t2 has the best mean rank; that lead was not tested.",
        ),
        ([[2, 1]] * 8, {"posthoc": None}, "t0 ranks better than t1.", ""),
        (STAIRS, {"control": "t1"}, "t2 beats t1; t0 loses to t1 head to head.", ""),
        (STAIRS, {"control": "t2"}, "t0 and t1 lose to t2 head to head.", ""),
        (
            STAIRS,
            {"control": "t1", "alternative": "greater", "better": "lower"},
            "t2 loses to t1 head to head (tested only for being worse).",
            "",
        ),
        (
            STAIRS,
            {"control": "t2", "alternative": "greater"},
            "The treatments differ, but none is shown to be better than t2 (tested only for being better).",
            "",
        ),
        (
            [[1, 2, 0]] * 58 + [[2, 1, 0]] * 42,
            {"control": "t0", "posthoc": "conover"},
            "t2 loses to t0 head to head.",
            "",
        ),
        (
            [[1, 2, 3]] * 4,
            {},
            "The treatments differ, but no single pair is shown to.",
            "t2 has the best mean rank, but is not shown to be ahead of t1 and t0.",
        ),
        (LEVEL, {}, "No difference detected.", ""),
        ([[1, 1, 1]] * 5, {}, "No difference detected: every block is tied.", ""),
        ([[1, 2, NAN], [NAN, 1, 2]], {}, "Not testable: no block has values for enough treatments.", ""),
    ],
)
def test_verdict_and_lead(blocks, options, verdict, lead):
    found = finding(blocks, **options)
    assert (wording.verdict(found), wording.lead(found)) == (verdict, lead)


def test_no_direction_is_given_when_wins_and_margins_disagree():
    found = finding([[0, 1]] * 600 + [[100, 0]] * 400, posthoc="wilcoxon")
    assert found.pairs[0].significant
    assert wording.verdict(found) == "1 of 1 pair differs (t0 vs t1), but the tests disagree on who is ahead."
    assert wording.direction(found.pairs[0]) == "differs"
    assert "may not bear out" in wording.lead(found)


def test_unlinked_treatments_are_not_compared():
    found = finding([[1, 2, NAN, NAN], [NAN, NAN, 1, 2]] * 20 + [[2, 1, NAN, NAN]], test="skillings_mack")
    assert set(wording.verdict(found).rstrip(".").split("; ")) == {
        "t1 ranks better than t0",
        "t3 ranks better than t2",
    }
    assert [wording.direction(pair) for pair in found.pairs].count("not comparable") == 4
    assert "no bars are drawn" in wording.diagram_note(found)


def test_counts_cover_the_treatments_that_are_not_shown():
    values = np.random.default_rng(0).normal(size=(40, 60)) + np.arange(60) / 10
    pairs = evaluate(values, control="t30").pairs.filter("significant")
    better = int((pairs["mean_rank_difference"] > 0).sum())
    found = finding(values, control="t30")
    assert f" and {better - 4} more beat t30; " in wording.verdict(found)
    assert wording.verdict(found).endswith(f" and {pairs.height - better - 4} more lose to t30 head to head.")
    assert "Showing 19 of 60 treatments" in wording.treatments_left_out(found)


def test_counts_add_up_over_the_steps_in_which_pairs_are_read(monkeypatch):
    result = fo.evaluate(messy_frame(), **GROUPED)
    whole = repr(result)
    monkeypatch.setattr(selection, "_ROWS_AT_ONCE", 7)
    assert result.pairs.height > 21
    assert repr(result) == whole


def test_the_first_of_level_leaders_is_no_winner():
    values = np.random.default_rng(0).normal(size=(40, 30)) + np.minimum(np.arange(30), 20) / 4
    result = evaluate(values)
    leader = result.tests["best_treatment"].item()
    assert f"pairs differ. {leader} has the best mean rank, but is not shown to be ahead of" in flat(result)


@pytest.mark.parametrize(
    "keys", [pl.Series([1e-5, 1e20]), pl.Series([0.1], dtype=pl.Float32), pl.Series([bytes(range(16)), b"a"])]
)
def test_keys_are_spelt_as_in_warnings(keys):
    frame = long_frame([STAIRS] * len(keys))
    shown = repr(fo.evaluate(frame.with_columns(g=keys.gather(frame["g"])), **GROUPED)).split()
    assert [spelt for spelt in labels.as_text(keys) if spelt not in shown] == []


@pytest.mark.parametrize(
    ("values", "width", "shown"),
    [
        ([-7.04, -6.1, -5.2], 1.84, ["-7.0", "-6.1", "-5.2"]),
        ([0.00121, 0.0], 0.002, ["+0.0012", "0"]),
        ([12345.6], 300, ["+12,346"]),
        ([2e-9], 1e-9, ["+2e-09"]),
    ],
)
def test_differences_are_rounded_to_their_uncertainty(values, width, shown):
    assert text.signed(values, width=width) == shown


@pytest.mark.parametrize(
    ("blocks", "options", "parts"),
    [
        (
            [[1, 2]] * 6 + [[1, NAN]],
            {},
            ["n = 6 blocks (1 more left out): χ²(1) = 6, p = 0.0312 (exact), W = 1.000."],
        ),
        (STAIRS, {"test": "quade"}, ["Quade test", "F(2, 58) = ", "(F approximation)"]),
        (STAIRS, {"method": "monte_carlo", "resamples": 99}, ["p = 0.01 (Monte Carlo)"]),
        (STAIRS, {"planned_blocks": 30}, ["(always-valid)"]),
        (STAIRS, {"adjust_groups": "holm"}, ["adjusted p < 0.0001 (holm)"]),
        (STAIRS, {"trend": "increasing"}, ["Page's test of the increasing trend: L = 412"]),
    ],
)
def test_statistics(blocks, options, parts):
    sentence = wording.statistics(finding(blocks, **options))
    assert [part for part in parts if part not in sentence] == []


def test_win_rates_count_the_better_end():
    [higher], [lower] = (finding([[1, 2]] * 9 + [[2, 1]], better=end).pairs for end in ("higher", "lower"))
    assert higher.wins == pytest.approx((0.5958, 0.9, 0.9821), abs=1e-4)
    assert lower.wins == pytest.approx((0.0179, 0.1, 0.4042), abs=1e-4)


@pytest.mark.parametrize("options", ADDITIVE_OPTIONS + WHOLE_GROUP_OPTIONS)
def test_each_group_is_told_with_its_own_rows(options):
    result = fo.evaluate(messy_frame(), **GROUPED, **options)
    for found in selection.gather(result, selection.most_important(result, 100)):
        own = result.pairs.filter(g=found.keys[0])
        assert [(p.a, p.b, p.significant) for p in found.pairs] == own.select(
            "treatment_a", "treatment_b", "significant"
        ).rows()
        claims = re.search(" than |pairs differ|head to head", wording.verdict(found))
        assert bool(claims) == own["significant"].any()


@pytest.mark.parametrize(
    ("p", "alpha", "shown"),
    [
        (0.050004, 0.05, "0.050004"),
        (0.049996, 0.05, "0.05"),
        (0.0, 0.05, "< 0.0001"),
        (0.0, 1e-8, "< 1e-300"),
        (2e-6, 1e-8, "2e-06"),
    ],
)
def test_rounding_keeps_p_on_its_side_of_alpha(p, alpha, shown):
    assert text.p_value(p, alpha) == shown


def test_different_labels_stay_different():
    long = "x" * 500
    labels = [None, "(null)", "", "a", "a ", '"a "', "\n", "\\n", '"\\n"', f"{long}1{long}", f"{long}2{long}"]
    assert len(set(map(text.label, labels))) == len(labels)
