"""Airflow connections, through the real hooks."""

# ruff: noqa: F811

import json
import os
import ssl
import sys
from datetime import UTC, datetime, timedelta
from functools import partial
from importlib.util import find_spec
from io import BytesIO

import pytest

import friedman_ops as fo
from friedman_ops.connections import fetch
from friedman_ops.errors import UnavailableError
from friedman_ops.options import Columns, Reading
from friedman_ops.sources import open_source
from friedman_ops.storage import Location
from friedman_ops.warehouses import table_names
from friedman_ops.warehouses.targets import resolve
from tests.azure_server import ACCOUNT, KEY, azure, azure_endpoint  # noqa: F401
from tests.emulators import SNOWFLAKE_SESSION
from tests.mariadb_server import mariadb  # noqa: F401
from tests.postgres_server import unavailable
from tests.s3_server import gate_before
from tests.sources import clean
from tests.warehouses.checks import assert_conceals, refused
from tests.warehouses.interrupting import assert_cancelled_on_mariadb, bigquery_stand_in  # noqa: F401
from tests.warehouses.results import assert_same, make_result
from tests.warehouses.stores import DAY

AWS_LOGIN = {"login": "dummy-id", "password": "dummy-secret"}
AZURE_LOGIN = "DefaultEndpointsProtocol=https;AccountName=acct;AccountKey=a2V5"
SAS = "sv=2020-01-01&sig=x"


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


def upload_rows(put, bucket: str) -> None:
    clean.CLEAN.write_parquet(file := BytesIO())
    put(Bucket=bucket, Key="rows.parquet", Body=file.getvalue())


def assert_read(source, **options) -> None:
    clean.assert_same(clean.run(source, **options))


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


def test_an_aws_connection_passes_on_its_proxy(connections, define, s3, tmp_path):
    upload_rows(s3.client.put_object, s3.bucket)
    with gate_before(s3) as proxy:
        extra = {"endpoint_url": s3.endpoint, "config_kwargs": {"proxies": {"http": proxy.endpoint}}}
        options = connections.storage_options_for(define("aws", **AWS_LOGIN, extra=extra))
        assert_read(f"{s3.url}/rows.parquet", storage_options=options)
    assert proxy.requests
    assert all(request.startswith(s3.endpoint) for request in proxy.requests)


def test_an_aws_connection_passes_on_verify(connections, define, s3, tmp_path, monkeypatch):
    certificate, key = pytest.importorskip("werkzeug.serving").make_ssl_devcert(str(tmp_path / "own"))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    upload_rows(s3.client.put_object, s3.bucket)

    def options(verify):
        extra = {"endpoint_url": gate.endpoint, "verify": verify}
        return connections.storage_options_for(define("aws", **AWS_LOGIN, extra=extra)) | {"max_retries": 0}

    with gate_before(s3, tls) as gate:
        assert_read(f"{s3.url}/rows.parquet", storage_options=options(False))
        with pytest.raises(fo.WarehouseError, match="cannot be reached"):
            assert_read(f"{s3.url}/rows.parquet", storage_options=options(True))
    with pytest.raises(fo.OptionError, match="Set SSL_CERT_FILE="):
        options(certificate)
    monkeypatch.setenv("SSL_CERT_FILE", certificate)
    assert "allow_invalid_certificates" not in options(certificate)


def test_an_object_storage_path_brings_its_connection(connections, define, s3, tmp_path):
    from airflow.providers.common.compat.sdk import ObjectStoragePath

    upload_rows(s3.client.put_object, s3.bucket)
    with gate_before(s3) as gate:  # which only the connection names
        conn_id = define("aws", **AWS_LOGIN, extra={"endpoint_url": gate.endpoint})
        path = ObjectStoragePath(s3.url, conn_id=conn_id) / "rows.parquet"
        assert str(Location(path)) == f"{s3.url}/rows.parquet"
        columns = Columns.of(**clean.ROLES)
        parts = open_source([path], columns, Reading()).parts
        gate.requests.clear()
        assert open_source([path], columns, Reading(), parts).parts == parts  # as a shard's worker does
        assert gate.requests
        assert_read(path)
    assert_read(ObjectStoragePath(clean.write(clean.CLEAN, tmp_path / "a%20b.parquet"), protocol="file"))
    with pytest.raises(fo.OptionError, match="fsspec settings anon"):
        Location(ObjectStoragePath(s3.url, anon=True))


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ({"key_path": "key.json"}, {"google_service_account": "key.json"}),
        (
            {"extra__google_cloud_platform__keyfile_dict": {"a": 1}},
            {"google_service_account_key": '{"a": 1}'},
        ),
    ],
)
def test_google_fields_become_storage_options(connections, define, extra, options):
    assert connections.storage_options_for(define("google_cloud_platform", extra=extra)) == options


