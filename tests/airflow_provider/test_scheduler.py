"""The daily and gate examples under a live scheduler, whose runs differ from those of `dag.test()`."""

import json
import re
from contextlib import closing
from datetime import timedelta
from urllib.parse import quote

import psycopg
import pytest

import friedman_ops as fo
from friedman_ops.demo import ARGUMENTS, SETTINGS
from tests.airflow_provider import driver
from tests.airflow_provider.home import Code, Home, call, is_airflow_3, operator
from tests.airflow_provider.services import Services, listens
from tests.postgres_server import free_port
from tests.support import LONG, assert_identical

DAILY, GATE = "friedman_daily", "friedman_release_gate"


@pytest.fixture(scope="module")
def database(postgres_server):
    return postgres_server.create_database()


@pytest.fixture(scope="module")
def live(tmp_path_factory, visits, database):
    folder, port = tmp_path_factory.mktemp("live"), free_port()
    (folder / "visits").symlink_to(visits)
    transport = {"type": "file", "log_file_path": str(folder / "lineage.jsonl"), "append": True}
    settings = {
        "AIRFLOW__API__HOST": "127.0.0.1",
        "AIRFLOW__API__PORT": str(port),
        "AIRFLOW__API_AUTH__JWT_SECRET": "dummy" * 13,
        "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"http://127.0.0.1:{port}/execution/",
        "AIRFLOW__CORE__HOSTNAME_CALLABLE": "socket.gethostname",
        "AIRFLOW__CORE__PARALLELISM": "2",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_ALL_ADMINS": "true",
        "AIRFLOW__OPENLINEAGE__EXECUTION_TIMEOUT": "60",
        "AIRFLOW__OPENLINEAGE__INCLUDE_FULL_TASK_INFO": "true",
        "AIRFLOW__OPENLINEAGE__TRANSPORT": json.dumps(transport),
        "AIRFLOW_CONN_FRIEDMAN_WAREHOUSE": database.uri,
        "AIRFLOW_VAR_FRIEDMAN_FOLDER": str(folder),
        "DATABASE": database.uri,
    }
    with closing(Home(folder, settings)) as home, closing(Services(home)) as services:
        home.add_examples()
        home.do(driver.migrate)
        if is_airflow_3():
            services.start("api-server", ["airflow", "api-server"])
        services.start("scheduler", ["airflow", "scheduler", "--skip-serve-logs"])
        home.do(driver.command, "dags", "reserialize")
        services.wait_for("the API server", lambda: listens(port) or not is_airflow_3())
        for dag_id in (GATE, DAILY):
            home.do(driver.command, "dags", "unpause", dag_id)
        yield services


@pytest.fixture(scope="module")
def approval(live):
    """The request that the gate's DAG makes, once it is approved. Airflow 2 makes none."""
    assert live.finished_run(DAILY).state == "success"  # or no gate would ever start
    if not is_airflow_3():
        return None
    token, runs = live.api("auth/token")["access_token"], f"api/v2/dags/{GATE}/dagRuns"

    def waiting():
        found = live.api(f"{runs}/~/hitlDetails?state=awaiting_input", token=token)["hitl_details"]
        return found and found[0]

    request = live.wait_for("the request for approval", waiting)
    # An answer that overtakes the executor's word of the pause makes Airflow ask again.
    paused = re.compile(r"TaskInstance Finished: .*task_id=approve,")
    live.wait_for("the scheduler to see the pause", lambda: paused.search(live.output("scheduler")))
    [run] = live.home.do(driver.runs, GATE)
    assert run.states["release"] is None
    answer = {"chosen_options": ["Approve"]}
    live.api(f"{runs}/{quote(run.run_id)}/taskInstances/approve/-1/hitlDetails", answer, "PATCH", token)
    return request


@pytest.fixture
def gate(live, approval):
    return live.finished_run(GATE)


def _lineage(live, job):
    def look():
        lines = (live.home.folder / "lineage.jsonl").read_text().split("\n")[:-1]
        done = [event for event in map(json.loads, lines) if event["eventType"] == "COMPLETE"]
        return next((event for event in done if event["job"]["name"] == job), None)

    return live.wait_for(f"the lineage of {job}", look)


def _datasets(event, side):
    return [(dataset["namespace"], dataset["name"]) for dataset in event[side]]


def test_a_scheduled_run_is_as_of_the_end_of_its_interval(live, visits, database):
    run = live.finished_run(DAILY)
    assert (run.kind, run.state) == ("scheduled", "success")
    window = {"time_column": "day", "start": "2026-01-01", "end": run.interval_end.date()}
    expected = fo.evaluate(
        visits, control="control", cluster_by="user", settings=SETTINGS, **window, **ARGUMENTS
    )
    assert_identical(fo.read(database.uri, evaluation="daily", as_of=run.interval_end), expected)
    assert (live.home.folder / "reports" / f"{run.interval_end.date()}.html").exists()
    assert live.addresses() <= {"127.0.0.1"}


