"""FriedmanOperator under real Airflow."""

import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.demo import ARGUMENTS
from tests.airflow_provider import driver
from tests.airflow_provider.home import RETRYING, ROOT, Code, call, connection_to, is_airflow_3, operator
from tests.support import assert_identical

SMALL = {"value": "score", "treatment": "variant", "block": "user"}


def test_writes_the_tables_of_evaluate_and_announces_them(airflow, events, warehouse, tmp_path):
    report = tmp_path / "reports" / "report.html"
    outlets = [Code("Asset('announced')")]
    dag_id = airflow.define(
        operator(source=events, to=warehouse, report=report, outlets=outlets, **ARGUMENTS)
    )
    run = airflow.run(dag_id)
    assert run.state == "success", run.log
    expected = fo.evaluate(events, **ARGUMENTS)
    assert_identical(fo.read(warehouse, evaluation=f"{dag_id}.evaluate", as_of="2026-01-15"), expected)
    summary = {
        "evaluation": f"{dag_id}.evaluate",
        "as_of": "2026-01-15T00:00:00+00:00",
        "rows": {"tests": 12, "treatments": 36, "pairs": 36, "effects": 36},
        "significant": expected.tests["significant"].sum(),
        "untestable": 0,
        "decisions": {"ship": 0, "continue": 0, "investigate": 0, "stop": 0},
        "ended": 0,
        "changed": 0,
        "candidates": [],
        "candidates_left_out": 0,
        "input_files": 14,
        "input_rows": pl.read_parquet(events).height,
        "report": str(report),
        "from_default_args": [],
    }
    assert run.returned("evaluate") == summary
    assert run.events == [summary]
    assert "search_cache" in report.read_text()
    assert "metric='latency_ms': uneven_missing: variant_b is missing" in run.log
    assert "The result rests on 15,120 rows of 14 files." in run.log
    assert "15,120 of 15,120 rows" not in run.log
    assert f"Wrote the report to {report}" in run.log
    assert "For a Report button, publish that folder" in run.log


def test_options_come_from_default_args_templates_and_other_tasks(airflow, events, warehouse, tmp_path):
    given = {
        "alpha": 0.01,
        "planned_blocks": 500,
        "tie_correction": False,
        "adjust": None,
        "end": "2026-01-08",
    }
    dag_id = airflow.define(
        f"files = task(lambda: [{str(events)!r}], task_id='files')()",
        operator(
            source=Code("files"),
            where=Code("pl.col('experiment') != 'font_size'"),
            time_column="day",
            evaluation="week_{{ params.end }}",
            as_of="{{ params.end }}",
            **{name: f"{{{{ params.{name} }}}}" for name in given},
        ),
        operator("elsewhere", source=events, to=f"parquet+{tmp_path}/elsewhere"),
        params=given,
        default_args={**ARGUMENTS, "conn_id": "results", "table_prefix": "ab_", "schema": "lab"},
    )
    run = airflow.run(dag_id, variables={"AIRFLOW_CONN_RESULTS": connection_to(warehouse)})
    assert run.state == "success", run.log
    stored = fo.read(
        warehouse, evaluation="week_2026-01-08", as_of="2026-01-08", table_prefix="ab_", schema="lab"
    )
    where = pl.col("experiment") != "font_size"
    assert_identical(stored, fo.evaluate(events, where=where, time_column="day", **ARGUMENTS, **given))
    assert fo.runs(f"parquet+{tmp_path}/elsewhere", table_prefix="ab_", schema="lab").height == 1


def _bad_inputs(folder: Path) -> dict[str, str]:
    """Writes a file for each kind of bad data, and returns what its error must say."""
    good = pl.DataFrame({"user": [1, 1, 2, 2], "variant": ["a", "b"] * 2, "score": [1.0, 2.0, 3.0, 5.0]})
    frames = {
        "missing_column": good.drop("score"),
        "text_value": good.with_columns(score=pl.lit("high")),
        "duplicate_cell": pl.concat([good, good.head(1)]),
        "unmatched": good.with_columns(user=pl.int_range(4)),
        "truncated": good,
    }
    for name, frame in frames.items():
        frame.write_parquet(folder / f"{name}.parquet")
    (folder / "truncated.parquet").write_bytes((folder / "truncated.parquet").read_bytes()[:-20])
    messages = {}
    for name in frames:
        with pytest.raises(fo.FriedmanError) as refusal:
            fo.evaluate(folder / f"{name}.parquet", **SMALL)
        messages[name] = str(refusal.value)
    return messages


