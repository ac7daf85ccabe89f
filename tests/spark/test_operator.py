"""FriedmanOperator under real Airflow, with a Spark Connect connection to the test cluster."""

import json
from contextlib import closing
from urllib.parse import urlsplit

import polars as pl

import friedman_ops as fo
from friedman_ops.demo import ARGUMENTS, write_experiment
from tests.airflow_provider import driver
from tests.airflow_provider.home import RETRYING, Home, call, connection_to, operator
from tests.support import assert_identical


def test_a_table_a_query_and_a_path_give_the_tables_of_a_local_run(connect_url, tmp_path):
    events = write_experiment(tmp_path / "events", days=2, returning=True)
    warehouse = f"parquet+{tmp_path}/results"
    table, cluster = f"parquet.`{events}`", urlsplit(connect_url)
    spark = {"conn_type": "spark_connect", "host": cluster.hostname, "port": cluster.port}
    variables = {
        "AIRFLOW_CONN_FRIEDMAN_SPARK": json.dumps(spark),
        "AIRFLOW_CONN_FRIEDMAN_WAREHOUSE": connection_to(warehouse),
    }
    shared = {"source_conn_id": "friedman_spark", "to": warehouse, "control": "control", **ARGUMENTS}
    query = {"sql": f"SELECT * FROM {table} WHERE experiment = :name", "parameters": {"name": "font_size"}}
    pl.read_parquet(events).write_delta(tmp_path / "delta")
    with closing(Home(tmp_path / "airflow")) as airflow:
        airflow.do(driver.migrate)
        airflow.add_examples()
        dag_id = airflow.define(
            operator("path", source=events, evaluation="path"),
            operator("decides", source=events, evaluation="decides", primary="latency_ms"),
            operator("late", source=tmp_path / "late", on_empty="retry", retries=1),
            operator("query", **query, evaluation="query"),
            operator("delta", source=tmp_path / "delta"),
            operator("absent", source_table="no_such_table"),
            operator("two_sources", source=events, source_table=table),
            call("friedman_task_group", group_id="group", source=events, work_dir=tmp_path / "work"),
            default_args=shared | RETRYING,
        )
        run = airflow.run(dag_id, variables=variables)
        example = airflow.run("friedman_spark", variables=variables, conf={"table": table})

    assert (run.states["path"], run.states["query"], example.state) == ("success",) * 3, run.log + example.log
    for name, message in {
        "absent": "Spark cannot read the source: [TABLE_OR_VIEW_NOT_FOUND]",
        "delta": "Spark cannot read the Delta table",
        "two_sources": "exactly one of source_table, sql and source",
        "group.plan": "Use a FriedmanOperator",
    }.items():
        assert (run.tasks[name].state, run.tasks[name].tries) == ("failed", 1)
        assert message in run.log
    assert (run.tasks["late"].state, run.tasks["late"].tries) == ("failed", 2)
    listed = [
        (one["group"]["experiment"], one["candidate"], one["decision"])
        for one in run.returned("decides")["candidates"]
    ]
    stored = fo.read(warehouse, evaluation="decides").decisions
    assert sorted(listed) == stored.select("experiment", "treatment_b", "decision").sort(pl.all()).rows()
    assert "Decisions: " in run.log
    whole = fo.evaluate(events, control="control", **ARGUMENTS)
    assert_identical(fo.read(warehouse, evaluation="path"), whole)
    clustered = fo.evaluate(events, control="control", cluster_by="user", **ARGUMENTS)
    assert_identical(fo.read(warehouse, evaluation="spark_since_2026-01-01"), clustered)
    one = fo.evaluate(events, control="control", where="experiment = 'font_size'", **ARGUMENTS)
    assert_identical(fo.read(warehouse, evaluation="query"), one)
