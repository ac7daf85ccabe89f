"""SQLAlchemy's objects on a real Postgres: whose transaction it is, and what streams."""

from contextlib import closing
from datetime import UTC, datetime
from uuid import uuid4

import psycopg
import pytest

import friedman_ops as fo
from friedman_ops.connections import fetch, stream
from tests.postgres_server import postgres_server  # noqa: F401

sqlalchemy = pytest.importorskip("sqlalchemy")

SQL = "SELECT u, t, u * t AS y FROM generate_series(1, 6) AS u, generate_series(1, 2) AS t"
ROLES = {"value": "y", "treatment": "t", "block": "u"}


@pytest.fixture
def client_name():
    """Each test has its own, since the server may still list a connection that the last test closed."""
    return uuid4().hex


@pytest.fixture(params=["psycopg", "psycopg2"])
def engine(request, postgres_server, client_name):  # noqa: F811
    pytest.importorskip(request.param)
    if request.param == "psycopg" and sqlalchemy.__version__ < "2":
        pytest.skip("SQLAlchemy 1.4 has no dialect for it")
    uri = postgres_server.uri.replace("postgresql:", f"postgresql+{request.param}:")
    made = sqlalchemy.create_engine(uri, connect_args={"application_name": client_name})
    yield made
    made.dispose()


@pytest.fixture
def states(postgres_server, client_name):  # noqa: F811
    with psycopg.connect(postgres_server.uri, autocommit=True) as watcher:
        query = "SELECT state FROM pg_stat_activity WHERE application_name = %s"
        yield lambda: {state for (state,) in watcher.execute(query, [client_name])}


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "AUTOCOMMIT"])
def test_a_connection_is_idle_afterwards_even_if_the_query_failed(engine, states, isolation):
    with engine.connect().execution_options(isolation_level=isolation) as connection:
        with pytest.raises(fo.DataError, match="no_such") as caught:
            fo.evaluate(
                connection, sql="SELECT no_such WHERE :a = 'x'", parameters={"a": "dummy-key"}, **ROLES
            )
        assert "dummy-key" not in str(caught.value)
        for source in (connection, engine):
            assert fo.evaluate(source, sql=SQL, **ROLES).tests["n_blocks"].item() == 6
            assert (states(), connection.in_transaction()) == ({"idle"}, False)


@pytest.mark.parametrize("kind", ["connection", "session"])
def test_the_owners_transaction_is_seen_and_ends_when_the_owner_says(engine, states, kind):
    from sqlalchemy.orm import Session

    with closing(engine.connect() if kind == "connection" else Session(engine)) as lent:
        with lent.begin():
            lent.execute(sqlalchemy.text(f"CREATE TEMPORARY TABLE trial ON COMMIT DROP AS {SQL}"))
            assert fo.evaluate(lent, sql="SELECT * FROM trial", **ROLES).tests["n_blocks"].item() == 6
            assert states() == {"idle in transaction"}
        assert states() == {"idle"}


def test_rows_stream(engine):
    sizes, last_row_fails = [], "SELECT 1 / (20000 - i) FROM generate_series(1, 20000) AS i"
    with pytest.raises(fo.DataError, match="division by zero"):
        stream(engine, last_row_fails, None, lambda table: sizes.append(len(table)))
    assert sizes


def test_types_placeholders_and_no_rows(engine):
    sql = "SELECT md5('a')::uuid AS id, timestamptz '2026-01-01 05:00+05' AS at, '5%%' AS share WHERE 1 = %s"
    assert fetch(engine, sql, [1]).to_pylist() == [
        {"id": "0cc175b9-c0f1-b6a8-31c3-99e269772661", "at": datetime(2026, 1, 1, tzinfo=UTC), "share": "5%"}
    ]
    assert fetch(engine, sql, [2]).column_names == ["id", "at", "share"]
