"""The DAGs in dags/, on the synthetic experiment. test_scheduler.py runs two of them on a schedule."""

import re
import subprocess
from datetime import UTC, datetime

import pytest
import yaml

import friedman_ops as fo
from friedman_ops.demo import ARGUMENTS, SETTINGS
from tests.airflow_provider import driver
from tests.airflow_provider.home import ROOT, connection_to, is_airflow_3
from tests.support import assert_identical


@pytest.fixture
def run(airflow, visits, warehouse, tmp_path):
    (tmp_path / "visits").symlink_to(visits)
    airflow.add_examples()
    variables = {
        "AIRFLOW_VAR_FRIEDMAN_FOLDER": str(tmp_path),
        "AIRFLOW_CONN_FRIEDMAN_WAREHOUSE": connection_to(warehouse),
    }
    return lambda dag_id, **options: airflow.run(dag_id, variables=variables, **options)


def test_daily_looks_accumulate_and_the_gate_judges_them(run, visits, warehouse):
    for day in (14, 15):
        daily = run("friedman_daily", when=datetime(2026, 1, day, tzinfo=UTC))
        assert daily.state == "success", daily.log
        if day == 14:
            assert "- variant_b in image_format: stop. latency_ms: worse" in daily.returned("notify")
            assert "font_size" not in daily.returned("notify")
    window = {"time_column": "day", "start": "2026-01-01", "until": "2026-01-15", "cluster_by": "user"}
    expected = fo.evaluate(visits, control="control", settings=SETTINGS, **window, **ARGUMENTS)
    assert_identical(fo.read(warehouse), expected)
    assert set(expected.tests["p_method"]) == {"sequential"}
    assert "Cache: read 1 of 14 partitions" in daily.log

    def gate(experiment, candidate):
        conf = {"as_of": "2026-01-15", "experiment": experiment, "candidate": candidate}
        # test_scheduler.py answers the request for approval.
        states = run("friedman_release_gate", conf=conf, mark_success_pattern="approve").states
        return states["gate"], states["release"], states["alert_on_harm"]

    assert gate("search_cache", "variant_a") == ("success", "success", "success")
    assert gate("search_cache", "variant_a") == ("success", "skipped", "success")
    assert gate("font_size", "variant_a") == ("skipped", "skipped", "success")
    assert gate("image_format", "variant_b") == ("skipped", "skipped", "failed")


def test_step_6_of_the_tutorial_works_to_the_letter(airflow, visits, tmp_path):
    step = (ROOT / "docs" / "tutorial.md").read_text().partition("## 6.")[2]
    commands, shown = re.findall(r"```\w+\n(.*?)```", step, re.DOTALL)
    (tmp_path / "dags").symlink_to(ROOT / "dags")
    (tmp_path / "demo").mkdir()
    (tmp_path / "demo" / "visits").symlink_to(visits)
    done = subprocess.run(
        ["sh", "-ec", commands], cwd=tmp_path, env=airflow.environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert [line for line in shown.splitlines() if line not in done.stdout + done.stderr] == []
    assert (tmp_path / re.search(r"The report is `(.*?)`", step)[1]).is_file()


def test_the_settings_file_holds_the_settings_of_the_demo():
    assert yaml.safe_load((ROOT / "dags" / "friedman_experiments.yaml").read_text()) == SETTINGS


def test_backfill_gives_the_tables_of_a_single_run(run, visits, warehouse):
    backfill = run("friedman_backfill", conf={"start": "2026-01-03", "shards": 3})
    assert (backfill.state, len(backfill.tasks)) == ("success", 5), backfill.log
    expected = fo.evaluate(
        visits, time_column="day", start="2026-01-03", adjust_groups="bh", cluster_by="user", **ARGUMENTS
    )
    assert_identical(fo.read(warehouse, evaluation="since_2026-01-03", as_of="2026-01-15"), expected)


def test_the_dags_in_the_manual_can_be_imported(airflow):
    if not is_airflow_3():
        pytest.skip("They import from airflow.sdk")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "airflow.md").read_text(), re.DOTALL)
    for number, example in enumerate(examples):
        (airflow.dags / f"manual_{number}.py").write_text(example)
    assert examples
    assert airflow.do(driver.parse_errors) == ""
