"""Queries as sources: by URI on DuckDB, and through connection objects on SQLite, MariaDB and others."""

import sqlite3
from contextlib import ExitStack, closing
from decimal import Decimal
from importlib import import_module

import duckdb
import polars as pl
import pyarrow as pa
import pytest

import friedman_ops as fo
from friedman_ops.connections import batches, fetch, stream
from friedman_ops.errors import EmptyInputError, UnavailableError
from friedman_ops.options import Columns, Reading
from friedman_ops.sources import open_source, queries
from tests.mariadb_server import mariadb  # noqa: F401
from tests.postgres_server import free_port, postgres_server  # noqa: F401
from tests.sources.clean import CLEAN, ROLES, assert_same, run

ROWS = " UNION ALL ".join(
    f"SELECT '{site}' AS site, {user} AS \"user\", '{variant}' AS variant, {score} AS score"
    for site, _, user, variant, score in CLEAN.rows()
)


@pytest.fixture
def uri(tmp_path):
    with duckdb.connect(tmp_path / "trial.duckdb") as connection:
        connection.from_arrow(CLEAN.to_arrow()).to_table("trial")
    return f"duckdb:///{tmp_path}/trial.duckdb"


@pytest.mark.parametrize(("mark", "parameters"), [("?", ["north"]), ("$site", {"site": "north"})])
def test_bound_parameters(uri, mark, parameters):
    result = run(uri, sql=f"select * from trial where site = {mark}", parameters=parameters)
    assert_same(result, CLEAN.filter(site="north"))


def test_a_parameter_stays_a_value(uri):
    with pytest.raises(EmptyInputError):
        run(uri, sql="select * from trial where site = ?", parameters=["x' or '1' = '1"])


@pytest.mark.parametrize("value", ["score::decimal(4, 1)", "to_milliseconds(round(score * 1000))"])
def test_warehouse_types(uri, value):
    sql = f'select site, md5("user"::text)::uuid as "user", variant, {value} as score from trial'
    assert_same(run(uri, sql=sql))


def test_filters_apply_to_the_result(uri):
    result = run(uri, sql="select * from trial", where="site = 'south'", time_column="day", end="2026-01-03")
    assert_same(result, CLEAN.filter(pl.col("day").dt.day() < 3, site="south"))


def test_bad_queries(uri):
    with pytest.raises(fo.DataError, match="trail"):
        run(uri, sql="select * from trail")
    with pytest.raises(fo.SchemaError, match="'score' is missing from the query's result"):
        run(uri, sql="select * exclude score from trial")
    with pytest.raises(fo.OptionError, match="give the query in sql"):
        run(uri)
    with pytest.raises(fo.OptionError, match="sql runs on a database"):
        run(CLEAN, sql="select 1")


def engine_of(request, server):
    sqlalchemy = pytest.importorskip("sqlalchemy")
    if server == "sqlite":
        return sqlalchemy.create_engine("sqlite://")
    found = request.getfixturevalue("mariadb")
    login = (found.user, found.password, found.host, found.port, found.database)
    return sqlalchemy.create_engine(sqlalchemy.engine.URL.create("mysql+pymysql", *login))


def connection_of(request, kind, cleanup):
    match kind.split():
        case ["sqlite3"]:
            connection = sqlite3.connect(":memory:")
            connection.row_factory = sqlite3.Row
        case ["adbc"]:
            connection = pytest.importorskip("adbc_driver_sqlite.dbapi").connect()
        case ["duckdb"]:
            connection = duckdb.connect()
        case ["psycopg" | "psycopg2"]:
            connection = pytest.importorskip(kind).connect(request.getfixturevalue("postgres_server").uri)
            connection.autocommit = True
        case [driver]:
            connection = request.getfixturevalue("mariadb").connect(driver)
        case [server, form]:
            cleanup.callback((engine := engine_of(request, server)).dispose)
            if form == "engine":
                return engine
            connection = (
                engine.connect() if form == "connection" else import_module("sqlalchemy.orm").Session(engine)
            )
    return cleanup.enter_context(closing(connection))


PLACEHOLDERS = {
    **dict.fromkeys(["sqlite3", "adbc", "duckdb"], "?"),
    **dict.fromkeys(["psycopg", "psycopg2", "pymysql", "MySQLdb", "mysql.connector"], "%s"),
    **dict.fromkeys(["sqlite engine", "sqlite session", "mariadb connection"], ":site"),
    "mariadb engine": "%(site)s",
}


@pytest.mark.parametrize(("kind", "mark"), PLACEHOLDERS.items())
def test_a_connection_object(request, kind, mark):
    def selecting(site):
        return {"sql": sql, "parameters": {"site": site} if "site" in mark else [site]}

    sql = f"SELECT * FROM ({ROWS}) AS trial WHERE site = {mark}"
    with ExitStack() as cleanup:
        connection = connection_of(request, kind, cleanup)
        assert_same(run(connection, **selecting("north")), CLEAN.filter(site="north"))
        with pytest.raises(EmptyInputError):
            run(connection, **selecting("x' or '1' = '1"))
        assert fetch(connection, "SELECT '100%' AS x").to_pylist() == [{"x": "100%"}]
        with pytest.raises(fo.DataError, match=r"(?i)no_such"):  # and so no outage
            run(connection, sql="SELECT no_such")


