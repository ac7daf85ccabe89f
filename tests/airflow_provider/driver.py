"""What the tests do inside Airflow's process, on 2.11 and on 3."""

import doctest
import inspect
import logging
import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from unittest.mock import patch

from friedman_ops.errors import FriedmanWarning

LOGICAL_DATE = datetime(2026, 1, 15, tzinfo=UTC)


@dataclass
class Task:
    state: str | None
    tries: int
    host: str
    pid: int | None
    xcom: dict[str, Any]


@dataclass
class Run:
    run_id: str
    kind: str
    state: str
    logical_date: datetime | None
    run_after: datetime | None
    interval_end: datetime | None
    tasks: dict[str, Task]  # a copy of a mapped task is "task_id[index]"
    events: list[dict[str, Any]]  # the extras of its asset events
    log: str = field(default="", repr=False)

    @property
    def states(self) -> dict[str, str | None]:
        return {name: task.state for name, task in self.tasks.items()}

    def returned(self, task_id: str) -> Any:
        return self.tasks[task_id].xcom["return_value"]


def enter(environment: Mapping[str, str], output: Path) -> None:
    os.environ.clear()
    os.environ.update(environment)
    with output.open("ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    os.chdir(environment["AIRFLOW_HOME"])


def migrate() -> None:
    from airflow.utils.db import upgradedb

    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    upgradedb()
    root.setLevel(level)  # Alembic has put in its own
    root.handlers = handlers


def _bag() -> Any:
    try:
        from airflow.dag_processing.dagbag import DagBag
    except ImportError:
        from airflow.models.dagbag import DagBag
    return DagBag(Path("dags").resolve())


def parse_errors() -> str:
    return "".join(_bag().import_errors.values())


def parse_warnings() -> list[str]:
    bag = _bag()
    assert not bag.import_errors, bag.import_errors
    return [line for lines in bag.captured_warnings.values() for line in lines if "FriedmanWarning" in line]


def links(dag_id: str, run_id: str, task_id: str) -> dict[str, str]:
    """The buttons on a task's page, found as the web server finds them: through the serialised DAG."""
    from airflow.models import TaskInstance
    from airflow.models.serialized_dag import SerializedDagModel
    from airflow.utils.session import create_session

    with create_session() as session:
        task = SerializedDagModel.get(dag_id, session=session).dag.get_task(task_id)
        one = session.query(TaskInstance).filter_by(dag_id=dag_id, run_id=run_id, task_id=task_id).one()
        return {name: task.get_extra_links(one, name) for name in task.extra_links}


def run(
    dag_id: str,
    variables: Mapping[str, str],
    when: datetime | None = LOGICAL_DATE,
    conf: Any = None,
    **options: Any,
) -> Run:
    with patch.dict(os.environ, variables):
        bag = _bag()
        assert not bag.import_errors, bag.import_errors
        dag = bag.dags[dag_id]
        if hasattr(bag, "sync_to_db"):  # Airflow 2
            bag.sync_to_db()
            run_id = dag.test(execution_date=when, run_conf=conf, **options).run_id
        else:
            run_id = dag.test(logical_date=when, run_conf=conf, **options).run_id
    sys.stdout.flush()
    return next(run for run in runs(dag_id) if run.run_id == run_id)


def execute(**arguments: Any) -> Any:
    """A `FriedmanOperator` outside any DAG run, which is far quicker."""
    from friedman_ops.airflow import FriedmanOperator

    return FriedmanOperator(task_id="evaluate", **arguments).execute({})


def runs(dag_id: str) -> list[Run]:
    """From Airflow's database, oldest first."""
    from airflow.models import DagRun
    from airflow.utils.session import create_session

    with create_session() as session:
        found = session.query(DagRun).filter_by(dag_id=dag_id).order_by(DagRun.id).all()
        return [_describe(run, session) for run in found]


def _describe(run: Any, session: Any) -> Run:
    try:
        from airflow.models.asset import AssetEvent as Event
        from airflow.models.xcom import XComModel as XCom
    except ImportError:
        from airflow.models.dataset import DatasetEvent as Event
        from airflow.models.xcom import XCom

    xcoms = session.query(XCom).filter_by(dag_id=run.dag_id, run_id=run.run_id).all()
    events = session.query(Event).filter_by(source_dag_id=run.dag_id, source_run_id=run.run_id)
    tasks = {}
    for one in run.get_task_instances(session=session):
        own = {x.key: x.value for x in xcoms if (x.task_id, x.map_index) == (one.task_id, one.map_index)}
        name = one.task_id if one.map_index < 0 else f"{one.task_id}[{one.map_index}]"
        state = None if one.state is None else str(one.state)
        tasks[name] = Task(state, one.try_number, one.hostname, one.pid, own)
    times = (run.logical_date, getattr(run, "run_after", None), run.data_interval_end)
    kind = getattr(run.run_type, "value", run.run_type)
    return Run(run.run_id, kind, str(run.state), *times, tasks, [dict(event.extra) for event in events])


def providers() -> dict[str, str]:
    from airflow.providers_manager import ProvidersManager

    return {name: provider.version for name, provider in ProvidersManager().providers.items()}


def command(*arguments: str) -> None:
    """`airflow ...`, without the seconds that a new process would take."""
    from airflow.cli.cli_parser import get_parser

    parsed = get_parser().parse_args(arguments)
    parsed.func(parsed)


def is_parsed(dag_id: str) -> bool:
    from airflow.models.serialized_dag import SerializedDagModel

    return SerializedDagModel.has_dag(dag_id)


def _public() -> dict[str, Any]:
    import friedman_ops.airflow as provider

    return {name: getattr(provider, name) for name in provider.__all__}


def arguments_of(name: str) -> list[str]:
    return list(inspect.signature(_public()[name]).parameters)


def docstring_examples() -> tuple[int, int]:
    """How many failed, and how many ran."""
    from airflow.providers.common.compat.sdk import DAG

    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    with warnings.catch_warnings(action="error", category=FriedmanWarning):
        for name, value in _public().items():
            runner.run(parser.get_doctest(value.__doc__, {"DAG": DAG, **_public()}, name, None, 0))
    return runner.failures, runner.tries
