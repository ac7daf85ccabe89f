import logging
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event
from urllib.parse import quote

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.errors import UnavailableError
from friedman_ops.runtime.interrupts import Interrupted, Switch, obeying
from tests.postgres_server import free_port
from tests.warehouses.checks import assert_conceals, refused
from tests.warehouses.fixtures import restore
from tests.warehouses.results import assert_same, make_result
from tests.warehouses.stores import PostgresStore

psycopg = pytest.importorskip("psycopg")


def test_a_server_that_is_down_is_an_outage(postgres):
    with pytest.raises(UnavailableError, match=r"connect to postgres://127\.0\.0\.1") as caught:
        PostgresStore(replace(postgres, port=free_port()).uri).write(make_result())
    assert_conceals(caught.value, postgres.password, quote(postgres.password, safe=""))


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"password": "wrong-one"}, "authentication failed"), ({"database": "none"}, "not exist")],
)
def test_a_refused_login_is_not_retried(postgres, change, reason):
    with refused(reason) as caught:
        PostgresStore(replace(postgres, **change).uri).write(make_result())
    assert_conceals(caught.value, "wrong-one", postgres.password)


def test_a_password_that_libpq_quotes_back_is_concealed(postgres):
    with refused("percent-encoded") as caught:
        fo.read(f"postgresql://friedman:hun%zzter@127.0.0.1:{postgres.port}/postgres")
    assert_conceals(caught.value, "zzter")


def test_the_password_reaches_neither_the_log_nor_runs(postgres, caplog):
    store = PostgresStore(postgres.uri)
    with caplog.at_level(logging.DEBUG):
        store.write(make_result())
    assert f"to postgres://127.0.0.1:{postgres.port}/{postgres.database}" in caplog.text
    assert "dummy" not in caplog.text + str(store.sql("SELECT * FROM friedman_runs"))


def test_a_lock_timeout_is_an_outage(postgres_store):
    postgres_store.write(make_result(1))
    with psycopg.connect(postgres_store.uri) as holder:
        holder.execute("LOCK friedman_pairs")
        with pytest.raises(UnavailableError, match="lock timeout"):
            PostgresStore(postgres_store.uri + "?options=-c%20lock_timeout%3D50").write(make_result(2))
    assert_same(postgres_store.read(), make_result(1))


def test_a_row_that_postgres_rejects_undoes_the_write(postgres_store):
    postgres_store.write(make_result(1))
    with refused("0x00"):
        postgres_store.write(make_result(2, treatments=["a", "nul\0"]))
    assert_same(postgres_store.read(), make_result(1))


def test_the_settings_of_a_server_change_no_value(postgres):
    store = PostgresStore(postgres.uri)
    for setting in (
        "extra_float_digits = -5",
        "DateStyle = 'SQL, DMY'",
        "TimeZone = 'Asia/Kathmandu'",
        "client_encoding = LATIN1",
    ):
        store.sql(f"ALTER DATABASE {postgres.database} SET {setting}")
    result = make_result(groups={"city": ["東京", "é"], "day": pl.Series(["2026-01-02"] * 2).str.to_date()})
    store.write(result)
    assert_same(store.read(as_of="2026-01-31"), result)


def test_a_column_that_would_round_is_refused(postgres_store):
    postgres_store.write(make_result())
    postgres_store.sql("DROP VIEW friedman_latest")
    postgres_store.sql("ALTER TABLE friedman_tests ALTER p_value TYPE real")
    with refused("'p_value'"):
        postgres_store.write(make_result())


def test_a_name_that_postgres_would_shorten_is_refused(postgres_store):
    with pytest.raises(fo.OptionError, match="63 bytes"):
        postgres_store.write(make_result(groups={"é" * 32: [1]}))
    assert postgres_store.tables() == set()


