"""What the page says of stored runs: the news, the days that remain, and the charts."""

import html
import re
import warnings
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.report import progress, text, timelines
from friedman_ops.report.experiments import Experiments
from tests.report.examples import decide, trial, words_of

START = date(2026, 1, 1)


def lines_of(path):
    """The words of each line in the table at the top."""
    table = path.read_text("utf-8").partition('<table id="agenda">')[2].partition("</table>")[0]
    rows = table.split("<tr")[2:]
    return [" ".join(html.unescape(re.sub(r"<[^>]*>", " ", f"<tr{row}")).split()) for row in rows]


def stored_page(tmp_path, runs, **options):
    uri = f"parquet+{tmp_path}/warehouse"
    for day, outcomes in enumerate(runs, 1):
        fo.write(decide(trial(outcomes), **options), uri, evaluation="daily", as_of=f"2026-01-0{day}")
    fo.read(uri).report(tmp_path / "report.html")
    return tmp_path / "report.html"


def test_the_news_comes_first(tmp_path):
    before = {"bad": (6, 0), "good": (0, 0), "lapsed": (-6, 0), "level": (0, 0), "harmful": (-6, -0.3)}
    page = stored_page(
        tmp_path, [before, before, before | {"good": (-6, 0), "lapsed": (0, 0), "young": (0, 0)}]
    )
    expected = [
        r"✓ ship good new time -6.0% \(-6.6 to -5.3\) 200 units was continue",
        r"→ continue lapsed new time .* was ship",
        r"✕ stop bad new time \+6.0% .* same since Jan 1",
        r"✕ stop harmful new score worse time -6.0% .* same since Jan 1",
        r"→ continue level new .* no change",
        r"→ continue young new .* units new",
    ]
    for line, pattern in zip(lines_of(page), expected, strict=True):
        assert re.fullmatch(pattern, line)
    words = words_of(page)
    assert "2 changed 2 ✕ stop 1 ✓ ship 3 → continue" in words
    assert words.index("lapsed against") < words.index("bad against")
    assert "better in 1 of 3 runs" in words
    assert "hold for one look" in words


def test_an_experiment_that_has_lost_its_candidate_is_news_once(tmp_path):
    uri, rows = f"parquet+{tmp_path}/warehouse", trial({"bad": (6, 0), "lost": (-6, 0)})
    shown = []
    for day in (1, 2, 3):
        kept = rows.filter((day == 1) | (pl.col("g") != "lost") | (pl.col("arm") == "old"))
        with warnings.catch_warnings(action="ignore"):
            fo.write(decide(kept), uri, evaluation="daily", as_of=f"2026-01-0{day}")
        fo.read(uri).report(tmp_path / "report.html")
        shown.append((lines_of(tmp_path / "report.html"), "1 changed" in words_of(tmp_path / "report.html")))
    _, (second, counted), (third, counted_again) = shown
    assert re.fullmatch(r"\? not testable lost .* was ship", second[0])
    assert (counted, counted_again, "was" in third[1]) == (True, False, False)


def test_a_guardrail_that_shows_a_loss_is_not_called_inconclusive(tmp_path):
    page = stored_page(tmp_path, [{"a": (-6, -0.1), "b": (-6, 0)}], margin={"score": 0.1})
    assert "continue a new score shows a loss that may exceed its margin" in lines_of(page)[1]


def test_an_assumption_stands_beside_the_decision(tmp_path):
    page = stored_page(tmp_path, [{"a": (-6, 0), "b": (-6, 0)}], block=["unit", "day"])
    assert all(re.match(r"✓ ship . new independence is assumed", line) for line in lines_of(page))
    assert "within its margin. Independence is assumed" in words_of(page)
    assert "Since the last run" not in words_of(page)


def visits(per_day, gains=0):
    """Each day has new users, on whom the candidate gains exactly that day's amount."""
    day = np.repeat(np.arange(len(per_day)), per_day)
    old = 100.0 + 10 * day + np.arange(len(day)) % 7
    gain = np.broadcast_to(gains, len(per_day))[day] + (-1) ** np.arange(len(day))
    dates = [START + timedelta(int(offset)) for offset in day]
    return pl.DataFrame({"g": "one", "user": range(len(day)), "day": dates, "old": old, "new": old + gain})


