import io
import subprocess
import sys
from dataclasses import replace
from datetime import date
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import stats

import friedman_ops as fo
from tests.report.examples import (
    CLOSE_AT_THE_TOP,
    HOSTILE,
    LEVEL,
    NAN,
    OUTCOMES,
    STAIRS,
    decide,
    evaluate,
    groups,
    hostile_result,
    trial,
)
from tests.support import GROUPED, long_frame


def bars(result):
    """The treatments that have a dot on each bar."""
    at = dict(result.treatments.select("mean_rank", "treatment").rows())
    dots = [line for line in result.plot().axes[0].lines if line.get_marker() == "o"]
    return [{at[rank] for rank in line.get_xdata()} for line in dots]


def texts(figure):
    return [node.text for node in ElementTree.fromstring(figure._repr_svg_()).findall(".//{*}text")]


def test_bars_join_the_treatments_that_are_not_shown_to_differ():
    assert bars(evaluate(STAIRS)) == []
    assert bars(evaluate(CLOSE_AT_THE_TOP)) == [{"t1", "t2"}]
    assert bars(evaluate(STAIRS, alpha=1e-30)) == [{"t0", "t1", "t2"}]


def test_a_bar_skips_a_treatment_that_differs():
    result = evaluate(STAIRS)
    ends_alike = result.pairs.with_columns(significant=pl.Series([True, False, True]))
    assert bars(replace(result, pairs=ends_alike)) == [{"t0", "t2"}]


@pytest.mark.parametrize(
    ("options", "note"),
    [({"posthoc": None}, "No pairs were tested"), ({"control": "t0"}, "compared with t0 only")],
)
def test_untested_pairs_get_no_bar_and_a_note(options, note):
    result = evaluate(CLOSE_AT_THE_TOP, **options)
    assert bars(result) == []
    assert note in " ".join(texts(result.plot()))


@pytest.mark.parametrize(
    ("options", "limits"),
    [({}, (3, 1)), ({"better": "lower"}, (1, 3)), ({"test": "aligned_ranks"}, (90, 1))],
)
def test_the_axis_is_the_scale_of_the_test_with_the_best_on_the_left(options, limits):
    assert evaluate(STAIRS, **options).plot().axes[0].get_xlim() == limits


def test_labels_stay_text():
    drawn = " ".join(texts(hostile_result().plot({HOSTILE[0]: HOSTILE[2]})))
    assert all(label in drawn for label in (*HOSTILE[:3], "東京", "with warnings"))


def test_choosing_the_test_to_draw():
    result = groups({"a": STAIRS, None: LEVEL, "gaps": [[1, 2, NAN], [NAN, 1, 2]]})
    assert "a · y: significant" in texts(result.plot({"g": "a"}, metric="y"))
    assert "(null) · y: not significant" in texts(result.plot({"g": None}))
    for group, message in [
        (None, "3 match"),
        ({"g": "b"}, "0 match"),
        ({"h": "a"}, "'h'"),
        ("a", "must map"),
    ]:
        with pytest.raises(fo.OptionError, match=message):
            result.plot(group)
    with pytest.raises(fo.DataError, match="Not testable"):
        result.plot({"g": "gaps"})


@pytest.mark.parametrize("key", [date(2026, 1, 31), "2026-01-31"])
def test_a_key_may_be_given_as_text(key):
    result = fo.evaluate(long_frame(STAIRS).with_columns(g=date(2026, 1, 31)), **GROUPED)
    assert "2026-01-31 · y: significant" in texts(result.plot({"g": key}))


def test_drawing_leaves_matplotlib_as_it_was(tmp_path):
    script = """
import sys, matplotlib, polars as pl, friedman_ops as fo
before = matplotlib.rcParams["svg.fonttype"]
result = fo.evaluate(pl.DataFrame({"a": [1] * 8, "b": [2] * 8}), wide=["a", "b"])
result.plot().savefig("diagram.png")
result.report("report.html")
print("matplotlib.pyplot" in sys.modules, matplotlib.rcParams["svg.fonttype"] == before)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "False True\n", done.stderr
    assert (tmp_path / "diagram.png").read_bytes().startswith(b"\x89PNG")


def benchmark(k, n=30, **options):
    """Synthetic scores in which t0, or t00, is best."""
    values = np.random.default_rng(k).normal(size=(n, k)) - np.linspace(0, 3, k)
    return values, evaluate(values, better="higher", **options)


def boxes(figure):
    """Where each text is drawn."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    return [
        (text.get_text(), text.get_window_extent(renderer)) for axes in figure.axes for text in axes.texts
    ]