def test_a_role_needs_rights_on_its_schema_alone(postgres):
    owner, role = PostgresStore(postgres.uri), f"role_{postgres.database}"
    owner.sql(f"CREATE ROLE {role} LOGIN PASSWORD 'dummy'; CREATE SCHEMA ab AUTHORIZATION {role}")
    store = PostgresStore(
        replace(postgres, user=role, password="dummy").uri.replace("postgresql", "postgresql+psycopg2")
    )
    store.write(make_result(), schema="ab")
    assert_same(owner.read(schema="ab"), make_result())
    with refused("permission denied"):
        store.write(make_result(), schema="other")


def test_a_view_built_on_ours_survives_a_new_by_column(postgres_store):
    postgres_store.write(make_result(1, 1))
    postgres_store.sql("CREATE VIEW dashboard AS SELECT n_blocks FROM friedman_latest")
    postgres_store.write(make_result(2, {"region": ["eu"]}))
    assert postgres_store.sql("SELECT * FROM dashboard") == [(2,)]


def wait_for_queue(store, length: int) -> None:
    """Until so many sessions wait for a lock."""
    deadline = time.monotonic() + 60
    waiting = (
        "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"
    )
    while len(store.sql(waiting)) < length:
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("state", "by", "table", "view"),
    [
        ("format_1_effects", "exp", "effects", "latest_effects"),
        ("format_1_effects", "city", "effects", "latest_effects"),
        ("format_1_effects", "city", "tests", "latest"),
        ("format_1", "city", "runs", "latest"),
    ],
)
def test_a_dashboard_and_a_reader_outlive_a_write_that_adds_a_column(postgres_store, state, by, table, view):
    """A slow query holds the write up at a table, so that the others arrive at the worst moment."""
    store, result = postgres_store, make_result(groups={by: ["eu"]})
    restore(store, state)
    with ThreadPoolExecutor(3) as pool, psycopg.connect(store.uri) as slow_query:
        slow_query.execute(f"SELECT FROM friedman_{table}")
        write = pool.submit(store.write, result, evaluation="new")
        wait_for_queue(store, 1)
        dashboard = pool.submit(store.values, view, "evaluation")
        wait_for_queue(store, 2)
        reader = pool.submit(fo.history, store.uri, evaluation="checkout")
        if table != "effects":  # this reader has no need of that table
            wait_for_queue(store, 3)
    write.result()
    assert "new" in dashboard.result()
    assert reader.result().height > 0
    assert_same(store.read(evaluation="new"), result)


def test_adding_a_column_to_effects_does_not_wait_for_a_reader_of_runs(postgres_store):
    restore(postgres_store, "format_1_effects")
    with ThreadPoolExecutor(1) as pool, psycopg.connect(postgres_store.uri) as reader:
        reader.execute("SELECT FROM friedman_runs")  # `fo.read` holds this while it waits for the others
        write = pool.submit(postgres_store.write, make_result(groups={"exp": ["a"]}))
        write.result(timeout=60)
        assert reader.execute("SELECT COUNT(doubt_codes) FROM friedman_effects").fetchone() == (2,)


def test_a_write_that_is_stopped_while_it_waits_for_its_last_table_commits_nothing(postgres_store):
    postgres_store.write(make_result(1))
    switch, finished = Switch(), Event()
    waiting = "SELECT pid FROM pg_locks WHERE NOT granted AND relation = 'friedman_runs'::regclass"

    def stop_once_it_waits() -> None:
        while not finished.wait(0.05) and not switch.stopped:
            switch.stopped = bool(postgres_store.sql(waiting))

    with psycopg.connect(postgres_store.uri) as holder, ThreadPoolExecutor(1) as pool:
        holder.execute("LOCK friedman_runs IN SHARE MODE")
        pool.submit(stop_once_it_waits)
        try:
            with obeying(switch), pytest.raises(Interrupted):
                postgres_store.write(make_result(2))
        finally:
            finished.set()
        assert postgres_store.sql(waiting) == []
    assert_same(postgres_store.read(), make_result(1))