def after(tmp_path, frame, days, entry=(), **options):
    """The experiment and the info of the last of the runs on these days."""
    uri, roles = f"parquet+{tmp_path}", {"wide": ["old", "new"], "block": "user", "by": "g"}
    settings = [{"g": "one", "control": "old", "primary": "value", **dict(entry)}]
    for day in (START + timedelta(offset) for offset in days):
        result = fo.evaluate(
            frame, **roles, better="higher", settings=settings, time_column="day", until=day, **options
        )
        fo.write(result, uri, evaluation="e", as_of=day)
    stored = fo.read(uri)
    return Experiments(stored, stored.load_history("effects")).first(1)[0], stored.info


@pytest.mark.parametrize(
    ("per_day", "days", "entry", "expected"),
    [
        ([50] * 9, [3, 4], {"planned_blocks": 500}, "~6 days left"),
        ([50] * 9, [4], {"planned_blocks": 500, "start": START}, "~6 days left"),
        ([50] * 9, [4], {"planned_blocks": 500}, ""),
        ([200, 20] + [20] * 7, [1, 2, 9], {"planned_blocks": 500}, "~7 days left"),
        ([60] * 5 + [10, 10, 60], [1, 6, 7, 8], {"planned_blocks": 700}, "~7 days left"),
        ([50, 50], [3, 4], {"planned_blocks": 500}, "not growing"),
        ([50] * 9, [3, 4], {"planned_blocks": 250, "start": START, "min_duration": "14d"}, "10+ days left"),
        ([50] * 9, [3, 4], {"planned_blocks": 100, "end": "2026-01-08"}, "ends in 3 days"),
        ([50] * 9, [3, 4], {"planned_blocks": 100}, ""),
        ([50] * 9, [3, 4], {}, ""),
    ],
    ids=[
        "steady",
        "one run",
        "no start",
        "a rush at first",
        "a quiet weekend",
        "stalled",
        "too early",
        "an end",
        "over",
        "no plan",
    ],
)
def test_the_days_that_remain(tmp_path, per_day, days, entry, expected):
    experiment, info = after(tmp_path, visits(per_day), days, entry)
    assert progress.time_left(experiment, experiment.candidates[0], info) == expected


@pytest.mark.parametrize(("margin", "unit"), [(2, ""), ("2%", "%")])
def test_a_chart_shows_an_effect_that_wears_off(tmp_path, margin, unit):
    frame = visits([40, 60, 80, 20], [9, 4, 0, -3])
    experiment, _ = after(tmp_path, frame, [1, 2, 3, 4], planned_blocks=900, margin=margin)
    chart = timelines.of_effect(experiment.candidates[0].effects[0], experiment.options)
    (top, high), *_, (bottom, low) = sorted((y, float(label.rstrip("%"))) for y, label in chart.ticks)

    def read_off(y):
        return pytest.approx(high + (y - top) * (low - high) / (bottom - top), abs=0.05)

    def difference(rows):
        return (rows["new"] - rows["old"]).mean() * (100 / rows["old"].mean() if unit else 1)

    days = frame.partition_by("day")
    assert [difference(pl.concat(days[: i + 1])) for i in range(4)] == [
        read_off(point.span.estimate) for point in chart.points
    ]
    assert list(map(difference, days[1:])) == [read_off(point.added) for point in chart.points[1:]]
    assert (read_off(chart.rule), read_off(chart.limit)) == (0, -2)
    assert [label for _, label in chart.dates] == ["Jan 2", "Jan 3", "Jan 4", "Jan 5"]


@pytest.mark.parametrize(
    "options",
    [{}, {"planned_blocks": 900, "aggregate": "mean"}, {"planned_blocks": 900, "compare": "geomean"}],
)
def test_no_daily_values_where_two_totals_do_not_give_them(tmp_path, options):
    experiment, _ = after(tmp_path, visits([40, 40], 3), [1, 2], **options)
    chart = timelines.of_effect(experiment.candidates[0].effects[0], experiment.options)
    assert [(point.span is None, point.added) for point in chart.points] == [(False, None)] * 2


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["user_id"], "2 users"),
        (["Query"], "2 queries"),
        (["batch"], "2 batches"),
        (["time_slot"], "2 time slots"),
        (["day", "user"], "2 blocks"),
        ([], "2 blocks"),
        *(([name], "2 blocks") for name in ("id", "uuid", "idx", "ts", "users", "x1", "<b>", "time", "doc#")),
    ],
)
def test_blocks_take_their_columns_name_only_where_it_says_what_they_are(columns, expected):
    assert text.count(2, text.block_noun(columns)) == expected
