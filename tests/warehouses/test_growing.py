"""Warehouses that are older than the code: they gain its columns, or do without them."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import friedman_ops as fo
from tests.warehouses.fixtures import ADDED_IN_0_3, FOLDER, restore
from tests.warehouses.results import assert_same, make_result
from tests.warehouses.stores import TABLES, SqlStore

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("state", "by"),
    [("format_1", "region"), ("format_1", "city"), ("format_1_effects", "exp"), ("format_1_effects", "city")],
)
def test_a_released_warehouse_gains_the_columns_at_its_first_write(real_store, state, by):
    """With a by column that it has, or with a new one; then a by column is added after them."""
    restore(real_store, state)
    old = real_store.read(evaluation="checkout")
    first, second = make_result(1, {by: ["eu"]}), make_result(2, {"street": ["Long"]})
    real_store.write(first, evaluation="first")
    real_store.write(second, evaluation="second")

    assert_same(real_store.read(evaluation="first"), first)
    assert_same(real_store.read(evaluation="second"), second)
    assert_same(real_store.read(evaluation="checkout"), old)
    if isinstance(real_store, SqlStore):
        shown = real_store.sql(
            f"SELECT DISTINCT {by}, street, {', '.join(ADDED_IN_0_3)} FROM friedman_latest_effects "
            "WHERE evaluation IN ('first', 'second') ORDER BY n_block_clusters"
        )
        assert shown == [("eu", None, "mark 1", 1, "mark 1"), (None, "Long", "mark 2", 2, "mark 2")]


def test_an_older_run_has_null_in_a_column_that_came_after_it(real_store):
    def clusters() -> list[int | None]:
        past = fo.history(real_store.uri, evaluation="experiments", table="effects")
        return past["n_block_clusters"].to_list()

    restore(real_store, "format_1_effects")
    expected = pl.read_parquet(FOLDER / "format_1_effects" / "expected" / "effects.parquet")
    assert clusters() == [None] * 15

    old = real_store.read(evaluation="experiments")
    new = replace(old, effects=old.effects.with_columns(n_block_clusters=pl.lit(7, pl.Int64)))
    real_store.write(new, evaluation="experiments", as_of="2026-02-01")
    assert clusters() == [None] * 15 + [7] * 15
    again = real_store.read(evaluation="experiments", as_of=old.info.as_of)
    assert_frame_equal(again.effects.drop(ADDED_IN_0_3), expected, check_exact=True)


@pytest.mark.parametrize("values", [["a", "b"], [date(2026, 1, 1), date(2026, 1, 2)]], ids=["text", "date"])
@pytest.mark.parametrize("order", [1, -1], ids=["by column first", "added column first"])
def test_a_by_column_may_have_the_name_of_an_added_column(store, values, order):
    results = {
        "namesake": make_result(1, {"Judged_On": values, "result_judged_on": [1, 2]}),
        "other": make_result(2),
    }
    for name, result in list(results.items())[::order]:
        store.write(result, evaluation=name)
    for name, result in results.items():
        assert_same(store.read(evaluation=name), result)


def test_a_user_s_column_of_another_type_keeps_its_name_and_its_values(duckdb_store):
    restore(duckdb_store, "format_1_effects")
    duckdb_store.sql("ALTER TABLE friedman_effects ADD COLUMN judged_on DATE DEFAULT '2026-03-01'")
    duckdb_store.write(make_result())
    assert_same(duckdb_store.read(evaluation="checkout"), make_result())
    assert set(duckdb_store.values("effects", "judged_on")) == {date(2026, 3, 1)}
    assert set(duckdb_store.values("latest_effects", "result_judged_on")) == {None, "mark 1"}


# A later release, which differs from today's by one line for each table


@pytest.fixture(scope="module")
def later_release(tmp_path_factory):
    """Runs Python code with a copy of the package whose tables each have a column `further`."""
    folder = tmp_path_factory.mktemp("later")
    shutil.copytree(ROOT / "friedman_ops", folder / "friedman_ops")
    schemas = folder / "friedman_ops" / "tables" / "schemas.py"
    text = schemas.read_text()
    for table in TABLES:
        end = text.index("\n    ]", text.index(f"\n{table.upper()} = "))
        text = f'{text[:end]}\n        added("9.0.0", "further", _COUNT, "One more"),{text[end:]}'
    schemas.write_text(text)

    def run(code: str, uri: str) -> None:
        command = [sys.executable, "-W", "error::UserWarning", "-c", PREAMBLE + code, uri]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    return run


PREAMBLE = """
import sys
import friedman_ops as fo
from tests.warehouses.results import assert_same, make_result

uri = sys.argv[1]

def further(table):
    past = fo.history(uri, table=table)
    return past.unique("as_of", maintain_order=True)["further"].to_list()

RESULT_TABLES = ("tests", "treatments", "pairs", "effects")
"""


def test_one_line_gives_any_table_a_further_column(store, later_release):
    store.write(make_result(1), as_of="2026-01-01")
    later_release(
        """
assert [further(table) for table in RESULT_TABLES] == [[None]] * 4
fo.write(make_result(2), uri, evaluation="checkout", as_of="2026-01-02")
assert_same(fo.read(uri), make_result(2))
""",
        store.uri,
    )
    assert store.values("runs", "further") == [None, None]
    if isinstance(store, SqlStore):
        assert store.values("latest", "further") == [2] * 2
        assert store.values("latest_effects", "further") == [2] * 4

    assert_same(store.read(), make_result(2))
    store.write(make_result(3), as_of="2026-01-03")
    later_release("assert [further(table) for table in RESULT_TABLES] == [[None, 2, None]] * 4", store.uri)


def test_a_further_column_needs_no_other_line_to_be_evaluated(duckdb_store, later_release):
    later_release(
        """
from tests.warehouses.results import evaluated
fo.write(evaluated(), uri, evaluation="checkout", as_of="2026-01-01")
assert [further(table) for table in RESULT_TABLES] == [[None]] * 4
assert fo.read(uri).check("new").passed
""",
        duckdb_store.uri,
    )


def test_parquet_s_index_is_passed_over_if_an_earlier_release_left_columns_out_of_it(parquet_store):
    parquet_store.write(make_result())
    (index,) = (parquet_store.root / "friedman_runs" / "_index").iterdir()
    pl.read_parquet(index.read_bytes()).drop("effects_rows").write_parquet(index)
    assert_same(parquet_store.read(), make_result())
