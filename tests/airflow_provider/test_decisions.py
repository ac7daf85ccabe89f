"""What a task tells of its decisions and their changes, in its summary and in its log."""

import json
import logging
from datetime import date
from decimal import Decimal

import duckdb
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.airflow import task_log
from friedman_ops.errors import log
from friedman_ops.pipeline.progress import Progress
from tests.airflow_provider import driver

ROLES = {"wide": ["old", "new"], "by": "shop", "control": "old", "better": "higher", "primary": "value"}
GAINS = {"ship": 5, "continue": 0, "stop": -5}


def rows_that_lead_to(decisions):
    shops = pl.DataFrame({"shop": list(decisions), "gain": [GAINS[one] for one in decisions.values()]})
    users = pl.DataFrame({"old": range(100, 130), "noise": [-1, 1] * 15})
    new = pl.col("old") + pl.col("gain") + pl.col("noise")
    return shops.join(users, how="cross").select("shop", "old", new=new)


@pytest.fixture
def evaluate(airflow, tmp_path, warehouse):
    """Runs the operator as of a day of January, and returns its summary."""

    def run(day, rows, **changes):
        (rows_that_lead_to(rows) if isinstance(rows, dict) else rows).write_parquet(tmp_path / "rows.parquet")
        key = {"to": warehouse, "evaluation": "daily", "as_of": date(2026, 1, day)}
        return airflow.do(driver.execute, source=tmp_path / "rows.parquet", **key, **ROLES | changes)

    return run


def news(summary):
    changed = [one for one in summary["candidates"] if one["changed"]]
    assert summary["candidates"][: summary["changed"]] == changed
    return [(one["group"]["shop"], one["previous_state"], one["state"]) for one in changed]


def test_a_run_is_compared_with_the_one_before_it_whenever_it_runs(evaluate):
    first = evaluate(1, {"a": "continue", "b": "ship", "c": "stop"})
    assert news(first) == [("c", None, "stop"), ("b", None, "ship")]
    later = {"a": "ship", "b": "continue", "c": "stop"}
    third = evaluate(3, later)
    assert news(third) == [("a", "continue", "ship"), ("b", "ship", "continue")]
    assert list(task_log.outcome(third))[1:] == [
        "Decisions: 1 ship, 1 continue, 1 stop. 2 changed.",
        "SHIP (was continue): a / new - value: better.",
        "CONTINUE (was ship): b / new - value: not shown better.",
        "STOP: c / new - value: worse.",
    ]
    assert news(evaluate(4, later)) == []
    assert evaluate(3, later) == third
    assert news(evaluate(2, {"a": "ship", "b": "ship", "c": "stop"})) == [("a", "continue", "ship")]


def test_a_rerun_that_takes_back_a_decision_says_so(evaluate):
    evaluate(1, {"a": "continue", "b": "continue", "c": "stop"})
    evaluate(2, {"a": "ship", "b": "ship", "c": "stop"})
    corrected = evaluate(2, {"a": "continue", "b": "ship", "c": "stop"})
    assert news(corrected) == [("b", "continue", "ship"), ("a", "ship", "continue")]


def test_a_candidate_that_missed_a_run_is_not_new(evaluate):
    evaluate(1, {"a": "ship", "b": "ship"})
    evaluate(2, {"a": "ship"})
    assert news(evaluate(3, {"a": "ship", "b": "ship", "c": "ship"})) == [("c", None, "ship")]


def test_an_ended_experiment_is_news_once(evaluate):
    evaluate(1, rows_that_lead_to({"a": "continue"}).head(20), planned_blocks=30)
    ended = evaluate(2, {"a": "continue"}, planned_blocks=30)
    assert (news(ended), ended["decisions"]["continue"]) == ([("a", "continue", "ended")], 1)
    assert "Decisions: 1 ended. 1 changed." in task_log.outcome(ended)
    assert news(evaluate(3, {"a": "continue"}, planned_blocks=30)) == []


def test_a_long_list_is_cut_and_changes_are_cut_last(evaluate):
    before = dict.fromkeys(range(300), "stop")
    evaluate(1, before)
    summary = evaluate(2, before | dict.fromkeys(range(270, 300), "continue"))
    assert [shop for shop, *_ in news(summary)] == [str(shop) for shop in range(270, 300)]
    assert (len(summary["candidates"]), summary["candidates_left_out"]) == (50, 250)
    lines = list(task_log.outcome(summary))
    assert (len(lines), lines[-1]) == (23, "And 280 more, of which 10 changed. The warehouse has them all.")


def test_by_values_are_json_text_that_selects_the_group_in_a_check(evaluate, warehouse):
    keys = {
        "day": date(2026, 1, 1),
        "price": Decimal("1.50"),
        "rate": float("inf"),
        "id": b"\x01",
        "state": None,
    }
    rows = rows_that_lead_to({"a\nb": "ship"}).with_columns(
        **{name: pl.lit(key) for name, key in keys.items()}
    )
    summary = evaluate(1, rows, by=["shop", *keys], better=None)
    [one] = json.loads(json.dumps(summary, allow_nan=False))["candidates"]
    texts = {"shop": "a\nb", "day": "2026-01-01", "price": "1.50", "rate": "inf", "id": "01", "state": None}
    assert one["group"] == texts
    with pytest.warns(fo.FriedmanWarning, match="better was not given"):
        assert fo.read(warehouse).check(one["candidate"], groups=one["group"])
    line = list(task_log.outcome(summary))[-1]
    assert line.isprintable()
    assert line.endswith("Assumed doubt: assumed_direction.")


def test_a_run_before_that_cannot_be_read_leaves_the_changes_unknown(evaluate, tmp_path):
    for day, decision in enumerate(["ship", "stop"], 1):
        evaluate(day, {"a": decision})
    with duckdb.connect(tmp_path / "results.duckdb") as database:
        database.execute("DELETE FROM friedman_effects WHERE decision = 'stop'")
    summary = evaluate(3, {"a": "ship"}, report=tmp_path / "report.html")
    assert summary["changed"] is None
    assert [(one["state"], one["changed"]) for one in summary["candidates"]] == [("ship", None)]
    assert "Decisions: 1 ship. It is not known which changed." in task_log.outcome(summary)
    assert (tmp_path / "report.html").is_file()


@pytest.mark.parametrize(("seconds", "shown"), [(0, ["Read 1 rows", "Other"]), (3600, ["Other"])])
def test_progress_shows_only_once_its_time_has_come(caplog, seconds, shown):
    with caplog.at_level(logging.INFO, log.name), task_log.sparse_progress(seconds):
        Progress("Read", None).advance(1)
        log.info("Other")
    assert caplog.messages == shown