def test_bad_data_fails_without_retry_and_writes_nothing(airflow, tmp_path, warehouse):
    messages = _bad_inputs(tmp_path)
    tasks = [operator(name, source=tmp_path / f"{name}.parquet", to=warehouse, **SMALL) for name in messages]
    run = airflow.run(airflow.define(*tasks, default_args=RETRYING))
    for name, message in messages.items():
        assert (run.tasks[name].state, run.tasks[name].tries) == ("failed", 1)
        assert message in run.log
    assert not (tmp_path / "results.duckdb").exists()


def test_bad_options_fail_without_retry(airflow, events, warehouse, tmp_path):
    mistakes = {
        "alpha='five' must be": {"alpha": "five"},
        "end='None' must be": {"time_column": "day", "end": "{{ None }}"},
        "on_empty='ignore' is not one of": {"on_empty": "ignore"},
        "Name the warehouse once": {"conn_id": "results"},
        "as_of='yesterday' must be": {"as_of": "yesterday"},
        "Give source": {"source": None},
        f"'absent.yaml' in any of these folders: {airflow.dags}, {tmp_path}, {airflow.folder}.": {
            "settings": "absent.yaml"
        },
        "source_table needs a Spark Connect connection": {"source_table": "events"},
        "must also say which format": {"to": Code("ObjectStoragePath('file:///results')")},
    }
    good = {"source": events, "to": warehouse, **ARGUMENTS}
    tasks = [operator(f"task_{i}", **good | mistake) for i, mistake in enumerate(mistakes.values())]
    run = airflow.run(airflow.define(*tasks, default_args=RETRYING, template_searchpath=str(tmp_path)))
    assert [(task.state, task.tries) for task in run.tasks.values()] == [("failed", 1)] * len(mistakes)
    assert [message for message in mistakes if message not in run.log] == []
    assert not (tmp_path / "results.duckdb").exists()


def test_a_misspelt_option_fails_when_the_dag_is_parsed(airflow):
    airflow.define(operator(source="events", alpah=0.01))
    assert "alpah" in airflow.do(driver.parse_errors)


def test_on_empty_fails_or_skips_but_only_for_empty_input(airflow, events, warehouse):
    common = {"source": events, "to": warehouse, **ARGUMENTS}
    no_days = {"time_column": "day", "start": "2030-01-01"}
    dag_id = airflow.define(
        operator("fails", **common, **no_days),
        operator("no_files", **common, **no_days, on_empty="skip", outlets=[Code("Asset('unannounced')")]),
        operator("no_rows", **common, where="experiment = 'none'", on_empty="skip"),
        operator("bad", **common | {"treatment": "arm"}, on_empty="skip"),
    )
    run = airflow.run(dag_id)
    assert run.states == {"fails": "failed", "no_files": "skipped", "no_rows": "skipped", "bad": "failed"}
    assert run.events == []


def test_on_empty_retries_until_late_data_arrives(airflow, events, warehouse, tmp_path):
    rows, late, lake = pl.read_parquet(events), tmp_path / "late.parquet", tmp_path / "lake"
    lake.mkdir()
    rows.filter(pl.col("day").dt.day() == 1).write_parquet(lake / "first.parquet")
    (second := rows.filter(pl.col("day").dt.day() == 2)).write_parquet(tmp_path / "second")

    def arriving(name, path):
        link = f"PosixPath({str(path)!r}).hardlink_to({str(tmp_path / 'second')!r})"
        return Code(f"lambda c: (c['ti'].task_id, c['ti'].try_number) == ({name!r}, 2) and {link}")

    # Only the shards can tell that the lake has no rows for this window.
    group = {"source": lake, "work_dir": tmp_path / "work", "time_column": "day", "start": "2026-01-02"}
    dag_id = airflow.define(
        operator("late", source=late, on_execute_callback=arriving("late", late)),
        operator("never", source=tmp_path / "never", retries=1),
        operator("no_retries", source=tmp_path / "never", retries=0),
        operator("bad", source=events, treatment="arm"),
        call(
            "friedman_task_group",
            group_id="group",
            shards=1,
            **group,
            on_execute_callback=arriving("group.merge", lake / "second.parquet"),
        ),
        default_args={"to": warehouse, "on_empty": "retry", **ARGUMENTS, **RETRYING},
    )
    run = airflow.run(dag_id)
    assert {name: (task.state, task.tries) for name, task in run.tasks.items()} == {
        **dict.fromkeys(["late", "group.merge"], ("success", 2)),
        **dict.fromkeys(["group.plan", "group.shard[0]"], ("success", 1)),
        **dict.fromkeys(["no_retries", "bad"], ("failed", 1)),
        "never": ("failed", 2),
    }, run.log
    assert "needs retries, which is 0" in run.log
    expected = fo.evaluate(second, **ARGUMENTS)
    for name in ("late", "group"):
        assert_identical(fo.read(warehouse, evaluation=f"{dag_id}.{name}"), expected)


