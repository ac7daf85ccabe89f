from datetime import date
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.report import write_report
from tests.report.examples import LEVEL, NAN, STAIRS, evaluate, groups, hostile_result, words_of
from tests.support import GROUPED, LONG, long_frame

GAPS = [[1, 2, NAN], [NAN, 1, 2]]


@pytest.fixture
def page(tmp_path):
    """The text of a result's report, which is never 5 MB or more."""

    def write(result, **options):
        write_report(result, tmp_path / "report.html", **options)
        assert (tmp_path / "report.html").stat().st_size < 5_000_000
        return words_of(tmp_path / "report.html")

    return write


def test_untestable_groups_and_warnings_are_shown(page):
    words = page(groups({"clear": STAIRS, "level": LEVEL, "gaps": GAPS, "lonely": [[1]] * 3}))
    assert "1 significant 1 not significant 2 not testable" in words
    assert "Not testable: it has fewer than two treatments." in words
    assert "Much of the data is unused: 2 of 2 blocks are incomplete" in words
    assert "many_dropped" not in words
    assert "That does not show that the treatments are equal." in words
    assert "The 2 tests are not corrected for their number" in words
    assert "most important" not in words


def test_the_adjusted_p_value_decides(page):
    words = page(groups({"a": [[1, 2]] * 6, "b": [[1, 2], [2, 1]] * 3}, adjust_groups="bonferroni"))
    assert "0 significant 2 not significant" in words
    assert "p = 0.0312 (exact), adjusted p = 0.0625 (bonferroni), W = 1.000. 6 0.0625 1.000" in words
    assert "ranks better" not in words


def test_100_000_groups(page):
    values = np.random.default_rng(0).normal(size=(100_000, 6, 3)) + np.arange(3)
    values[77_777, :3, 0] = values[77_777, 3:, 1] = NAN
    result = fo.evaluate(long_frame(values), **GROUPED)
    words = page(result)
    assert "Showing the 1,000 most important of 100,000 tests" in words
    assert f"{result.tests['significant'].sum():,} significant" in words
    first = result.tests.sort("p_value", "g", nulls_last=True)["g"][0]
    assert f" {first} · y higher is better significant" in words
    assert "77777 · y higher is better not testable" in words
    assert words.count("Means: ") == 999


def test_1_000_treatments(page):
    result = evaluate(np.random.default_rng(0).normal(size=(12, 1000)) + np.arange(1000) / 100)
    words = page(result)
    assert f"{result.pairs['significant'].sum():,} of 499,500 pairs differ" in words
    assert "Showing 18 of 1,000 treatments" in words
    assert "Showing 15 of 499,500 pairs" in words


def test_labels_that_would_not_fit_cost_rows(page):
    frame = long_frame([[[1, 1]]] * 1000)
    keys = {f"key {i}": pl.col("g").cast(pl.String) + "&" * 100 for i in range(16)}
    words = page(fo.evaluate(frame.with_columns(**keys), **LONG, by=list(keys)))
    assert "Showing the 500 most important of 1,000 tests" in words


@pytest.mark.parametrize(
    "keys",
    [
        [date(2026, 1, 1), None],
        [b"\xff", b"\x00"],
        [Decimal("1.10"), Decimal("2")],
        [True, False],
        [1.5, NAN],
    ],
)
@pytest.mark.parametrize("name", ["^x$", "finding"])
def test_keys_find_their_own_pairs(keys, name):
    frame = long_frame([STAIRS, np.negative(STAIRS)])
    frame = frame.with_columns(pl.Series(keys).gather(frame["g"]).alias(name))
    shown = " ".join(repr(fo.evaluate(frame, **LONG, by=name)).split())
    assert shown.count("t2 ranks better than t1 and t0") == shown.count("t0 ranks better than t1 and t2") == 1


def test_history_follows_each_group(tmp_path):
    uri = f"parquet+{tmp_path}/warehouse"
    days = [{"old": GAPS}, {"old": LEVEL, None: STAIRS}, {"old": STAIRS, None: STAIRS, "new": LEVEL}]
    for day, named in enumerate(days, 1):
        fo.write(groups(named), uri, evaluation="daily", as_of=date(2026, 1, day))
    fo.read(uri).report(tmp_path / "stored.html")
    words = words_of(tmp_path / "stored.html")
    assert words.count("Significant (filled) in") == 2
    assert "in 1 of 3 runs; not testable in 1." in words.partition("old · y")[2]
    assert "in 2 of 2 runs." in words.partition("(null) · y")[2].partition("old · y")[0]


def test_the_same_result_gives_the_same_file(tmp_path):
    for name in "ab":
        evaluate(STAIRS).report(tmp_path / name, title="Mine")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert words_of(tmp_path / "a").startswith("Mine ")


def test_a_path_that_cannot_be_written(tmp_path):
    with pytest.raises(fo.OptionError, match="cannot be written"):
        evaluate(STAIRS).report(tmp_path)


def test_a_notebook_gets_escaped_labels_and_the_warnings():
    shown = hostile_result()._repr_html_()
    assert "&lt;script&gt;" in shown
    assert "values go missing unevenly" in shown
    assert "<script" not in shown
    assert "<img" not in shown
