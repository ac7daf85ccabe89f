"""With a control, the page, the terminal and a notebook all lead with the same decision."""

import html
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.report import decisions, readable
from friedman_ops.report.experiments import Experiments
from tests.report.examples import OUTCOMES, STAIRS, decide, evaluate, flat, trial, words_of
from tests.support import GROUPED, long_frame


def headlines(result):
    return [decisions.headline(one, each) for one in Experiments(result).first(50) for each in one.candidates]


@pytest.fixture
def views(tmp_path):
    def show(result):
        result.report(tmp_path / "report.html")
        assert (tmp_path / "report.html").stat().st_size < 5_000_000
        notebook = html.unescape(re.sub(r"<[^>]*>", " ", result._repr_html_()))
        return words_of(tmp_path / "report.html"), flat(result), flat(notebook)

    return show


def test_every_view_gives_the_decision_and_the_numbers(views):
    result = decide(trial(OUTCOMES))
    row = result.effects.filter(g="faster", metric="time").row(0, named=True)
    low, high = 100 * row["relative_low"], 100 * row["relative_high"]
    ship = f'Ship "new": time better, -6.0% ({low:.1f} to {high:.1f}); score within its margin.'
    for shown in views(result):
        assert (
            shown.index('Stop "new": time worse, +6.0%')
            < shown.index(ship)
            < shown.index('Continue with "new"')
        )
        assert f"-6.0 ({row['difference_low']:.1f} to {row['difference_high']:.1f})" in shown
        assert "primary, lower is better" in shown
        assert "guardrail, higher is better, margin 0.1" in shown
        assert re.search(rf"{row['n_better']}( better,| /) 0( tied,| /) {row['n_worse']}", shown)


@pytest.mark.parametrize(
    ("shift", "options", "expected"),
    [
        ((-6, -0.3), {}, r'Stop "new": score worse by more than its margin, -0.300 \(.*\); time better'),
        (
            (-6, -0.1),
            {},
            r'Continue with "new": time better, .*; score shows a loss that may exceed its margin',
        ),
        ((-6, 0), {"margin": {"score": 0.01}}, r"Continue .*; score not yet shown to be within its margin"),
        ((-6, 0), {"margin": None}, r'Ship "new": .* Without a margin, harm to score is not ruled out\.$'),
        (
            (-6, 0),
            {"margin": None, "planned_blocks": 900},
            r"Continue .* score must wait for the planned units",
        ),
        ((0, 0), {"planned_blocks": 150}, r'Ended without a win for "new": .* drop it, or collect more'),
        ((0, 0), {"margin": "5%"}, r'Continue with "new": time within its margin but not shown better'),
        ((-6, -0.035), {"margin": None}, r'Investigate "new": score worse, .* The loss is not certain'),
        ((-6, 0), {"primary": None}, r'"new": time better, -6.0% .*; score within its margin'),
    ],
)
def test_the_headline_says_why(shift, options, expected):
    [headline] = headlines(decide(trial({"one": shift}), **options))
    assert re.match(expected, headline), headline


def test_a_slow_tail_is_told_as_mixed():
    [headline] = headlines(evaluate([[100, 95]] * 950 + [[100, 4100]] * 50, control="t0", better="lower"))
    assert re.fullmatch(
        r'"t1": y mixed, \+195% \(.*\) on average but better in 950 units and worse in 50\.', headline
    )


def test_a_third_treatment_does_not_lend_a_candidate_its_rank(views):
    result = evaluate([[1, 2, 0]] * 58 + [[2, 1, 0]] * 42, control="t0", better="higher", posthoc="conover")
    assert result.pairs["significant"].all()
    assert result.tests["best_treatment"].item() == "t1"
    for shown in views(result):
        assert '"t1": y inconclusive' in shown
        assert not re.search("t1 (ranks better|has the best|beats)", shown)


def test_untestable_candidates_say_why_in_plain_words(views):
    frame = trial({"gaps": (-6, 0), "alone": (0, 0)}).filter(
        (pl.col("arm") == "old") | ((pl.col("g") == "gaps") & (pl.col("unit") >= 80))
    )
    for shown in views(decide(frame)):
        assert (
            'Investigate "new": time and score not testable, because one treatment is missing more' in shown
        )
        assert "Not testable: it has fewer than two treatments." in shown
        assert shown.partition("gaps against")[2].lower().count("values go missing unevenly") == 1
        assert "uneven_missing" not in shown


def test_ordered_categories_are_told_in_counts(views):
    frame = long_frame([[0, 1]] * 30 + [[1, 0]] * 5)
    frame = frame.with_columns(
        pl.col("y").replace_strict([0, 1], ["poor", "good"], return_dtype=pl.Enum(["poor", "good"]))
    )
    result = fo.evaluate(frame, **GROUPED, control="t0", better="higher")
    assert all('"t1": y better in 30 units and worse in 5.' in shown for shown in views(result))
    assert result.plot(kind="effects").axes


