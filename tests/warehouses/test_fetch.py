"""Queries as sources."""

from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.connections import batches, fetch
from friedman_ops.errors import UnavailableError
from tests.warehouses.checks import refused
from tests.warehouses.results import make_result
from tests.warehouses.stores import BigQueryStore, DuckDBStore, PostgresStore, SnowflakeStore

UUID = "123e4567-e89b-12d3-a456-426614174000"
MOMENT = datetime(2026, 1, 31, 3, 30, tzinfo=UTC)
NAMED = {DuckDBStore: "${}", PostgresStore: "%({})s", SnowflakeStore: "%({})s", BigQueryStore: "@{}"}


@pytest.fixture(params=["duckdb", "postgres"])
def database(request):
    store = request.getfixturevalue(f"{request.param}_store")
    store.sql("CREATE TABLE events AS SELECT 1 AS id")
    return store


@pytest.fixture
def ready(sql_store):
    sql_store.plant_foreign("events")
    return sql_store


def test_parameters_are_bound_and_stay_text(ready):
    sql = f"SELECT evaluation FROM {ready.name('events')} WHERE evaluation = {NAMED[type(ready)].format('x')}"
    assert fetch(ready.uri, sql, {"x": "checkout"}).column(0).to_pylist() == ["checkout"]
    nothing = pl.DataFrame(fetch(ready.uri, sql, {"x": "' OR ''='"}))
    assert (nothing.height, nothing.dtypes) == (0, [pl.String])


def test_decimals_dates_and_instants_keep_their_values(ready):
    decimal, zoned = "'123456789012345.678'", "'2026-01-31 09:00:00+05:30'"
    if isinstance(ready, BigQueryStore):
        values = f"NUMERIC {decimal} AS a, TIMESTAMP {zoned} AS b"
    else:
        values = f"{decimal}::DECIMAL(28, 9) AS a, {zoned}::TIMESTAMPTZ AS b"
    sql = f"SELECT {values}, CAST('2026-01-31' AS DATE) AS c, '100%' AS d"
    frame = pl.DataFrame(fetch(ready.uri, sql))
    assert frame.row(0) == (Decimal("123456789012345.678"), MOMENT, date(2026, 1, 31), "100%")
    assert frame.dtypes[1].time_zone == "UTC"


def test_a_bad_query_is_not_an_outage(ready):
    with pytest.raises(fo.DataError, match=r"(?i)no_such") as caught:
        fetch(ready.uri, f"SELECT * FROM {ready.name('no_such')}")
    assert not isinstance(caught.value, UnavailableError)


def test_a_uuid_comes_as_its_text(database):
    assert fetch(database.uri, f"SELECT '{UUID}'::uuid AS id;").to_pylist() == [{"id": UUID}]


@pytest.mark.parametrize(
    "sql", ["DELETE FROM events RETURNING id", "SELECT 1; COMMIT; DELETE FROM events; SELECT 1"]
)
def test_a_query_cannot_write(database, sql):
    with pytest.raises(fo.DataError):
        fetch(database.uri, sql)
    assert database.sql("SELECT id FROM events") == [(1,)]


def test_postgres_batches_agree_on_a_type(postgres_store, monkeypatch):
    monkeypatch.setattr(batches, "_FIRST_ROWS", 1)
    monkeypatch.setattr(batches, "_MOST_ROWS", 1)
    sql = "SELECT x::numeric AS x, NULL::int AS y FROM unnest(%s::text[]) AS x"
    frame = pl.DataFrame(fetch(postgres_store.uri, sql, [[None, "1000", "0.125"]]))
    assert frame["x"].to_list() == [None, Decimal(1000), Decimal("0.125")]
    assert frame.dtypes == [pl.Decimal(7, 3), pl.Int32]


def test_postgres_enums_and_json_come_as_text(postgres_store):
    postgres_store.sql("CREATE TYPE arm AS ENUM ('b', 'a')")
    table = fetch(postgres_store.uri, "SELECT 'a'::arm AS arm, '[1]'::jsonb AS doc, ARRAY[1] AS list")
    assert table.to_pylist() == [{"arm": "a", "doc": "[1]", "list": [1]}]


@pytest.mark.parametrize(
    "value", ["'NaN'::numeric", "1e50::numeric + 0.5", "'10:00+05'::timetz", "'1 month'::interval"]
)
def test_postgres_values_without_an_exact_form_ask_for_a_cast(postgres_store, value):
    with pytest.raises(fo.DataError, match=r"Column 'x' .* Cast it"):
        fetch(postgres_store.uri, f"SELECT {value} AS x")


def test_duckdb_can_pivot(duckdb_store):
    duckdb_store.sql("CREATE TABLE t AS SELECT 1 AS block, 'a' AS arm, 5 AS x")
    assert fetch(duckdb_store.uri, "PIVOT t ON arm USING first(x)").to_pylist() == [{"block": 1, "a": 5}]


def test_a_missing_duckdb_file_is_not_created(duckdb_store):
    with refused("no DuckDB database"):
        fetch(duckdb_store.uri, "SELECT 1")
    assert not duckdb_store.path.exists()


def test_a_folder_takes_no_query(parquet_store):
    with pytest.raises(fo.OptionError, match="SQL database"):
        fetch(parquet_store.uri, "SELECT 1")


@pytest.mark.slow
def test_snowflake_timestamps_reach_the_year_9999(snowflake_store):
    snowflake_store.plant_foreign("events")
    frame = pl.DataFrame(
        fetch(snowflake_store.uri, "SELECT '9999-12-31 01:02:03.000004'::TIMESTAMP_NTZ AS x")
    )
    assert frame.item() == datetime(9999, 12, 31, 1, 2, 3, 4)


def test_a_new_duckdb_file_is_in_the_oldest_format(duckdb_store):
    """Its header has the storage version, which is 64 from DuckDB 0.10 to 1.1."""
    fo.write(make_result(), duckdb_store.uri, evaluation="checkout", as_of=MOMENT)
    assert duckdb_store.path.read_bytes()[8:20] == b"DUCK" + (64).to_bytes(8, "little")


def test_an_unused_postgres_column_may_have_any_type(postgres_store):
    sql = "SELECT i / 2 AS unit, i % 2 AS arm, i AS y, '1 month'::interval FROM generate_series(0, 9) AS i"
    result = fo.evaluate(postgres_store.uri, sql=sql, value="y", treatment="arm", block="unit")
    assert result.tests["n_blocks"].item() == 5