def test_notices_go_to_the_task_log(airflow, tmp_path, warehouse):
    rows = {"user": [1, 1, None], "variant": ["a", "b", "a"], "score": [1, 2, 3]}
    pl.DataFrame(rows).write_parquet(tmp_path / "nulls.parquet")
    run = airflow.run(airflow.define(operator(source=tmp_path / "nulls.parquet", to=warehouse, **SMALL)))
    assert run.state == "success"
    assert "Ignored 1 of 3 rows because their block is null" in run.log


def test_copies_of_a_mapped_task_each_need_an_evaluation(airflow, events, warehouse):
    common = {"source": events, "to": warehouse, **ARGUMENTS}
    copies = [
        {"evaluation": name, "where": f"experiment = '{name}'"} for name in ("font_size", "search_cache")
    ]
    dag_id = airflow.define(
        call("FriedmanOperator.partial", task_id="named", **common) + f".expand_kwargs({copies})",
        call("FriedmanOperator.partial", task_id="unnamed", **common) + ".expand(alpha=[0.1])",
    )
    run = airflow.run(dag_id)
    assert run.states == {"named[0]": "success", "named[1]": "success", "unnamed[0]": "failed"}
    assert "would replace each other's results" in run.log
    assert set(fo.read(warehouse, evaluation="search_cache").tests["experiment"]) == {"search_cache"}


def test_no_gate_passes_on_a_result_that_replaced_another_tasks_work(airflow, events, warehouse):
    common = {"source": events, "control": "control", **ARGUMENTS}
    filters = [f"experiment = '{name}'" for name in ("image_format", "search_cache")]
    gate = {"candidate": "variant_a", "on_reject": "skip"}
    dag_id = airflow.define(
        call("FriedmanOperator.partial", task_id="copies", **common)
        + f".expand(where={filters}) >> "
        + call("FriedmanCheckOperator", task_id="gate", **gate),
        " >> ".join(operator(name, evaluation="same", **common) for name in ("first", "same_again")),
        default_args={"to": warehouse, "evaluation": "shared"},
    )
    run = airflow.run(dag_id)
    assert {name for name, state in run.states.items() if state != "success"} == {"gate"}
    assert run.states["gate"] == "failed"
    assert "replaced_result" in run.log
    for evaluation, replaced in (("shared", True), ("same", False)):
        stored = fo.read(warehouse, evaluation=evaluation).tests["warnings"].fill_null("")
        assert set(stored.str.contains("replaced_result")) == {replaced}


def test_a_run_without_a_logical_date_is_as_of_its_run_after(airflow, events, warehouse):
    if not is_airflow_3():
        pytest.skip("Every run of Airflow 2 has a logical date")
    run = airflow.run(airflow.define(operator(source=events, to=warehouse, **ARGUMENTS)), when=None)
    assert (run.state, run.logical_date) == ("success", None)
    assert fo.read(warehouse).info.as_of == run.run_after


def test_airflow_lists_the_provider(airflow):
    assert airflow.do(driver.providers)["friedman-ops"] == fo.__version__


def test_a_dag_file_loads_no_numerical_library(airflow):
    script = f"""
import runpy, sys
from pathlib import Path
for file in Path({str(ROOT)!r}).glob("dags/*.py"):
    runpy.run_path(str(file))
assert "friedman_ops.airflow.task_group" in sys.modules
print("loaded:", sorted({{"scipy", "numba", "duckdb", "polars"}} & set(sys.modules)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=airflow.environment, capture_output=True, text=True
    )
    assert "loaded: []" in done.stdout, done.stdout + done.stderr
