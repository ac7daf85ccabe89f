"""An interrupted query stops on its server, and the interruption reaches the caller as it is."""

# ruff: noqa: F811

import sqlite3
from contextlib import closing
from threading import Event
from types import SimpleNamespace

import duckdb
import pytest

from friedman_ops.connections import fetch, stream
from friedman_ops.connections.duckdb import DuckDB
from friedman_ops.connections.snowflake import Snowflake
from tests.mariadb_server import mariadb  # noqa: F401
from tests.warehouses.interrupting import (
    WAYS,
    assert_cancelled_on_mariadb,
    bigquery_stand_in,  # noqa: F401
    eventually,
    interrupted,
)

every_way = pytest.mark.parametrize("way", WAYS)


@pytest.mark.parametrize(
    ("way", "driver"), [*((way, None) for way in WAYS), (WAYS[1], "psycopg"), (WAYS[2], "psycopg2")]
)
def test_postgres(postgres_store, way, driver):
    def running():
        return postgres_store.sql("SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'")

    source = pytest.importorskip(driver).connect(postgres_store.uri) if driver else postgres_store.uri
    with interrupted(way, running):
        stream(source, "SELECT pg_sleep(600)::text", None, lambda table: None)
    assert eventually(lambda: not running())
    if driver:
        source.close()


@every_way
def test_duckdb(way):
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
        connection.execute("SET progress_bar_time = 0")
        endless = "SELECT max(md5(i::text)) FROM range(100000000000) AS n(i)"
        with interrupted(way, lambda: connection.query_progress() >= 0):
            fetch(connection, endless)
        assert connection.execute("SELECT 1").fetchall() == [(1,)]  # this would wait for the other query

        with interrupted(way, lambda: connection.query_progress() >= 0):
            fetch(DuckDB.at(":memory:", lambda read_only: connection), endless)


@every_way
def test_sqlite(way):
    with closing(sqlite3.connect(":memory:")) as connection:
        started = Event()
        connection.create_function("start", 0, lambda: started.set() or 1)
        endless = "WITH RECURSIVE n(i) AS (SELECT start() UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"
        with interrupted(way, lambda: started.is_set() and not Event().wait(0.1)):
            fetch(connection, endless)
        assert fetch(connection, "SELECT 1 AS one").to_pylist() == [{"one": 1}]


@every_way
def test_mariadb(mariadb, way):
    with mariadb.connect() as connection:
        assert_cancelled_on_mariadb(connection, mariadb, way)


@every_way
def test_bigquery(bigquery_stand_in, way):
    with interrupted(way, lambda: bigquery_stand_in.jobs):
        fetch("bigquery://dummy", "SELECT 1")
    assert eventually(lambda: bigquery_stand_in.cancelled)


class Stalling:
    """A DB-API connection and cursor whose first statement runs until it is released."""

    session_id = 7

    def __init__(self):
        self.statements, self.released = [], Event()

    def cursor(self):
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def execute(self, sql, parameters=None):
        self.statements.append(sql)
        if len(self.statements) > 1:
            return self.released.set()
        self.released.wait(60)
        raise RuntimeError("cancelled")

    def close(self):
        pass


def test_snowflake_is_told_to_cancel_the_queries_of_the_session():
    """The emulator has no SYSTEM$CANCEL_ALL_QUERIES, so this shows only what is sent."""
    connection = Stalling()
    with interrupted("timeout", lambda: connection.statements):
        fetch(Snowflake(lambda read_only: connection, "snowflake://dummy"), "SELECT 1")
    assert connection.statements[:2] == ["SELECT 1", "SELECT SYSTEM$CANCEL_ALL_QUERIES(7)"]


def test_a_cursor_that_can_cancel_is_asked_to():
    cursor = Stalling()
    cursor.cancel = cursor.released.set
    with interrupted("timeout", lambda: cursor.statements):
        fetch(SimpleNamespace(cursor=lambda: cursor), "SELECT 1")
    assert cursor.released.is_set()


def test_a_driver_that_cannot_cancel_is_left_behind_with_a_warning(caplog):
    connection = Stalling()
    with interrupted("on_kill", lambda: connection.statements):
        fetch(connection, "SELECT 1")
    assert "may run on" in caplog.text
    connection.released.set()
