"""FriedmanCheckOperator under real Airflow. The tests of `Result.check` cover how it judges."""

import re
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest
from markdown_it import MarkdownIt

import friedman_ops as fo
from friedman_ops.demo import ARGUMENTS
from tests.airflow_provider.home import RETRYING, Code, call, is_airflow_3
from tests.gate_cases import GATE_CASES

FASTER = {"groups": {"experiment": "search_cache"}, "candidate": "variant_a"}
SLOWER = {"groups": {"experiment": "image_format"}, "candidate": "variant_b"}
BIASED = {"groups": {"experiment": "video_preview"}, "candidate": "variant_b"}
SHIPPING = {**FASTER, "require": {"latency_ms": "better", "satisfaction": "not_worse"}}


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory, events):
    uri = f"parquet+{tmp_path_factory.mktemp('gates')}"
    rows, options = pl.read_parquet(events), {"control": "control", "time_column": "day", **ARGUMENTS}
    old = fo.evaluate(rows, **options)
    for evaluation, days in {"daily": [15], "behind": [14], "ahead": [15, 16], "mistyped": [15]}.items():
        for day in days:
            fo.write(old, uri, evaluation=evaluation, as_of=f"2026-01-{day}")
    with pytest.warns(fo.FriedmanWarning, match="future"):
        fo.write(old, uri, evaluation="mistyped", as_of="2262-01-01")
    now = datetime.now(UTC)
    fo.write(old, uri, evaluation="stalled", as_of=now)
    fresh = rows.with_columns(pl.col("day") + (now.date() - date(2026, 1, 14)))
    fo.write(fo.evaluate(fresh, **options), uri, evaluation="fresh", as_of=now)
    return uri


@pytest.fixture
def gates(airflow, warehouse):
    """Runs one gate for each entry. None may retry, and only one that passes may emit an event."""

    def run(*statements, **cases):
        tasks = [
            f"{name} = "
            + call("FriedmanCheckOperator", task_id=name, outlets=[Code(f"Asset('{name}')")], **case)
            for name, case in cases.items()
        ]
        shared = {"to": warehouse, "evaluation": "daily", **RETRYING}
        run = airflow.run(airflow.define(*tasks, *statements, default_args=shared))
        assert {run.tasks[name].tries for name in cases} == {1}
        assert len(run.events) == [run.states[name] for name in cases].count("success")
        return run

    return run


def test_what_follows_runs_only_for_a_candidate_that_clears(gates):
    run = gates(
        "for gate in (ships, worse, worse_skips):",
        "    gate >> task(lambda: None, task_id='after_' + gate.task_id)()",
        "task(lambda got: got, task_id='alert', trigger_rule='none_failed')(worse_skips.output['outcome'])",
        not_worse=FASTER,
        ships={**SHIPPING, "margin": {"satisfaction": "{{ 0.25 }}"}},
        margin_too_narrow={**SHIPPING, "margin": {"satisfaction": "0.1%"}, "on_reject": "skip"},
        better={**FASTER, "require": "better", "metrics": "latency_ms"},
        not_better={**FASTER, "require": "better"},
        worse=SLOWER,
        worse_skips={**SLOWER, "on_reject": "skip"},
    )
    assert run.states == {
        **dict.fromkeys(["not_worse", "ships", "after_ships", "better", "alert"], "success"),
        **dict.fromkeys(["margin_too_narrow", "worse_skips", "after_worse_skips"], "skipped"),
        **dict.fromkeys(["not_better", "worse"], "failed"),
        "after_worse": "upstream_failed",
    }
    released = {
        "evaluation": "daily",
        "as_of": "2026-01-15T00:00:00+00:00",
        "candidate": "variant_a",
        "control": "control",
        "better": 1,
        "no_difference": 1,
    }
    assert run.returned("not_worse").items() >= released.items()
    assert (run.returned("alert"), run.returned("margin_too_narrow")["outcome"]) == ("fail", "inconclusive")
    assert run.returned("worse")["verdicts"]["worse"] == 2
    assert "worse against control" in run.returned("worse")["reasons"]
    assert "Rejected variant_b in 'daily'" in run.log
    if is_airflow_3():  # the first line after Airflow's own group, where it fails and where it skips
        assert len(re.findall(r"::endgroup::.*\n.*Rejected variant_b in 'daily'", run.log)) == 2


