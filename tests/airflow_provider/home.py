"""A temporary Airflow installation, driven from a process of its own.

Importing Airflow takes over logging and fixes its settings for good, so pytest's process never does it.
"""

import json
import os
import shutil
import sqlite3
import sys
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import timedelta
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from uuid import uuid4

from tests.airflow_provider import driver
from tests.airflow_provider.driver import Run

ROOT = Path(__file__).parents[2]
PROGRAMS = Path(sys.executable).parent
RETRYING = {"retries": 2, "retry_delay": timedelta(0)}

_DAG_FILE = """\
import datetime, os
import polars as pl
from pathlib import PosixPath
from airflow.providers.common.compat.sdk import DAG, Asset, AssetAlias, ObjectStoragePath, TaskGroup, task
from friedman_ops.airflow import FriedmanCheckOperator, FriedmanOperator, friedman_task_group

with DAG({dag_id!r}, **{options!r}):
{body}
"""


def is_airflow_3() -> bool:
    return not version("apache-airflow").startswith("2.")


class Code(str):
    """An argument that goes into the DAG file as Python code."""

    __repr__ = str.__str__


def call(name: str, **arguments: Any) -> str:
    return f"{name}(**{arguments!r})"


def operator(task_id: str = "evaluate", **arguments: Any) -> str:
    return call("FriedmanOperator", task_id=task_id, **arguments)


def connection_to(uri: str) -> str:
    """A connection that needs no other provider's hook."""
    return json.dumps({"conn_type": "generic", "extra": {"warehouse_uri": uri}})


class Home:
    def __init__(self, folder: Path, settings: Mapping[str, str] | None = None) -> None:
        self.folder, self.dags = folder, folder / "dags"
        self.dags.mkdir(parents=True)
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("AIRFLOW", "AWS_", "OPENLINEAGE"))
        }
        self.environment = {
            **inherited,
            "PATH": f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}",
            "AIRFLOW_HOME": str(folder),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AWS_EC2_METADATA_DISABLED": "true",
            **(settings or {}),
        }
        self._output = folder / "driver.log"
        self._process = ProcessPoolExecutor(
            1, get_context("spawn"), driver.enter, (self.environment, self._output)
        )

    def close(self) -> None:
        self._process.shutdown()

    def do(self, function: Any, *arguments: Any, **keywords: Any) -> Any:
        """Call a function of `driver` in Airflow's process."""
        return self._process.submit(function, *arguments, **keywords).result()

    def stored_text(self) -> str:
        """All that Airflow keeps: its database and the task logs."""
        with closing(sqlite3.connect(self.folder / "airflow.db")) as database:
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
            rows = [database.execute(f'SELECT * FROM "{table}"').fetchall() for (table,) in tables]
        logs = [file.read_text() for file in self.folder.glob("logs/dag_id=*/**/*.log")]
        return repr([rows, logs])

    def clear_dags(self) -> None:
        for file in self.dags.glob("*.py"):
            file.unlink()

    def define(self, *statements: str, **options: Any) -> str:
        """Add a DAG of these statements, and return its id."""
        dag_id = f"dag_{uuid4().hex[:8]}"
        body = "\n".join(f"    {line}" for statement in statements for line in statement.splitlines())
        options = {"schedule": None, "start_date": Code("datetime.datetime(2026, 1, 1)"), **options}
        (self.dags / f"{dag_id}.py").write_text(_DAG_FILE.format(dag_id=dag_id, options=options, body=body))
        return dag_id

    def add_examples(self) -> None:
        for file in (ROOT / "dags").glob("friedman_*"):
            shutil.copy(file, self.dags)

    def run(self, dag_id: str, *, variables: Mapping[str, str] | None = None, **options: Any) -> Run:
        """Run a DAG to its end. `variables` are set in the environment meanwhile."""
        skip = self._output.stat().st_size if self._output.exists() else 0
        run = self.do(driver.run, dag_id, variables or {}, **options)
        run.log = self._output.read_bytes()[skip:].decode()
        return run