def assert_legible(figure, within):
    placed = boxes(figure)
    assert [
        words
        for words, box in placed
        if not all(within.padded(1).contains(*corner) for corner in box.corners())
    ] == []
    upright = [(words, box.padded(-1.5)) for words, box in placed]
    assert [(a, b) for (a, one), (b, other) in combinations(upright, 2) if one.overlaps(other)] == []


@pytest.mark.parametrize("k", [2, 8, 40])
def test_a_paper_figure_ranks_the_best_1_and_shows_everyone(k):
    values, result = benchmark(k, posthoc="nemenyi")
    figure = result.plot(style="paper")
    drawn, expected = texts(figure), stats.rankdata(-values, axis=1).mean(axis=0)
    beside = [drawn[drawn.index(name) - 1 :][:3] for name in result.treatments["treatment"]]
    assert all(f"{rank:.2f}" in near for rank, near in zip(expected, beside, strict=True))
    difference = stats.studentized_range.ppf(0.95, k, np.inf) * np.sqrt(k * (k + 1) / (12 * 30))
    assert f"CD = {difference:.2f}" in drawn
    [ruler] = [line for line in figure.axes[0].lines if line.get_marker() == "|"]
    on_screen = ruler.get_transform().transform(ruler.get_xydata())
    assert np.ptp(figure.axes[0].transData.inverted().transform(on_screen)[:, 0]) == pytest.approx(difference)
    assert "Friedman test, n = 30 blocks" in " ".join(drawn)
    assert "Nemenyi's test at alpha 0.05" in " ".join(drawn)
    assert_legible(figure, figure.bbox)


def test_rows_have_a_bar_for_each_set_of_level_treatments():
    _, result = benchmark(20, posthoc="nemenyi")
    axes = result.plot(style="paper").axes[0]
    row = {text.get_text(): text.get_position()[1] for text in axes.texts}
    spans = [line.get_ydata() for line in axes.lines if line.get_linewidth() > 2]
    for a, b, significant in result.pairs.select("treatment_a", "treatment_b", "significant").rows():
        assert (
            any(top < min(row[a], row[b]) and max(row[a], row[b]) < end for top, end in spans) != significant
        )


@pytest.mark.parametrize(
    ("options", "lowest"),
    [
        ({"better": "lower"}, "t0"),
        ({"better": "higher"}, "t2"),
        ({"test": "quade"}, "t2"),
        ({"test": "prentice"}, "t2"),
    ],
)
def test_a_treatment_that_always_wins_ranks_1(options, lowest):
    drawn = texts(evaluate([[1, 2, 3]] * 9, **options).plot(style="paper"))
    assert drawn[drawn.index(lowest) - 1] == "1.00"


def test_durbin_s_ranks_run_to_the_size_of_a_block():
    result = evaluate([[1, 2, NAN], [1, NAN, 3], [NAN, 2, 3]] * 5, test="durbin")
    drawn = texts(result.plot(style="paper"))
    assert [drawn[drawn.index(name) - 1] for name in ("t2", "t1", "t0")] == ["1.00", "1.50", "2.00"]


def test_other_post_hoc_tests_are_named_and_have_no_ruler():
    drawn = " ".join(texts(benchmark(5, posthoc="wilcoxon")[1].plot(style="paper")))
    assert "Wilcoxon's signed-rank test with the Holm correction" in drawn
    assert "CD" not in drawn


@pytest.mark.parametrize("kind", ["ranks", "matrix", "effects"])
def test_paper_figures_are_grey_and_their_pdf_has_no_type_3_font(kind):
    figure = benchmark(4)[1].plot(style="paper", kind=kind)
    canvas, pdf = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    assert np.ptp(np.asarray(canvas.buffer_rgba())[..., :3], axis=2).max() == 0
    assert_legible(figure, figure.bbox)
    figure.savefig(pdf, format="pdf")
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()


