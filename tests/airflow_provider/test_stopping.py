"""Timeouts and SIGTERM. Each first try would take hours, so these tests end only if it is stopped."""

from datetime import timedelta

import psycopg
import pytest

import friedman_ops as fo
from tests.airflow_provider.home import RETRYING, Code, is_airflow_3, operator
from tests.support import LONG, long_frame

ROWS = "SELECT i / 2 AS unit, i % 2 AS arm, i AS y FROM generate_series(0, 19) AS numbers(i)"
SLEEPING = (
    "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()"
)

# The signal goes to the process that runs the task, as Airflow's own does.
CALLBACKS = f"""
import signal, threading, time

def terminate(context):
    os.kill(os.getpid(), signal.SIGTERM)

def terminate_soon(context):
    if context["ti"].try_number == 1:
        threading.Timer(1.5, terminate, [context]).start()

def terminate_once_asleep(context):
    import psycopg
    def watch():
        with psycopg.connect(os.environ["DATABASE"], autocommit=True) as database:
            while not database.execute({SLEEPING!r}).fetchone()[0]:
                time.sleep(0.05)
        terminate(context)
    if context["ti"].try_number == 1:
        threading.Thread(target=watch).start()
"""


def _first_try(slow, later):
    return f"{{{{ {slow!r} if ti.try_number == 1 else {later!r} }}}}"


def test_a_stopped_task_cancels_its_work_leaves_no_trace_and_retries(airflow, postgres, tmp_path):
    if not is_airflow_3():
        pytest.skip("A timeout or SIGTERM ends the whole of Airflow 2's dag.test()")
    warehouse, file = f"parquet+{tmp_path}/results", tmp_path / "rows.parquet"
    long_frame([[i % 3, i % 5, i % 7] for i in range(300)]).write_parquet(file)
    asleep = {"source": Code("os.environ['DATABASE']"), "sql": f"{ROWS}, pg_sleep(9999)"}
    endless = "SELECT 1 AS unit, 1 AS arm, sum(hash(i)) AS y FROM range(10000000000000) AS numbers(i)"
    timeout = {"execution_timeout": timedelta(seconds=2), "retries": 1}

    def evaluate(name, **arguments):
        evaluation, outlets = name + "_try_{{ ti.try_number }}", [Code(f"Asset('{name}')")]
        return operator(name, to=warehouse, evaluation=evaluation, outlets=outlets, **LONG, **arguments)

    dag_id = airflow.define(
        CALLBACKS,
        evaluate("duckdb_timeout", source="duckdb:///:memory:", sql=endless, **timeout),
        evaluate("postgres_timeout", **asleep, **timeout | {"retries": 0}),
        evaluate(
            "postgres_sigterm",
            **asleep | {"sql": _first_try(asleep["sql"], ROWS)},
            on_execute_callback=Code("terminate_once_asleep"),
        ),
        evaluate(
            "monte_carlo_sigterm",
            source=file,
            method="monte_carlo",
            resamples=_first_try(10**10, 99),
            on_execute_callback=Code("terminate_soon"),
        ),
        evaluate("sigterm_before_the_work", source=file, on_execute_callback=Code("terminate"), retries=1),
        default_args=RETRYING,
    )
    run = airflow.run(dag_id, variables={"DATABASE": postgres.uri})
    assert {name: (task.state, task.tries) for name, task in run.tasks.items()} == {
        "duckdb_timeout": ("failed", 2),
        "postgres_timeout": ("failed", 1),
        "postgres_sigterm": ("success", 2),
        "monte_carlo_sigterm": ("success", 2),
        "sigterm_before_the_work": ("failed", 2),
    }, run.log
    finished = ["monte_carlo_sigterm_try_2", "postgres_sigterm_try_2"]
    assert fo.runs(warehouse)["evaluation"].to_list() == finished
    assert sorted(event["evaluation"] for event in run.events) == finished
    with psycopg.connect(postgres.uri) as database:
        assert database.execute(SLEEPING).fetchone() == (0,)
