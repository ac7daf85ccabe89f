"""Servers as sources and warehouses: outages, and where their secrets must not end up."""

import json
from urllib.parse import quote

import duckdb
import pytest

import friedman_ops as fo
from friedman_ops.demo import ARGUMENTS
from tests.airflow_provider import driver
from tests.airflow_provider.home import RETRYING, Code, call, connection_to, operator
from tests.s3_server import KEY_ID, REGION, SECRET
from tests.support import assert_identical


@pytest.fixture
def bucket(s3, events):
    for file in events.rglob("*.parquet"):
        s3.client.upload_file(str(file), s3.bucket, f"events/{file.relative_to(events)}")
    return s3


def test_an_outage_retries(airflow, events, closed_port):
    down = Code(f"'postgresql://user:' + 'dummy' * 2 + '@127.0.0.1:{closed_port}/results'")
    dag_id = airflow.define(
        operator(source=events, to=down, **ARGUMENTS),
        call("FriedmanCheckOperator", task_id="check", to=down, evaluation="daily", candidate="variant_a"),
        # Airflow says the same of a wrong name as of a secrets backend that is down.
        operator("no_connection", source=events, conn_id="absent", **ARGUMENTS),
        default_args=RETRYING,
    )
    run = airflow.run(dag_id)
    assert [(task.state, task.tries) for task in run.tasks.values()] == [("failed", 3)] * 3
    assert "UnavailableError" in run.log
    assert "dummydummy" not in run.log + airflow.stored_text()


def test_a_postgres_connection_and_a_uri_keep_their_password(airflow, events, postgres, tmp_path):
    common = {"source": events, **ARGUMENTS}
    literal = Code("os.environ['RESULTS']")  # Airflow stores the text of the DAG file too
    dag_id = airflow.define(
        operator("connection", conn_id="results", outlets=[Code("Asset('in_postgres')")], **common),
        operator("literal", to=literal, **common),
        operator("template", to="{{ var.value.results }}", **common),
        call("friedman_task_group", group_id="group", to=literal, work_dir=tmp_path, shards=1, **common),
        call("FriedmanOperator.partial", task_id="mapped", to=literal, **common)
        + ".expand(evaluation=['one'])",
        call("FriedmanOperator.partial", task_id="mapped_defaults", default_args={"to": literal}, **common)
        + ".expand(evaluation=['two'])",
    )
    names = ("RESULTS", "AIRFLOW_VAR_RESULTS", "AIRFLOW_CONN_RESULTS")
    run = airflow.run(dag_id, variables=dict.fromkeys(names, postgres.uri))
    assert set(run.states.values()) == {"success"}, run.log
    expected = fo.evaluate(events, **ARGUMENTS)
    for name in ("connection", "literal", "template", "group"):
        assert_identical(fo.read(postgres.uri, evaluation=f"{dag_id}.{name}"), expected)
    stored = airflow.stored_text()
    assert f"{postgres.user}:***@127.0.0.1:{postgres.port}" in stored
    for spelling in (postgres.password, quote(postgres.password, safe="")):
        assert spelling not in run.log + stored


def test_a_secret_in_default_args_is_refused(airflow):
    airflow.define(
        operator(), default_args={"to": Code("'postgresql://user:' + 'dummy' * 2 + '@db/results'")}
    )
    errors = airflow.do(driver.parse_errors)
    assert "default_args['to'] holds a secret" in errors
    assert "dummydummy" not in errors


def test_storage_options_reach_the_s3_emulator_and_nothing_else(airflow, bucket, events):
    arguments = {
        "source": f"{bucket.url}/events",
        "storage_options": Code("__import__('json').loads(os.environ['OPTIONS'])"),
        "to": f"parquet+{bucket.url}/results",
        "work_dir": f"{bucket.url}/work",
        "report": f"{bucket.url}/report.html",
    }
    dag_id = airflow.define(call("friedman_task_group", group_id="all", shards=2, **arguments, **ARGUMENTS))
    run = airflow.run(dag_id, variables={"OPTIONS": json.dumps(bucket.storage_options)})
    assert run.state == "success", run.log
    stored = fo.read(arguments["to"], storage_options=bucket.storage_options)
    assert_identical(stored, fo.evaluate(events, **ARGUMENTS))
    keys = [item["Key"] for item in bucket.client.list_objects_v2(Bucket=bucket.bucket)["Contents"]]
    assert {key.split("/")[0] for key in keys} == {"events", "results", "report.html"}
    assert SECRET not in run.log + airflow.stored_text()


def test_source_conn_id_and_the_connections_of_paths_open_the_s3_emulator(airflow, bucket, events, warehouse):
    extra = {"endpoint_url": bucket.endpoint, "region_name": REGION}
    lake = json.dumps({"conn_type": "aws", "login": KEY_ID, "password": SECRET, "extra": extra})
    written = {name: Code(f"lake / {name!r}") for name in ("cache", "work_dir", "report")}
    dag_id = airflow.define(
        f"lake = ObjectStoragePath({bucket.url!r}, conn_id='lake')",
        operator("by_id", source=f"{bucket.url}/events", source_conn_id="lake", to=warehouse, **ARGUMENTS),
        operator("by_path", source=Code("lake / 'events'"), to=warehouse, **ARGUMENTS),
        call(
            "friedman_task_group",
            group_id="from_disk",
            source=events,
            shards=1,
            to=Code("'parquet+' + str(lake / 'results')"),
            **written,
            **ARGUMENTS,
        ),
    )
    run = airflow.run(dag_id, variables={"AIRFLOW_CONN_LAKE": lake})
    assert run.state == "success", run.log
    expected = fo.evaluate(events, **ARGUMENTS)
    for name in ("by_id", "by_path"):
        assert_identical(fo.read(warehouse, evaluation=f"{dag_id}.{name}"), expected)
    assert_identical(
        fo.read(f"parquet+{bucket.url}/results", storage_options=bucket.storage_options), expected
    )
    keys = [item["Key"] for item in bucket.client.list_objects_v2(Bucket=bucket.bucket)["Contents"]]
    assert {key.split("/")[0] for key in keys} == {"events", "results", "cache", "report"}
    assert run.tasks["from_disk.merge"].xcom["report_url"] == f"{bucket.endpoint}/{bucket.bucket}/report"


def test_source_conn_id_runs_a_query(airflow, events, warehouse, tmp_path):
    with duckdb.connect(tmp_path / "lake.duckdb") as database:
        database.sql(f"CREATE TABLE events AS FROM '{events}/*/*.parquet'")
    (airflow.dags / "query.sql").write_text("SELECT * FROM events WHERE day < CAST($day AS DATE)")
    query = {
        "sql": "{% include 'query.sql' %}",
        "parameters": {"day": "{{ '2026-01-04' }}"},
    }
    dag_id = airflow.define(operator(source_conn_id="lake", to=warehouse, **query, **ARGUMENTS))
    run = airflow.run(
        dag_id, variables={"AIRFLOW_CONN_LAKE": connection_to(f"duckdb:///{tmp_path}/lake.duckdb")}
    )
    assert run.state == "success", run.log
    assert_identical(
        fo.read(warehouse), fo.evaluate(events, time_column="day", end="2026-01-04", **ARGUMENTS)
    )
