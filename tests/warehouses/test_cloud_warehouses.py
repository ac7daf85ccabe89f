"""What the emulators forgive and the real Snowflake and BigQuery do not, checked on the statements sent."""

import re
from datetime import UTC, datetime

import pytest

import friedman_ops as fo
from friedman_ops.errors import UnavailableError
from friedman_ops.tables.info import Origin
from tests.postgres_server import free_port
from tests.warehouses.checks import assert_conceals
from tests.warehouses.fixtures import ADDED_IN_0_3
from tests.warehouses.results import assert_same, make_result, rows_for, warning_codes
from tests.warehouses.stores import TABLES, SnowflakeStore

pytestmark = pytest.mark.slow

TRANSACTION = ["BEGIN", *["DELETE"] * 5, *["INSERT"] * 5, "COMMIT"]


def spy(monkeypatch, owner, method: str, before=lambda first: None) -> list:
    """Record the first argument of each call to a driver's method."""
    seen, original = [], getattr(owner, method)

    def record(self, first, *more, **named):
        seen.append(first)
        before(first)
        return original(self, first, *more, **named)

    monkeypatch.setattr(owner, method, record)
    return seen


def snowflake_statements(monkeypatch, **how) -> list[str]:
    from snowflake.connector.cursor import SnowflakeCursor

    return spy(monkeypatch, SnowflakeCursor, "execute", **how)


def bigquery_calls(monkeypatch, method: str, **how) -> list:
    from google.cloud.bigquery import Client

    return spy(monkeypatch, Client, method, **how)


def test_snowflake_gets_no_ddl_inside_the_transaction_and_no_rows_inside_statements(
    snowflake_store, monkeypatch
):
    statements = snowflake_statements(monkeypatch)
    result = make_result(groups=20_000)
    snowflake_store.write(result)

    verbs = [statement.split()[0] for statement in statements]
    assert verbs[verbs.index("BEGIN") :][: len(TRANSACTION)] == TRANSACTION
    assert "CREATE" in verbs[: verbs.index("BEGIN")]
    assert max(map(len, statements)) < 10_000
    assert snowflake_store.sql("SELECT COUNT(experiment) FROM friedman_pairs") == [(60_000,)]


def test_snowflake_rolls_back_when_the_last_insert_fails(snowflake_store, monkeypatch):
    from snowflake.connector.errors import OperationalError

    def fail(statement: str) -> None:
        if re.match(r"INSERT INTO \S+RUNS", statement):
            raise OperationalError("The warehouse went away")

    snowflake_store.write(make_result(1))
    statements = snowflake_statements(monkeypatch, before=fail)
    with pytest.raises(UnavailableError, match="went away"):
        snowflake_store.write(make_result(2))
    assert "ROLLBACK" in statements
    assert_same(snowflake_store.read(), make_result(1))


def test_snowflake_being_down_is_an_outage(snowflake_store):
    with pytest.raises(UnavailableError, match="connect to snowflake://emulator") as caught:
        SnowflakeStore(free_port(), "none").write(make_result())
    assert_conceals(caught.value, snowflake_store.password)


def test_bigquery_gets_expiring_staging_tables_and_one_script_without_ddl(bigquery_store, monkeypatch):
    queries, created = bigquery_calls(monkeypatch, "query"), bigquery_calls(monkeypatch, "create_table")
    bigquery_store.write(make_result())

    (script,) = [query for query in queries if re.search("DELETE|INSERT", query)]
    assert [line.split()[0] for line in script.splitlines()] == TRANSACTION
    assert [table.expires > datetime.now(UTC) for table in created] == [True] * 5


def test_bigquery_repeats_a_transaction_that_lost_to_another(bigquery_store, monkeypatch):
    from google.api_core.exceptions import BadRequest

    conflicts = [BadRequest("Transaction is aborted due to concurrent update against table friedman_tests")]

    def conflict_once(query: str) -> None:
        if query.startswith("BEGIN") and conflicts:
            raise conflicts.pop()

    bigquery_calls(monkeypatch, "query", before=conflict_once)
    bigquery_store.write(make_result())
    assert not conflicts
    assert bigquery_store.counts() == rows_for(2)


@pytest.mark.parametrize("warehouse", ["snowflake", "bigquery"])
def test_of_two_transactions_that_did_not_see_each_other_one_stays(warehouse, request, monkeypatch):
    store = request.getfixturevalue(f"{warehouse}_store")
    store.write(make_result(1))
    for table in TABLES:
        store.sql(f"CREATE TABLE {store.name('rival_' + table)} AS SELECT * FROM {store.name(table)}")
    sent = []

    def land_the_rival(statement: str) -> None:
        """Right after our commit, its rows appear beside ours."""
        after_commit = (
            bool(sent) and "COMMIT" in sent[-1] and sum("COMMIT" in earlier for earlier in sent) == 1
        )
        sent.append(statement)
        for table in TABLES if after_commit else ():
            store.sql(f"INSERT INTO {store.name(table)} SELECT * FROM {store.name('rival_' + table)}")

    if warehouse == "snowflake":
        snowflake_statements(monkeypatch, before=land_the_rival)
    else:
        bigquery_calls(monkeypatch, "query", before=land_the_rival)
    store.write(make_result(2, groups=1))
    assert sum("rival" in statement for statement in sent) == len(TABLES)
    assert store.counts() == rows_for(1)