def test_its_asset_event_starts_the_gate_on_that_result(live, gate):
    daily = live.finished_run(DAILY)
    assert set(gate.states.values()) == {"success"}
    assert (gate.kind, gate.logical_date is None) == (
        ("asset_triggered", True) if is_airflow_3() else ("dataset_triggered", False)
    )
    assert gate.returned("gate")["as_of"] == daily.returned("evaluate")["as_of"]


def test_the_request_for_approval_shows_the_reasons(approval, database):
    if not is_airflow_3():
        pytest.skip("Airflow 2 has no approval step")
    assert approval["subject"] == "Release variant_a in search_cache?"
    assert "Its newest data is of 2026-01-14." in approval["body"]
    reasons = fo.read(database.uri).effects.filter(experiment="search_cache", treatment_b="variant_a")[
        "reason"
    ]
    assert [reason in approval["body"] for reason in reasons] == [True, True]


@pytest.mark.usefixtures("gate")
def test_lineage_runs_from_the_files_through_the_tables_to_the_gate(live, database):
    wrote, checked = _lineage(live, f"{DAILY}.evaluate"), _lineage(live, f"{GATE}.gate")
    tables = [
        (f"postgres://127.0.0.1:{database.port}", f"{database.database}.public.friedman_{table}")
        for table in ("tests", "treatments", "pairs", "effects", "runs")
    ]
    assert _datasets(wrote, "inputs") == [("file", str(live.home.folder / "visits"))]
    assert _datasets(wrote, "outputs") == _datasets(checked, "inputs") == tables
    counts = [table["outputFacets"]["outputStatistics"]["rowCount"] for table in wrote["outputs"]]
    assert counts == [12, 34, 22, 22, 1]


@pytest.mark.usefixtures("gate")
def test_manual_and_asset_triggered_runs_need_no_logical_date(live, database):
    with psycopg.connect(database.uri) as connection:
        connection.execute(
            "CREATE TABLE scores AS SELECT i / 2 unit, i % 2 arm, i y FROM generate_series(0, 19) i"
        )
    uri = Code("os.environ['DATABASE']")
    query = operator(source=uri, sql="SELECT * FROM scores", to=uri, **LONG)
    follower = live.home.define(query, schedule=[Code("Asset('friedman_daily_results')")], catchup=False)
    for arguments in (["reserialize"], ["pause", GATE], ["unpause", follower], ["trigger", DAILY]):
        live.home.do(driver.command, "dags", *arguments)
    manual, triggered = live.finished_run(DAILY, 1), live.finished_run(follower)
    assert (manual.kind, manual.state, triggered.state) == ("manual", "success", "success")
    scheduled = live.finished_run(DAILY)
    # Airflow 2 gives a manual run the last whole interval, so it repeats that run and its changes.
    repeats = manual.returned("evaluate")["as_of"] == scheduled.returned("evaluate")["as_of"]
    assert repeats != is_airflow_3()
    assert (scheduled.states["notify"], manual.states["notify"]) == (
        "success",
        "success" if repeats else "skipped",
    )
    for run, evaluation in ((manual, "daily"), (triggered, f"{follower}.evaluate")):
        assert (run.logical_date is None) == is_airflow_3()
        as_of = run.run_after if is_airflow_3() else run.interval_end
        assert fo.read(database.uri, evaluation=evaluation).info.as_of == as_of

    source = (f"postgres://127.0.0.1:{database.port}", f"{database.database}.public.scores")
    assert _datasets(_lineage(live, f"{follower}.evaluate"), "inputs") == [source]
    everything = live.home.stored_text() + (live.home.folder / "lineage.jsonl").read_text()
    assert "Wrote 12 tests" in everything
    assert database.password not in everything
    assert quote(database.password, safe="") not in everything


def test_a_partitioned_run_is_as_of_its_partition_date_and_starts_a_partitioned_gate(live, events, warehouse):
    if not is_airflow_3():
        pytest.skip("Airflow 2 has no partitioned runs")
    timetable = (
        "__import__('airflow.sdk').sdk.CronPartitionTimetable('0 0 * * *', timezone='UTC', run_offset=-1)"
    )
    key, asset = {"to": warehouse, "evaluation": "partitioned"}, "Asset('partitioned')"
    task = operator(
        source=events, **key, time_column="day", until="as_of", outlets=[Code(asset)], **ARGUMENTS
    )
    dag_id = live.home.define(task, schedule=Code(timetable))
    question = {"candidate": "variant_a", "control": "control", "groups": {"experiment": "search_cache"}}
    gate_id = live.home.define(
        call("FriedmanCheckOperator", task_id="gate", **key, **question),
        schedule=Code(f"__import__('airflow.sdk').sdk.PartitionedAssetTimetable(assets={asset})"),
    )
    for arguments in (["reserialize"], ["unpause", gate_id], ["unpause", dag_id]):
        live.home.do(driver.command, "dags", *arguments)
    run = live.finished_run(dag_id)
    assert (run.state, run.logical_date) == ("success", None)
    info = fo.read(warehouse).info
    assert info.as_of == run.run_after - timedelta(days=1)
    assert info.window_end == info.as_of.isoformat()
    gate = live.finished_run(gate_id)
    assert (gate.state, gate.returned("gate")["as_of"]) == ("success", info.as_of.isoformat())
