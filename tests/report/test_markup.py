"""Markdown is read back by a parser, and LaTeX is compiled where there is a compiler."""

import html
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from markdown_it import MarkdownIt

import friedman_ops as fo
from tests.report.examples import (
    CLOSE_AT_THE_TOP,
    LEVEL,
    NAN,
    OUTCOMES,
    STAIRS,
    decide,
    evaluate,
    groups,
    trial,
)
from tests.support import LONG, long_frame

ODD = ["a|b\\", "*x* _y_ `z`", "<b>&amp;</b>", "[1](u) ~~s~~", "$5 & 10% #1 ^{", "\\input{x}--y"]


def rendered(markdown):
    return MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown).replace("\u200b", "")


def cells(markdown):
    """The rows of the tables, with bold text in stars."""
    rows = re.findall(r"<tr>(.*?)</tr>", re.sub("</?strong>", "**", rendered(markdown)), re.DOTALL)
    return [[html.unescape(cell) for cell in re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row)] for row in rows]


def odd_result(**options):
    frame = long_frame(np.random.default_rng(0).normal(size=(20, 6)) / 9 - np.arange(6))
    frame = frame.with_columns(
        pl.col("arm").replace_strict([f"t{i}" for i in range(6)], ODD), g=pl.lit(ODD[4])
    )
    return fo.evaluate(
        frame.rename({"y": ODD[1]}), **(LONG | {"value": ODD[1]}), by="g", better="higher", **options
    )


def test_best_first_with_the_level_leaders_in_bold():
    assert cells(evaluate(CLOSE_AT_THE_TOP).to_markdown(digits=3)) == [
        ["treatment", "y (higher is better)", "rank"],
        ["t2", "2.53", "**1.47** a"],
        ["t1", "2.47", "**1.53** a"],
        ["t0", "1.00", "3.00 b"],
    ]
    assert [row[0] for row in cells(evaluate(STAIRS, better="lower").to_markdown(top=2))[1:]] == ["t0", "t1"]


@pytest.mark.parametrize(("blocks", "options"), [(LEVEL, {}), (STAIRS, {"posthoc": None})])
def test_nobody_is_bold_unless_the_pairs_show_a_lead(blocks, options):
    result = evaluate(blocks, **options)
    assert "**" not in result.to_markdown()
    assert r"\textbf" not in result.to_latex()


def test_shortened_letters_still_tell_every_pair():
    result = evaluate(np.random.default_rng(0).normal(size=(30, 25)) + np.arange(25) / 6, posthoc="nemenyi")
    marks = {name: rank.split()[1] for name, _, rank in cells(result.to_markdown())[1:]}
    assert any("-" in mark for mark in marks.values())
    for a, b, significant in result.pairs.select("treatment_a", "treatment_b", "significant").rows():
        one, other = (set(re.findall(f"[{marks[name]}]", "abcdefghijklmnopqrstuvwxyz")) for name in (a, b))
        assert one.isdisjoint(other) == significant


def test_with_a_control_each_metric_has_the_verdict():
    header, old, new = cells(decide(trial(OUTCOMES)).to_markdown({"g": "slower"}))
    assert header[1:5] == ["time (lower is better)", "rank", "vs old", "score (higher is better)"]
    assert old[:4] == ["old", "100.0", "1.12", "-"]
    assert new[:4] == ["new", "106.0", "1.88", "**worse, +6.0% (+5.3 to +6.7)**"]


def test_each_group_has_a_table_even_if_untestable():
    result = groups({"a": STAIRS, "gaps": [[1, 2, NAN], [NAN, 1, 2]]})
    assert re.findall("<h3>(.*)</h3>", rendered(result.to_markdown())) == ["a", "gaps"]
    assert result.to_latex().count(r"\begin{table}") == 2
    assert "Not testable" in result.to_markdown({"g": "gaps"})
    with pytest.raises(fo.OptionError, match="0 match"):
        result.to_latex({"g": "b"})


def test_labels_stay_text_in_markdown():
    markdown = odd_result().to_markdown()
    header, *rows = cells(markdown)
    assert [header[1], *(row[0] for row in rows)] == [f"{ODD[1]} (higher is better)", *ODD]
    assert not re.search("<(a|b|s|em|code)[ >]", rendered(markdown))


def test_labels_are_escaped_in_latex():
    latex = odd_result().to_latex()
    assert r"\$5 \& 10\% \#1 \textasciicircum{}\{ &" in latex
    assert r"\textbackslash{}input\{x\}{-}-y &" in latex


def labels(latex):
    return re.findall(r"\\label\{(.*)\}", latex)


def test_a_caption_stays_text_and_the_note_moves_below_the_table():
    latex = evaluate(STAIRS).to_latex(caption="Top 5% of\n\n$x_1$", label="tab:top_5")
    above, below = latex.split(r"\end{tabular}")
    assert "\\caption{Top 5\\% of \\$x\\_1\\$}\n\\label{tab:top_5}\n" in above
    assert ("Friedman test" in above, "Friedman test" in below) == (False, True)