def test_a_missing_old_or_doubtful_result_fails_even_where_a_rejection_skips(gates):
    skipping = {**FASTER, "on_reject": "skip"}
    latest = {**skipping, "as_of": "latest"}
    run = gates(
        unknown={**skipping, "evaluation": "weekly"},
        not_written_yet={**skipping, "evaluation": "behind"},
        biased={**skipping, **BIASED},
        stalled={**latest, "evaluation": "stalled", "max_age": timedelta(days=2)},
        latest_of_any_age={
            **latest,
            "evaluation": "fresh",
            "max_age": Code("task(lambda: None, task_id='age')()"),
        },
        superseded_by_a_typo={**skipping, "evaluation": "mistyped"},
        superseded_fails={**FASTER, "evaluation": "ahead"},
        superseded={**skipping, "evaluation": "ahead", "max_age": "2d"},
        named_time={**skipping, "evaluation": "ahead", "as_of": "2026-01-15"},
        bias_allowed={**skipping, **BIASED, "allow_uneven_missing": "{{ true }}"},
        fresh={**latest, "evaluation": "fresh", "max_age": "{{ 2 }}d"},
    )
    assert {name: state for name, state in run.states.items() if state != "failed"} == {
        **dict.fromkeys(["age", "named_time", "bias_allowed", "fresh"], "success"),
        "superseded": "skipped",
    }
    assert [run.returned(name)["verdicts"]["untestable"] for name in ("biased", "stalled")] == [2, 2]
    for message in (
        "no evaluation 'weekly'",
        "no result of evaluation 'behind'",
        "has been superseded",
        "needs max_age",
        "If that future time is a mistake",
    ):
        assert message in run.log


def test_labels_stay_text_in_the_markdown(gates, warehouse):
    label, by = "*new* [x](y) <b>", "# shop"
    rows = pl.DataFrame({by: "`a` | b", "old\n1. c": range(30), label: range(10, 40)})
    result = fo.evaluate(rows, wide=rows.columns[1:], by=by, control=rows.columns[1], better="higher")
    fo.write(result, warehouse, evaluation="marked", as_of="2026-01-15")
    markdown = gates(gate={"evaluation": "marked", "candidate": label}).returned("gate")["markdown"]
    blocks = MarkdownIt().enable("table").parse(markdown)
    parts = [part for block in blocks for part in block.children or ()]
    assert {part.type for part in parts} == {"text"}
    starts = [block.type for block in blocks if re.fullmatch(r"(heading|\w+_list)_open", block.type)]
    assert starts == ["heading_open", "bullet_list_open"]
    shown = "".join(part.content for part in parts)
    for words in (label, "# shop='`a` | b'", result.effects["reason"][0]):
        assert words in shown


def test_cases_that_ranks_alone_misjudge_get_the_right_outcome(gates, warehouse):
    questions = {}
    for name, case in GATE_CASES.items():
        fo.write(fo.evaluate(case.frame, **case.arguments), warehouse, evaluation=name, as_of="2026-01-15")
        asked = {"candidate": "candidate", "require": case.require, "margin": case.margin}
        questions[name] = {"evaluation": name, "on_reject": "skip", **asked}
    run = gates(**questions)
    for name, case in GATE_CASES.items():
        found = run.returned(name)
        assert (found["outcome"], found["verdicts"][case.verdict]) == (case.outcome, 1), name
        assert run.states[name] == ("success" if case.outcome == "pass" else "skipped")
