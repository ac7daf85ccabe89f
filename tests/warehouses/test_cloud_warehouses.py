"""What the emulators forgive and the real Snowflake and BigQuery do not, checked on the statements sent."""

import re
from datetime import UTC, datetime

import pytest

from friedman_ops.errors import UnavailableError
from tests.postgres_server import free_port
from tests.warehouses.checks import assert_conceals
from tests.warehouses.results import assert_same, make_result, rows_for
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
