"""The columns' descriptions as comments."""

import pytest

from friedman_ops.tables.schemas import DECISIONS_VIEW, description_of
from friedman_ops.warehouses.stored_format import SCHEMAS
from tests.warehouses.fixtures import restore
from tests.warehouses.results import make_result
from tests.warehouses.stores import DeltaStore

VIEWS = {"latest": SCHEMAS["tests"], "latest_effects": SCHEMAS["effects"], "decisions": DECISIONS_VIEW}
THEIRS = "Ours, isn't it?'; DROP TABLE friedman_runs; -- \\ 100%s"
REAL = ["duckdb", "postgres", pytest.param("delta", marks=pytest.mark.oldest)]


@pytest.fixture
def store(request):
    return request.getfixturevalue(f"{request.param}_store")


def assert_described(store, **theirs: dict[str, str]) -> None:
    for table, schema in (SCHEMAS | ({} if isinstance(store, DeltaStore) else VIEWS)).items():
        expected = {field.name: description_of(field) for field in schema} | theirs.get(table, {})
        assert store.comments(table) == expected, table


@pytest.mark.parametrize("store", [*REAL, pytest.param("bigquery", marks=pytest.mark.slow)], indirect=True)
def test_columns_are_described_and_a_user_s_comments_outlive_a_new_by_column(store):
    store.write(make_result(1))
    assert_described(store)

    tables = ["effects"] if isinstance(store, DeltaStore) else ["effects", "decisions"]
    theirs = {table: {"decision": THEIRS, "experiment": "The test"} for table in tables}
    for table, comments in theirs.items():
        for column, text in comments.items():
            store.comment(table, column, text)
    store.write(make_result(2, {"region": ["eu"]}))
    assert_described(store, **theirs)


@pytest.mark.parametrize("state", ["format_1", "format_1_effects"])
@pytest.mark.parametrize("store", REAL, indirect=True)
def test_a_released_warehouse_gets_them_at_its_first_write(store, state):
    restore(store, state)
    store.comment("tests", "p_value", THEIRS)
    store.write(make_result(1, {"region": ["eu"]}))
    assert_described(store, tests={"p_value": THEIRS})


def test_a_write_that_changes_no_table_sets_no_comment(duckdb_store):
    duckdb_store.write(make_result(1))
    duckdb_store.sql("COMMENT ON COLUMN friedman_tests.p_value IS NULL")
    duckdb_store.write(make_result(2))
    assert "p_value" not in duckdb_store.comments("tests")


def test_a_user_s_table_is_not_described_and_a_view_keeps_its_own_comment(duckdb_store):
    duckdb_store.plant_foreign("decisions")
    duckdb_store.write(make_result(1))
    duckdb_store.sql("COMMENT ON VIEW friedman_latest IS 'Today''s'")
    duckdb_store.write(make_result(2, {"region": ["eu"]}))
    assert duckdb_store.comments("decisions") == {}
    assert duckdb_store.sql("SELECT comment FROM duckdb_views WHERE comment > ''") == [("Today's",)]