@pytest.mark.parametrize("size", [(3.3, 3.5), (7, 2), (2, 1.5)])
@pytest.mark.parametrize("kind", ["ranks", "matrix", "effects"])
def test_drawing_stays_in_the_caller_s_axes(kind, size):
    figure = Figure(figsize=(size[0] * 2, size[1]), dpi=200)
    mine, other = figure.add_axes((0.5, 0, 0.5, 1)), figure.add_axes((0, 0, 0.5, 1))
    assert benchmark(8)[1].plot(style="paper", kind=kind, ax=mine, title="Mine", top=4) is figure
    assert figure.axes == [mine, other]
    assert mine.texts[0].get_text() == "Mine"
    assert_legible(figure, mine.bbox)


@pytest.mark.parametrize("kind", ["ranks", "matrix", "effects"])
def test_the_footnote_names_a_doubted_pair_and_can_be_left_out(kind):
    result = fo.friedman_test(STAIRS + [[1, 2, NAN]] * 20, control=0, better="higher")
    noted, bare = (result.plot(kind=kind, style="paper", footnote=footnote) for footnote in (True, False))
    left_out = " ".join(words for words in texts(noted) if words not in texts(bare))
    assert "values go missing unevenly (2 vs 0)" in left_out
    assert texts(noted)[-len(texts(bare)) :] == texts(bare)
    assert bare.get_figheight() < noted.get_figheight()
    for figure in (noted, bare):
        assert_legible(figure, figure.bbox)


def test_top_keeps_the_ranks_among_all():
    _, result = benchmark(40)
    everyone, best = (texts(result.plot(style="paper", top=top)) for top in (None, 5))
    names = result.treatments.sort("mean_rank", descending=True)["treatment"].to_list()
    assert [name for name in names if name in best] == names[:5]
    assert best[best.index(names[4]) - 1] == everyone[everyone.index(names[4]) + 1]
    assert "Showing 5 of 40 treatments" in " ".join(best)


@pytest.mark.parametrize(
    ("better", "cell"), [("higher", ["+0.700", "24 / 3 / 3"]), ("lower", ["-0.700", "24 / 3 / 3"])]
)
def test_a_cell_of_the_matrix_is_the_row_against_the_column(better, cell):
    drawn = texts(evaluate([[1, 2]] * 24 + [[2, 1]] * 3 + [[1, 1]] * 3, better=better).plot(kind="matrix"))
    column, row = ("t0", "t1") if better == "higher" else ("t1", "t0")
    assert drawn[-5:-1] == [column, row, *cell]
    assert drawn[-1].endswith("*")


def test_a_matrix_without_effects_gives_win_rates():
    assert "wins 93.3%" in texts(evaluate(STAIRS, effects=False).plot(kind="matrix"))


def test_with_a_control_the_words_come_from_the_effects():
    result = evaluate([[3, 2, 1]] * 600 + [[1, 3, 2]] * 400, control="t0", better="higher")
    assert (
        result.treatments["mean_rank"].arg_max() == 1
    )  # the candidate leads in rank, yet loses 60% of blocks
    assert "t1: mixed" in texts(result.plot())
    assert "mixed" in texts(result.plot(kind="matrix"))


def test_effects_are_drawn_for_every_metric_against_the_margin():
    figure = decide(trial(OUTCOMES)).plot({"g": "slower"}, kind="effects")
    drawn, lines = texts(figure), figure.axes[0].lines
    assert {"time (primary, lower is better)", "score (guardrail, higher is better, margin 0.1)"} <= set(
        drawn
    )
    assert {"worse", "within margin"} <= set(drawn)
    [margin] = [line.get_xdata()[0] for line in lines if line.is_dashed()]
    [_, (low, _)] = [line.get_xdata() for line in lines if line.get_linewidth() == 1.4]
    assert margin < low
    assert_legible(figure, figure.bbox)


@pytest.mark.parametrize(
    ("options", "arguments", "error", "message"),
    [
        ({}, {"kind": "pie"}, fo.OptionError, "'matrix'"),
        ({}, {"style": "poster"}, fo.OptionError, "'paper'"),
        ({}, {"footnote": "Mine"}, fo.OptionError, "True or False"),
        ({}, {"top": 1}, fo.OptionError, "top"),
        ({}, {"ax": Figure()}, fo.OptionError, "not Figure"),
        ({"effects": False}, {"kind": "effects"}, fo.DataError, "effects=True"),
        ({"posthoc": None}, {"kind": "matrix"}, fo.DataError, "post-hoc"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, arguments, error, message):
    with pytest.raises(error, match=message):
        evaluate(STAIRS, **options).plot(**arguments)
