import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Timer

import duckdb
import pytest

import friedman_ops as fo
from friedman_ops.connections import failures
from friedman_ops.errors import UnavailableError
from tests.warehouses.checks import refused
from tests.warehouses.results import assert_same, make_result, mark_of, rows_for
from tests.warehouses.stores import DAY, DuckDBStore


@contextmanager
def locked(path):
    """Another process holds the file until its input is closed."""
    code = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    with subprocess.Popen(
        [sys.executable, "-c", code, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        yield holder


def test_a_write_waits_for_the_lock_of_another_process(duckdb_store):
    with locked(duckdb_store.path) as holder:
        Timer(0.5, holder.stdin.close).start()
        duckdb_store.write(make_result())
    assert_same(duckdb_store.read(), make_result())


def test_a_lock_that_is_never_released_is_an_outage(duckdb_store, monkeypatch):
    monkeypatch.setattr(failures, "PATIENCE_SECONDS", 0.1)
    with locked(duckdb_store.path), pytest.raises(UnavailableError, match="lock"):
        duckdb_store.write(make_result())


def test_threads_of_one_process_do_not_double_rows(duckdb_store):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(duckdb_store.write, [make_result(mark) for mark in range(4)]))
    assert duckdb_store.counts() == rows_for(2)


def test_the_caller_may_have_the_file_open(duckdb_store):
    with duckdb.connect(duckdb_store.path) as own:
        duckdb_store.write(make_result(5))
        assert own.execute("SELECT MAX(n_blocks) FROM friedman_latest").fetchall() == [(5,)]
        assert mark_of(duckdb_store.read()) == 5
    with duckdb.connect(duckdb_store.path, read_only=True):
        assert mark_of(duckdb_store.read()) == 5
        with refused("different configuration"):
            duckdb_store.write(make_result())


@pytest.mark.parametrize("uri", ["duckdb://", "duckdb:///", "duckdb:///:memory:", "duckdb:///:memory:named"])
def test_an_in_memory_database_is_refused(uri):
    with refused("in-memory"):
        fo.write(make_result(), uri, evaluation="checkout", as_of=DAY)


@pytest.mark.parametrize("name", ["data.csv", "notes.duckdb"])
def test_another_kind_of_file_is_refused_untouched(tmp_path, name):
    store = DuckDBStore(tmp_path / name)
    store.path.write_text("a,b\n1,2\n")
    with refused("in-memory|not a valid DuckDB"):
        store.write(make_result())
    assert store.path.read_text() == "a,b\n1,2\n"


def test_three_slashes_are_relative_and_folders_are_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fo.write(make_result(), "duckdb:///new/50% é.duckdb", evaluation="checkout", as_of=DAY)
    assert_same(fo.read(f"duckdb:///{tmp_path}/new/50% é.duckdb"), make_result())


def test_a_schema_named_like_the_file_is_refused(duckdb_store):
    with pytest.raises(fo.OptionError, match="named after its file"):
        duckdb_store.write(make_result(), schema="Results")
    DuckDBStore(duckdb_store.path.with_name("main.duckdb")).write(make_result())  # DuckDB renames this one


def test_each_schema_has_its_own_view_also_in_a_copy(duckdb_store, tmp_path):
    duckdb_store.write(make_result(1))
    duckdb_store.write(make_result(2), schema="team")
    copy = DuckDBStore(shutil.copy(duckdb_store.path, tmp_path / "copy.duckdb"))
    assert copy.sql("SELECT DISTINCT n_blocks FROM team.friedman_latest") == [(2,)]
    assert copy.sql("SELECT DISTINCT n_blocks FROM friedman_latest") == [(1,)]


def test_a_failure_in_the_last_table_undoes_the_others(duckdb_store):
    duckdb_store.write(make_result(1), as_of="2026-01-30")
    duckdb_store.sql("CREATE UNIQUE INDEX one_run ON friedman_runs (evaluation)")
    with refused("Constraint"):
        duckdb_store.write(make_result(2, {"region": ["eu"]}))
    assert duckdb_store.counts() == rows_for(2)
    assert duckdb_store.sql("FROM duckdb_columns() WHERE column_name = 'region'") == []