def test_a_transaction_of_the_caller_is_seen_and_left_open():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute(f"CREATE TABLE trial AS SELECT * FROM ({ROWS})")
        connection.execute("DELETE FROM trial WHERE site = 'south'")
        assert_same(run(connection, sql="SELECT * FROM trial"), CLEAN.filter(site="north"))
        assert connection.in_transaction
        with pytest.raises(fo.DataError, match="one SELECT statement"):
            run(connection, sql="DELETE FROM trial WHERE 0")
        with pytest.raises(fo.OptionError, match="with a query in sql"):
            run(connection)


@pytest.fixture
def row_by_row(monkeypatch):
    """Every row is a batch, and every batch goes to the disk."""
    monkeypatch.setattr(batches, "_FIRST_ROWS", 1)
    monkeypatch.setattr(batches, "_MOST_ROWS", 1)
    monkeypatch.setattr(queries, "_PIECE_BYTES", 1)


@pytest.mark.usefixtures("row_by_row")
def test_types_that_only_later_rows_show():
    """SQLite types each value: here whole scores are integers, and the flag starts as null."""
    whole = "CASE WHEN score = round(score) THEN CAST(score AS int) ELSE score END"
    mixed = "CASE WHEN user % 2 THEN 'text' ELSE 1 END"
    columns = f"site, user, variant, {whole} AS score, nullif(user, 1) AS flag, {mixed} AS mixed"
    sql = f"SELECT {columns} FROM ({ROWS})"
    with closing(sqlite3.connect(":memory:")) as connection:
        assert_same(run(connection, sql=sql, where="flag > 0"), CLEAN.filter(pl.col("user") > 1))
        with pytest.raises(fo.DataError, match=r"'mixed' .* different types: int64, string"):
            run(connection, sql=sql, by="mixed")


@pytest.mark.usefixtures("row_by_row")
def test_mariadb_types(mariadb):  # noqa: F811
    mariadb.sql("CREATE OR REPLACE TABLE kinds (id bigint unsigned, price decimal(9, 3), took time)")
    mariadb.sql(f"INSERT INTO kinds VALUES (1, 0.5, '00:00:01.0'), ({2**64 - 1}, 12345.678, NULL)")
    with mariadb.connect() as connection:
        frame = pl.DataFrame(fetch(connection, "SELECT * FROM kinds"))
    assert frame["id", "price"].rows() == [(1, Decimal("0.5")), (2**64 - 1, Decimal("12345.678"))]
    assert frame["took"].dtype == pl.Duration


def test_a_server_that_is_down_is_an_outage_and_shows_no_password():
    pytest.importorskip("pymysql")
    engine = pytest.importorskip("sqlalchemy").create_engine(
        f"mysql+pymysql://me:dummy-pw@127.0.0.1:{free_port()}"
    )
    with pytest.raises(UnavailableError) as caught:
        run(engine, sql="SELECT 1")
    assert "dummy-pw" not in str(caught.value)


@pytest.mark.parametrize("kind", ["sqlite3", "adbc", "duckdb", "psycopg", "psycopg2", "pymysql"])
def test_the_first_rows_arrive_before_the_last_are_computed(request, kind):
    """The last row fails, so a driver that fetched everything at once would hand over nothing."""
    counting = (
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000) SELECT {} FROM n"
    )
    sql = {
        "duckdb": "SELECT CASE WHEN i < 2999999 THEN i ELSE error('late') END FROM range(3000000) AS n(i)",
        "pymysql": "SELECT exp(IF(seq < 20000, 1, 9999)) FROM seq_1_to_20000",
    }.get(kind) or counting.format(
        "1 / (20000 - i)" if "psycopg" in kind else "abs(-9223372036854755808 - i)"
    )
    sizes = []
    with ExitStack() as cleanup:
        connection = connection_of(request, kind, cleanup)
        if "psycopg" in kind:
            connection.autocommit = False  # or the server computes all rows first
        with pytest.raises(fo.DataError):
            stream(connection, sql, None, lambda table: sizes.append(len(table)))
    assert sizes


def test_a_large_result_waits_on_the_disk(monkeypatch):
    monkeypatch.setattr(queries, "_PIECE_BYTES", 1 << 16)
    sql = "SELECT i // 3 AS user, i % 3 AS variant, sin(i) AS score, 'x' AS site FROM range(90000) AS n(i)"
    source, before = "duckdb:///:memory:", pa.total_allocated_bytes()
    dataset = open_source(source, Columns.of(**ROLES), Reading(sql=sql))
    inspection = dataset.inspect(dataset.parts)
    sizes = [len(frame) for frame in dataset.batches(dataset.parts, inspection.schema, 5000)]
    assert (inspection.rows, sum(sizes), max(sizes)) == ((90000,), 90000, 5000)
    assert pa.total_allocated_bytes() - before < 1 << 20
    assert_same(run(source, sql=sql, memory_limit="4MB"), duckdb.sql(sql).pl())