def azure_options(connections, conn_id):
    return {k.removeprefix("azure_storage_"): v for k, v in connections.storage_options_for(conn_id).items()}


@pytest.mark.parametrize(
    ("conn_type", "fields"),
    [
        ("wasb", {"login": "acct", "password": "a2V5"}),
        ("wasb", {"login": "acct", "extra": {"account_key": "a2V5"}}),
        ("wasb", {"login": "acct", "password": "b2xk", "extra": {"shared_access_key": "a2V5"}}),
        ("wasb", {"login": "acct", "password": "b2xk", "extra": {"sas_token": SAS}}),
        ("wasb", {"extra": {"sas_token": f"https://acct.blob.core.usgovcloudapi.net/?{SAS}"}}),
        ("wasb", {"host": "acct.blob.core.chinacloudapi.cn", "password": "a2V5"}),
        (
            "wasb",
            {"extra": {"connection_string": f"{AZURE_LOGIN};EndpointSuffix=example"}},
        ),
        (
            "wasb",
            {
                "extra": {
                    "connection_string": f"BlobEndpoint=https://acct.blob.example;SharedAccessSignature={SAS}"
                }
            },
        ),
        ("adls", {"host": "acct", "password": "a2V5"}),
        ("adls", {"password": "a2V5", "extra": {"account_url": "https://acct.dfs.core.chinacloudapi.cn"}}),
    ],
)
def test_azure_fields_mean_what_they_mean_to_the_hook(connections, define, conn_type, fields):
    """Making the hook's client sends no request."""
    pytest.importorskip("airflow.providers.microsoft.azure")
    conn_id = define(conn_type, **fields)
    name = {"wasb": ("wasb", "WasbHook"), "adls": ("data_lake", "AzureDataLakeStorageV2Hook")}[conn_type]
    client = connections.hook_class("microsoft.azure.hooks", *name)(conn_id).get_conn()
    options = azure_options(connections, conn_id)
    host = client.primary_hostname.replace(".dfs.", ".blob.").rstrip("/")
    assert options.pop("endpoint", "https://acct.blob.core.windows.net") == f"https://{host}"
    if key := getattr(client.credential, "account_key", None):
        assert options == {"account_name": "acct", "account_key": key}
    else:
        signature = getattr(client.credential, "signature", None) or client.url.partition("?")[2]
        assert options == {"account_name": "acct", "sas_key": signature}


@pytest.mark.parametrize(
    ("extra", "more"),
    [
        ({}, {}),
        (
            {"client_secret_auth_config": {"authority": "login.example"}},
            {"authority_host": "https://login.example"},
        ),
        (
            {"cloud_environment": "AzureChinaCloud", "proxies": {"https": "proxy.example:80"}},
            {
                "endpoint": "https://acct.blob.core.chinacloudapi.cn",
                "authority_host": "https://login.chinacloudapi.cn",
                "proxy_url": "http://proxy.example:80",
            },
        ),
    ],
)
def test_an_azure_service_principal(connections, define, extra, more):
    conn_id = define("adls", host="acct", login="app", password="pw", extra={"tenant_id": "t", **extra})
    login = {"account_name": "acct", "tenant_id": "t", "client_id": "app", "client_secret": "pw"}
    assert azure_options(connections, conn_id) == login | more


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "login"),
    [
        ("parquet", "account_key"),
        ("parquet", "connection_string"),
        ("parquet", "sas_token"),
        ("delta", "account_key"),
    ],
)
def test_an_azure_container(connections, define, azure, monkeypatch, login, kind):
    from azure.storage.blob import generate_container_sas

    expiry = datetime.now(UTC) + timedelta(hours=1)
    signature = generate_container_sas(ACCOUNT, azure.container, KEY, permission="racwdl", expiry=expiry)
    secret = {
        "account_key": KEY,
        "connection_string": f"AccountName={ACCOUNT};AccountKey={KEY};BlobEndpoint={azure.endpoint}",
        "sas_token": f"{azure.endpoint}?{signature}",
    }[login]
    uri = f"{kind}+wasbs://{azure.container}/results"
    host = azure.endpoint if login == "account_key" else None
    conn_id = define("wasb", host=host, extra={login: secret, "warehouse_uri": uri})
    options = connections.storage_options_for(conn_id)
    assert options["azure_storage_endpoint"] == azure.endpoint  # before any request is made
    # Azurite cannot list from an offset, as Delta's log needs. The client does without in emulator mode.
    emulated = {"azure_storage_use_emulator": "true"} if kind == "delta" else {}
    monkeypatch.setenv("AZURITE_BLOB_STORAGE_URL", azure.endpoint.removesuffix(f"/{ACCOUNT}"))
    target = resolve(connections.target_for(conn_id), emulated)
    assert_round_trips(target, uri, storage_options=azure.storage_options | emulated)
    upload_rows(lambda Bucket, Key, Body: azure.client.upload_blob(Key, Body), azure.container)
    assert_read(f"wasbs://{azure.container}/rows.parquet", storage_options=options)


