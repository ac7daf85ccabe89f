"""When a candidate has ended without a win, and which decisions are news."""

from datetime import date

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.judging.changes import since_earlier_runs
from tests.report.examples import DECIDING, OUTCOMES, decide, trial

ROWS = trial(OUTCOMES)  # 50 blocks on each of 1 to 4 January


def ended(result):
    return result.decisions.filter(pl.col("doubt_codes").str.contains("ended"))["g"].to_list()


def entries(**fields):
    return {"time_column": "day", "settings": [{"g": name, **fields} for name in OUTCOMES]}


@pytest.mark.parametrize(
    ("options", "is_over"),
    [
        ({}, False),
        ({"planned_blocks": 201}, False),
        ({"planned_blocks": 200}, True),
        ({"planned_blocks": 200, "time_column": "day", "min_duration": "5d"}, False),
        ({"time_column": "day", "end": "2026-01-04"}, False),
        ({"time_column": "day", "end": "2026-01-04", "until": "2026-01-09"}, False),
        (entries(end="2026-01-04") | {"until": "2026-01-03"}, False),
        (entries(end="2026-01-04") | {"until": "2026-01-04"}, True),
        (entries(end="2026-01-04") | {"end": "2026-01-09"}, True),
        (entries(end="2026-01-04"), False),  # nothing says what day it is
        (entries(end="2026-02-01", planned_blocks=100) | {"until": "2026-01-05"}, False),
    ],
)
def test_only_an_undecided_candidate_ends(options, is_over):
    result = decide(ROWS, **options)
    assert ended(result) == ["same"] * is_over
    row = result.decisions.filter(g="same").row(0, named=True)
    assert row["decision"] == "continue"
    assert row["reason"].endswith("has ended without a win.") == is_over


def test_the_end_is_kept_in_a_summary_and_in_a_warehouse(tmp_path):
    options = DECIDING | entries(end="2026-01-04") | {"until": "2026-01-06"}
    fo.summarize(ROWS, **options).save(tmp_path / "summary.parquet")
    result = fo.Summary.load(tmp_path / "summary.parquet").evaluate()
    fo.write(result, f"parquet+{tmp_path}/w", evaluation="e", as_of="2026-01-06")
    assert ended(result) == ended(fo.read(f"parquet+{tmp_path}/w")) == ["same"]


def news(uri, as_of=None):
    stored = fo.read(uri, as_of=as_of)
    found = since_earlier_runs(stored, fo.history(uri, table="effects"), stored.info.as_of)
    return found.filter("changed").select("key 0", "previous_state", "state").rows()


@pytest.mark.parametrize("lag", [-1, 0, 2])
@pytest.mark.parametrize("fields", [{"end": "2026-01-04"}, {"planned_blocks": 150}])
def test_an_ending_is_news_once(tmp_path, lag, fields):
    uri = f"parquet+{tmp_path}"
    for day in (3, 4, 5):
        result = decide(ROWS, **entries(**fields), until=date(2026, 1, day))
        fo.write(result, uri, evaluation="e", as_of=date(2026, 1, day + lag))
    first, second, third = (news(uri, date(2026, 1, day + lag)) for day in (3, 4, 5))
    assert first == [("faster", None, "ship"), ("slower", None, "stop")]
    assert second == [("same", "continue", "ended")]
    assert third == []


def test_a_candidate_is_compared_with_its_own_last_run(tmp_path):
    """Though it missed a run, and its by column changed type."""
    uri, runs = f"parquet+{tmp_path}", [{1: (-6, 0), 2: (0, 0)}, {2: (0, 0)}, {1: (-6, 0), 2: (6, 0)}]
    for day, (outcomes, kind) in enumerate(zip(runs, (pl.Int8, pl.Int16, pl.Int64), strict=True), 1):
        fo.write(decide(trial(outcomes).cast({"g": kind})), uri, evaluation="e", as_of=date(2026, 1, day))
    assert news(uri) == [(2, "continue", "stop")]
