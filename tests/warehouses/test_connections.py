"""Airflow connections, through the real hooks."""

import json
import os
import sys
from functools import partial

import pytest

import friedman_ops as fo
from friedman_ops.connections import fetch
from friedman_ops.warehouses import table_names
from tests.emulators import SNOWFLAKE_SESSION
from tests.warehouses.checks import assert_conceals, refused
from tests.warehouses.results import assert_same, make_result
from tests.warehouses.stores import DAY


@pytest.fixture(scope="module")
def connections(tmp_path_factory):
    if "airflow" not in sys.modules:  # Airflow reads its home once, and writes to it
        os.environ["AIRFLOW_HOME"] = str(tmp_path_factory.mktemp("airflow"))
    pytest.importorskip("airflow")
    from friedman_ops.airflow import connections

    return connections


@pytest.fixture
def define(monkeypatch):
    def define(conn_type: str, **fields) -> str:
        monkeypatch.setenv("AIRFLOW_CONN_STORE", json.dumps({"conn_type": conn_type, **fields}))
        return "store"

    return define


def postgres_fields(postgres) -> dict:
    server = {"host": postgres.host, "port": postgres.port, "schema": postgres.database}
    return server | {"login": postgres.user, "password": postgres.password}


def assert_round_trips(target, uri: str, **place) -> None:
    """Also that the connection and the URI reach the same tables."""
    for mark in (1, 2):
        fo.write(make_result(mark), target, evaluation="checkout", as_of=DAY)
    assert_same(fo.read(target), make_result(2))
    assert_same(fo.read(uri, **place), make_result(2))
    assert table_names(target) == table_names(uri)


def test_duckdb(connections, define, duckdb_store):
    target = connections.target_for(define("duckdb", host=str(duckdb_store.path), extra={"threads": 1}))
    assert_round_trips(target, duckdb_store.uri)
    assert fetch(target, "SELECT current_setting('threads') AS n").to_pylist() == [{"n": 1}]


def test_duckdb_without_a_host_is_refused(connections, monkeypatch):
    monkeypatch.setenv("AIRFLOW_CONN_STORE", "duckdb:///results.duckdb")
    with refused("in-memory.*as its host"):
        fo.write(make_result(), connections.target_for("store"), evaluation="checkout", as_of=DAY)


def test_postgres(connections, define, postgres):
    target = connections.target_for(
        define("postgres", **postgres_fields(postgres), extra={"cursor": "dictcursor"})
    )
    assert_round_trips(target, postgres.uri)
    assert fetch(target, "SELECT %(x)s::int AS x", {"x": 3}).to_pylist() == [{"x": 3}]
    assert postgres.password not in repr(target)


def test_postgres_when_the_hook_uses_psycopg2_as_in_airflow_2(connections, define, postgres, monkeypatch):
    pytest.importorskip("psycopg2")
    monkeypatch.setattr("airflow.providers.postgres.hooks.postgres.USE_PSYCOPG3", False, raising=False)
    target = connections.target_for(define("postgres", **postgres_fields(postgres)))
    assert_round_trips(target, postgres.uri)

    wrong = connections.target_for(
        define("postgres", **postgres_fields(postgres) | {"password": "wrong-one"})
    )
    with refused("authentication failed") as caught:
        fo.read(wrong)
    assert_conceals(caught.value, "wrong-one")


@pytest.mark.slow
def test_snowflake(connections, define, snowflake_store, monkeypatch):
    from snowflake import connector

    # The hook has no setting for plain HTTP, which is all that the emulator speaks.
    monkeypatch.setattr(connector, "connect", partial(connector.connect, **snowflake_store.settings))
    extra = {
        "account": "emulator",
        "database": snowflake_store.database,
        "session_parameters": SNOWFLAKE_SESSION,
    }
    conn_id = define("snowflake", login="dummy", password="dummy-password", schema="results", extra=extra)
    assert_round_trips(connections.target_for(conn_id), snowflake_store.uri)


@pytest.mark.slow
def test_bigquery(connections, define, bigquery_store):
    extra = {"project": bigquery_store.project, "dataset": "results", "is_anonymous": True}
    assert_round_trips(connections.target_for(define("gcpbigquery", extra=extra)), bigquery_store.uri)


def test_a_local_folder(connections, define, folder_store):
    conn_id = define("generic", extra={"warehouse_uri": folder_store.uri})
    assert_round_trips(connections.target_for(conn_id), folder_store.uri)


def test_a_bucket_with_the_credentials_of_its_connection(connections, define, s3):
    uri = f"parquet+{s3.url}/results"
    extra = {"endpoint_url": s3.endpoint, "region_name": "us-east-1", "warehouse_uri": uri}
    conn_id = define("aws", login="dummy-id", password="dummy-secret", extra=extra)
    assert connections.storage_options_for(conn_id) == {
        "aws_access_key_id": "dummy-id",
        "aws_secret_access_key": "dummy-secret",
        "aws_region": "us-east-1",
        "aws_endpoint_url": s3.endpoint,
    }
    assert_round_trips(connections.target_for(conn_id), uri, storage_options=s3.storage_options)


@pytest.mark.parametrize(
    ("conn_type", "fields", "options"),
    [
        (
            "google_cloud_platform",
            {"extra": {"key_path": "key.json"}},
            {"google_service_account": "key.json"},
        ),
        (
            "google_cloud_platform",
            {"extra": {"extra__google_cloud_platform__keyfile_dict": {"a": 1}}},
            {"google_service_account_key": '{"a": 1}'},
        ),
        ("wasb", {"login": "acct", "password": "a2V5"}, {"account_name": "acct", "account_key": "a2V5"}),
        (
            "wasb",
            {"login": "acct", "extra": {"sas_token": "?sv=1&sig=x"}},
            {"account_name": "acct", "sas_key": "sv=1&sig=x"},
        ),
        (
            "wasb",
            {"extra": {"connection_string": "AccountName=acct;AccountKey=a2V5=="}},
            {"account_name": "acct", "account_key": "a2V5=="},
        ),
        (
            "adls",
            {
                "host": "https://acct.dfs.example",
                "login": "app",
                "password": "pw",
                "extra": {"tenant_id": "t"},
            },
            {"account_name": "acct", "tenant_id": "t", "client_id": "app", "client_secret": "pw"},
        ),
    ],
)
def test_google_and_azure_fields_become_storage_options(connections, define, conn_type, fields, options):
    found = connections.storage_options_for(define(conn_type, **fields))
    assert {key.removeprefix("azure_storage_"): value for key, value in found.items()} == options


def test_an_identity_that_cannot_be_passed_on_is_not_dropped_silently(connections, define):
    conn_id = define("google_cloud_platform", extra={"impersonation_chain": "robot@example.com"})
    with pytest.raises(fo.OptionError, match="impersonation_chain"):
        connections.storage_options_for(conn_id)


def test_a_connection_of_another_type_is_explained(connections, define):
    with pytest.raises(fo.OptionError, match=r"type 'mysql'.*warehouse_uri"):
        connections.target_for(define("mysql"))
    with pytest.raises(fo.OptionError, match="object store"):
        connections.storage_options_for(define("postgres"))