@pytest.mark.parametrize(
    ("conn_type", "extra", "named"),
    [
        ("google_cloud_platform", {"impersonation_chain": "robot@example.com"}, "impersonation_chain"),
        ("azure", {"key_path": "login.json"}, "key_path"),
        ("azure", {"cloud_environment": "Mine"}, "cloud_environment"),
        ("wasb", {"tenant_id": "t", "client_secret_auth_config": {"proxies": {}}}, "proxies"),
        ("wasb", {"connection_verify": "own.pem"}, "CA bundle"),
        ("aws", {"config_kwargs": {"client_cert": "own.pem"}}, "client_cert"),
    ],
)
def test_a_setting_that_cannot_be_passed_on_is_refused(connections, define, conn_type, extra, named):
    with pytest.raises(fo.OptionError, match=f"{named}.*cannot be passed on"):
        connections.storage_options_for(define(conn_type, **AWS_LOGIN, extra=extra))


def test_bigquery_jobs_carry_the_settings_of_the_connection(connections, define, bigquery_stand_in):
    extra = {"project": "dummy", "is_anonymous": True, "priority": "BATCH", "labels": '{"team": "growth"}'}
    capped = {"api_resource_configs": {"query": {"maximumBytesBilled": "1000"}}}
    bigquery_stand_in.finished.set()
    fetch(connections.source_for(define("gcpbigquery", extra=extra | capped)), "SELECT 1")
    (job,) = bigquery_stand_in.jobs
    assert job["labels"] == {"team": "growth"}
    assert (
        job["query"].items()
        >= {"priority": "BATCH", "maximumBytesBilled": "1000", "useLegacySql": False}.items()
    )

    writing = {"api_resource_configs": {"query": {"destinationTable": {}}}}
    with pytest.raises(fo.OptionError, match="destinationTable"):
        connections.source_for(define("gcpbigquery", extra=extra | writing))


def test_a_secrets_backend_that_is_down_is_worth_a_retry(connections, define, monkeypatch):
    from airflow.secrets.environment_variables import EnvironmentVariablesBackend

    def down(*arguments, **named):
        raise ConnectionError

    conn_id = define("duckdb", host=":memory:")
    target = connections.source_for(conn_id)
    monkeypatch.setattr(EnvironmentVariablesBackend, "get_conn_value", down)
    with pytest.raises(UnavailableError, match="secrets backend is down"):
        connections.source_for(conn_id)
    assert fetch(target, "SELECT 1 AS one").to_pylist() == [{"one": 1}]  # its hook does not ask again


def test_sql_through_the_sqlite_hook(connections, define, tmp_path):
    pytest.importorskip("airflow.providers.sqlite")
    source = connections.source_for(define("sqlite", host=str(tmp_path / "trial.db")))
    assert fetch(source, "SELECT ? AS x", ["100%"]).to_pylist() == [{"x": "100%"}]


@pytest.mark.parametrize("client", ["mysqlclient", "mysql-connector-python"])
def test_sql_through_the_mysql_hook(connections, define, mariadb, client):
    if find_spec("airflow.providers.mysql") is None:
        unavailable("Airflow's MySQL provider is not installed.")
    fields = postgres_fields(mariadb) | {"extra": {"client": client}}
    source = connections.source_for(define("mysql", **fields))
    assert fetch(source, "SELECT seq FROM seq_1_to_3000 WHERE seq > %s", [1])["seq"].to_pylist()[-2:] == [
        2999,
        3000,
    ]
    assert_cancelled_on_mariadb(source, mariadb)

    wrong = connections.source_for(define("mysql", **fields | {"password": "wrong-one"}))
    with refused("Access denied") as caught:
        fetch(wrong, "SELECT 1")
    assert_conceals(caught.value, "wrong-one")


def test_a_connection_of_another_type_is_explained(connections, define):
    with pytest.raises(fo.OptionError, match=r"type 'mysql'.*warehouse_uri"):
        connections.target_for(define("mysql"))
    with pytest.raises(fo.OptionError, match="object store"):
        connections.storage_options_for(define("postgres"))
    with pytest.raises(fo.OptionError, match="no hook is installed"):
        connections.source_for(define("unheard_of"))
    with pytest.raises(fo.OptionError, match="cannot run SQL"):
        connections.source_for(define("fs"))