def test_another_task_s_result_that_arrives_during_the_upload_is_found_out(snowflake_store, monkeypatch):
    rivals = [make_result(1, origin=Origin("monday", "europe", "eu"))]

    def land_the_rival(statement: str) -> None:
        if statement == "BEGIN" and rivals:
            snowflake_store.write(rivals.pop())

    snowflake_statements(monkeypatch, before=land_the_rival)
    with pytest.warns(fo.FriedmanWarning, match="replaced_result: .*'europe'"):
        snowflake_store.write(make_result(2, origin=Origin("monday", "america", "us")))
    assert warning_codes(snowflake_store.read()) == [{"replaced_result"}] * 2
    assert snowflake_store.counts() == rows_for(2)


@pytest.mark.parametrize(
    ("lock_timeout", "settings"),
    [("43200", "TIMEZONE = 'UTC' LOCK_TIMEOUT = 120"), ("5", "TIMEZONE = 'UTC'")],
)
def test_snowflake_s_session_is_in_utc_and_waits_minutes(
    snowflake_store, monkeypatch, lock_timeout, settings
):
    """The emulator has neither Snowflake's defaults nor ALTER SESSION, so both are stood in for."""
    from snowflake.connector.cursor import SnowflakeCursor

    execute, changes = SnowflakeCursor.execute, []

    def like_snowflake(self, statement: str, *more, **named):
        if statement.startswith("SHOW PARAMETERS"):
            zone = "'America/Los_Angeles'"
            timeout = f"SELECT 'LOCK_TIMEOUT', '{lock_timeout}', '43200'"
            statement = f"SELECT 'TIMEZONE', {zone}, {zone} UNION ALL {timeout}"
        elif statement.startswith("ALTER SESSION"):
            changes.append(statement)
            statement = "SELECT 1"
        return execute(self, statement, *more, **named)

    monkeypatch.setattr(SnowflakeCursor, "execute", like_snowflake)
    assert snowflake_store.days() == []
    assert changes == [f"ALTER SESSION SET {settings}"]


def test_snowflake_gets_each_table_s_comments_in_one_statement_and_only_once(snowflake_store, monkeypatch):
    """The emulator refuses these statements, which the write must outlive."""
    statements = snowflake_statements(monkeypatch)
    for mark in (1, 2):
        snowflake_store.write(make_result(mark))
    commenting = [statement for statement in statements if " COMMENT '" in statement]
    assert len(commenting) == len(TABLES)
    assert commenting[0].startswith(
        'ALTER TABLE "RESULTS"."FRIEDMAN_TESTS" ALTER "EVALUATION" COMMENT \'Name'
    )
    assert """, "METRIC" COMMENT 'The value column; ''value'' for wide data', """ in commenting[0]
    assert_same(snowflake_store.read(), make_result(2))


def refuse_ddl(statement: str) -> None:
    from snowflake.connector.errors import ProgrammingError

    if re.match("ALTER TABLE|CREATE (TABLE|OR)", statement):
        raise ProgrammingError("Insufficient privileges to operate on schema 'RESULTS'", errno=3001)


def test_snowflake_stores_effects_without_the_columns_that_it_may_not_add(snowflake_store, monkeypatch):
    store = snowflake_store
    store.write(make_result(1))
    store.sql("DROP VIEW friedman_latest_effects")
    for name in ADDED_IN_0_3:
        store.sql(f"ALTER TABLE friedman_effects DROP COLUMN {name}")
    with monkeypatch.context() as narrow_role:
        snowflake_statements(narrow_role, before=refuse_ddl)
        with pytest.warns(fo.FriedmanWarning, match="columns_not_stored|view_not_updated") as caught:
            store.write(make_result(2))
    assert store.read().effects.select("n_blocks", "n_block_clusters").rows() == [(2, None)] * 4

    for command in str(caught[0].message).partition("to run:\n")[2].splitlines():
        store.sql(command)
    snowflake_statements(monkeypatch, before=refuse_ddl)
    store.write(make_result(3))
    assert store.values("latest_effects", "n_block_clusters") == [3] * 4


def test_snowflake_is_upgraded_by_the_owner_s_command_and_its_view_names_its_columns(
    snowflake_store, monkeypatch
):
    """The emulator has no roles, so the refusal is staged. In Snowflake a new column breaks a view of t.*."""
    store = snowflake_store
    store.write(make_result(1))
    for statement in (
        "DROP VIEW friedman_latest_effects",
        "DROP VIEW friedman_decisions",
        "DROP TABLE friedman_effects",
        "ALTER TABLE friedman_runs DROP COLUMN effects_rows",
        "ALTER TABLE friedman_runs DROP COLUMN run_details",
        "CREATE OR REPLACE VIEW friedman_latest AS SELECT t.* FROM friedman_tests AS t JOIN ("
        "SELECT evaluation, MAX(as_of) AS as_of FROM friedman_runs GROUP BY evaluation"
        ") AS r ON t.evaluation = r.evaluation AND t.as_of = r.as_of",
    ):
        store.sql(statement)

    with monkeypatch.context() as narrow_role:
        snowflake_statements(narrow_role, before=refuse_ddl)
        with pytest.warns(fo.FriedmanWarning, match="effects_not_stored: .*Insufficient") as caught:
            store.write(make_result(2))
    *commands, grant = str(caught[0].message).partition("to run:\n")[2].splitlines()
    assert grant.startswith('GRANT SELECT, INSERT, DELETE ON "RESULTS"."FRIEDMAN_EFFECTS" TO ROLE ')
    for command in commands:
        store.sql(command)
    statements = snowflake_statements(monkeypatch)
    store.write(make_result(3))
    (ddl,) = [statement for statement in statements if re.match("ALTER TABLE|CREATE (TABLE|OR)", statement)]
    assert re.match(r'CREATE OR REPLACE VIEW \S+LATEST" COPY GRANTS AS SELECT t."EVALUATION", ', ddl)
    assert store.values("latest_effects", "n_blocks") == [3] * 4