def test_each_group_has_its_own_caption_and_a_label_that_other_groups_do_not_move():
    result = groups(dict.fromkeys(["EU west", "a%", "a#", "東京"], STAIRS))
    latex = result.to_latex(caption="Scores", label="t")
    assert r"\caption{Scores (EU west)}" in latex
    assert len(set(labels(latex))) == 4
    assert all(re.fullmatch(r"t:[\w-]+", label, re.ASCII) for label in labels(latex))
    fewer = groups(dict.fromkeys(["EU west", "東京"], STAIRS)).to_latex(label="t")
    assert "t:EU-west" in set(labels(fewer)) < set(labels(latex))
    assert labels(result.to_latex({"g": "a%"}, label="t")) == ["t"]


@pytest.mark.parametrize("label", ["", "a b", "a}", "50%", "a,b", "\\x", "é", "a\n", 3])
def test_a_label_that_latex_cannot_take_is_refused(label):
    with pytest.raises(fo.OptionError, match="label="):
        evaluate(STAIRS).to_latex(label=label)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"control": "t0", "better": "higher"}, "values go missing unevenly (t2 vs t0)"),
        ({}, "values go missing unevenly (t2 vs t0 and t2 vs t1)"),
        ({"effects": False}, "values go missing unevenly (t2 is missing from 20 of 50 blocks"),
        ({"control": "t0"}, "the direction is assumed (every pair)"),
    ],
)
def test_a_warning_names_its_pair(options, warning):
    result = groups({"sound": STAIRS, "with gaps": STAIRS + [[1, 2, NAN]] * 20}, **options)
    for shown, start in ((result.to_markdown(), "###"), (result.to_latex(top=1), r"\begin{table}")):
        _, sound, with_gaps = shown.split(start)
        assert warning in with_gaps
        assert "missing" not in sound


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler"
)
def test_latex_compiles(tmp_path):
    tables = (
        odd_result().to_latex()
        + odd_result(control=ODD[0]).to_latex(caption="[Mine] 9% \\par{\n\n\x00", label="a:b_c/d+e.f-1")
        + decide(trial(OUTCOMES)).to_latex(caption="Trials", label="tab")
    )
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}",
        "utf-8",
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "t.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout
    words = subprocess.check_output(["pdftotext", "t.pdf", "-"], cwd=tmp_path, text=True)
    assert all(part in words for part in ("<b>&amp;</b>", "$5 & 10% #1", "\\input{x}--y", "worse, +6.0%"))
    assert all(part in words for part in ("[Mine] 9% \\par{", "Trials (slower)"))
    assert words.count("Arrows point") == 5
    assert r"\newlabel{tab:slower}{{5}" in (tmp_path / "t.aux").read_text("utf-8")


def test_a_check_lists_its_failures_first():
    markdown = decide(trial(OUTCOMES)).check("new", require={"time": "better"}).to_markdown()
    assert markdown.startswith("### ❌ new fails the check\n\nAgainst old, it passes 4 of 6 tests.")
    _, first, second, *others = cells(markdown)
    assert first[:5] == ["slower · time (lower is better)", "❌ fail", "better", "worse", "100.0 → 106.0"]
    assert second[:2] == ["same · time (lower is better)", "⚠️ inconclusive"]
    assert {row[1] for row in others} == {"✅ pass"}


def test_a_pass_without_a_margin_says_what_it_does_not_show():
    result = decide(trial({"@team #12": (0, 0)}), margin=None)
    markdown = result.check("new").to_markdown()
    assert markdown.startswith("### ✅ new passes")
    assert "2 tests passed only because no harm was shown" in markdown
    assert not re.search("@team|#12", markdown)  # GitHub would notify the team and link the issue
    assert "no harm was shown" not in result.check("new", margin="5%").to_markdown()


def test_a_check_of_a_result_without_effects():
    check = evaluate(STAIRS, control="t1", better="higher", effects=False).check("t0")
    assert cells(check.to_markdown())[1][1:] == ["❌ fail", "not worse", "worse", "-", "-", "-", "-"]


def test_a_large_check_fits_a_comment():
    frame = long_frame([[[1, 2]] * 8] * 300)
    keys = {f"key {i}": pl.col("g").cast(pl.String) + "*" * 70 for i in range(12)}
    result = fo.evaluate(frame.with_columns(**keys), **LONG, by=list(keys), control="t0", better="lower")
    markdown = result.check("t1").to_markdown()
    assert len(markdown) < 65_536
    assert "0 of 300 tests" in markdown
    assert "gravest tests" in markdown


def test_a_notebook_shows_a_check_in_the_words_of_its_markdown():
    check = odd_result(control=ODD[0]).check(ODD[2])
    shown = check._repr_html_()
    assert cells(check.to_markdown()) == [
        list(map(html.unescape, re.findall(r"<t[hd] [^>]*>(.*?)</t[hd]>", row)))
        for row in re.findall(r"<tr>(.*?)</tr>", shown)
    ]
    assert f"{html.escape(ODD[2])} fails the check" in shown
    assert check.table["reason"][0] in html.unescape(shown)
    assert ODD[2] not in shown


def test_a_notebook_shows_a_matrix_result_and_prints_a_copy_of_it():
    result = fo.friedman_test(pl.DataFrame(STAIRS, schema=ODD[:3], orient="row"))
    assert f"{html.escape(ODD[2])} ranks better than" in result._repr_html_()
    assert replace(result)._repr_html_() is None