def test_a_direction_that_was_left_out_is_pointed_out(views):
    assert all("higher y, which is assumed" in shown for shown in views(evaluate(STAIRS, control="t0")))


def test_a_numeric_control_is_found_among_many_treatments(views):
    frame = long_frame(np.random.default_rng(0).normal(size=(30, 30)) + np.arange(30))
    result = fo.evaluate(frame.with_columns(pl.col("arm").str.slice(1).cast(float)), **GROUPED, control=12)
    for shown in views(result):
        assert 'against "12.0"' in shown
        assert "Showing the 12 most pressing of 29 candidates" in shown


def test_a_result_without_effects_is_a_ranking(views):
    result = evaluate(STAIRS, control="t1")
    older = replace(result, effects=result.effects.clear())
    assert all("t2 beats t1; t0 loses to t1 head to head." in shown for shown in views(older))


def test_settings_give_each_card_its_own_terms(views):
    settings = [
        {"g": "faster", "control": "old", "primary": "time", "planned_blocks": 300},
        {"g": "slower", "control": "new", "metrics": ["time"], "end": "2026-01-03"},
        {"g": "same"},
        {"g": "unstarted", "control": "old"},
    ]
    result = decide(trial(OUTCOMES), control=None, primary=None, time_column="day", settings=settings)
    for shown in views(result):
        assert re.search('faster against "old":? 200 of 300 planned units,? newest data 2026-01-04', shown)
        assert re.search('slower against "new":? 100 units,? newest data 2026-01-02', shown)
        assert '"old": time better, -5.6%' in shown
        assert "Not testable: it has no rows." in shown
        assert "No difference detected." in shown


def test_a_harmed_slice_shows_beside_a_decision_that_it_does_not_change(views):
    big, small = trial({"one": (-6, 0)}, 600), trial({"one": (4, 0)}, 60)
    frame = pl.concat(
        [big.with_columns(os=pl.lit("a")), small.with_columns(pl.col("unit") + 600, os=pl.lit("b"))]
    )
    result = decide(frame, slices="os")
    for shown in views(result):
        assert re.search(
            r'Ship "new": time better, [^;]*; score [a-z ]*\. It is worse in os=b on time\.', shown
        )
    assert "os=b" not in result.to_markdown()
    assert "### one · os=b" in result.to_markdown({"slice": "os", "slice_value": "b"})


def test_thousands_of_experiments(views):
    values = np.random.default_rng(0).normal(size=(3000, 12, 2)) + np.array([0, 0.1])
    values[2345, :, 1] -= 50
    result = fo.evaluate(long_frame(values), **GROUPED, control="t0", primary="y", better="higher")
    page, terminal, _ = views(result)
    counts = dict(result.effects["decision"].value_counts().rows())
    assert "Showing the 200 most pressing of 3,000 experiments" in page
    totals = ", ".join(f"{counts[state]:,} {state}" for state in ("stop", "ship", "investigate", "continue"))
    assert f"3,000 experiments: {totals}" in terminal
    assert '2345 against "t0"' in page


@pytest.mark.parametrize(
    "blocks",
    [
        [[1, 2]],
        [[0, 0]] * 9,
        [[-1, 1], [1, 2]] * 9,
        [[1, np.inf]] + [[1, 2]] * 9,
        [[1e300, -1e300], [2e300, 1e300]] * 9,
        [[1e-300, 3e-300], [2e-300, 3e-300]] * 9,
        [[1, np.nan], [np.nan, 1]] * 9,
    ],
    ids=["one block", "all zero", "a mean of zero", "infinite", "huge", "tiny", "never together"],
)
def test_odd_values_show_no_raw_gaps(views, blocks):
    """The by column has the name of a column of `effects`, and the slice column that of a working column."""
    frame = long_frame(blocks).with_columns(verdict=pl.lit("v"), owner=pl.col("unit") % 2)
    options = {"control": "t0", "primary": "y", "margin": "2%", "better": "higher", "slices": "owner"}
    result = fo.evaluate(frame, **(GROUPED | {"by": "verdict"}), **options)
    shown = [*views(result), readable(result, "effects"), result.to_markdown(), result.to_latex()]
    assert all('v against "t0"' in words for words in shown[:3])
    if result.effects.height:
        shown += [words.get_text() for words in result.plot(kind="effects").axes[0].texts]
    assert re.findall(r".{0,40}\b(?:None|nan)\b.{0,40}", " ".join(shown)) == []
