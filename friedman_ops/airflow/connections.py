"""Airflow connections as warehouses, SQL sources and object-store credentials, through the official hooks."""

import json
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from airflow.providers.common.compat.sdk import AirflowNotFoundException, BaseHook

from friedman_ops.connections import Database
from friedman_ops.connections.bigquery import BigQuery
from friedman_ops.connections.duckdb import DuckDB
from friedman_ops.connections.postgres import Postgres
from friedman_ops.connections.snowflake import Snowflake
from friedman_ops.connections.uris import is_secret
from friedman_ops.errors import OptionError

if TYPE_CHECKING:
    from friedman_ops.warehouses.folders import Folder

URI_EXTRA = "warehouse_uri"


def target_for(conn_id: str) -> "Database | Folder":
    """What `write`, `read` and `fetch` take in place of a URI. It does not connect yet.

    Delta and Parquet have no hook: their connection holds the URI in the extra `warehouse_uri`, and if it
    is an AWS, Google Cloud or Azure connection, it gives the credentials too.
    """
    connection = _connection(conn_id)
    if uri := connection.extra_dejson.get(URI_EXTRA):
        from friedman_ops.warehouses.targets import resolve

        in_store = connection.conn_type in _STORES and uri.lower().startswith(("delta+", "parquet+"))
        return resolve(uri, _STORES[connection.conn_type](connection) if in_store else None)
    if connection.conn_type not in _DATABASES:
        raise OptionError(
            f"Connection {conn_id!r} has the type {connection.conn_type!r}. "
            f"Use one of {', '.join(_DATABASES)}; "
            f'for Delta or Parquet, add an extra such as {{"{URI_EXTRA}": "delta+s3://bucket/results"}}.'
        )
    return _DATABASES[connection.conn_type](connection)


def storage_options_for(conn_id: str) -> dict[str, str]:
    """An AWS, Google Cloud or Azure connection as `storage_options`."""
    connection = _connection(conn_id)
    if connection.conn_type not in _STORES:
        raise OptionError(
            f"Connection {conn_id!r} has the type {connection.conn_type!r}, which is not that of an object "
            f"store. Use one of {', '.join(_STORES)}."
        )
    return _STORES[connection.conn_type](connection)


def _connection(conn_id: str) -> Any:
    try:
        return BaseHook.get_connection(conn_id)
    except AirflowNotFoundException:
        raise OptionError(f"Airflow has no connection {conn_id!r}. Create it, or check the name.") from None


def _hook_class(provider: str, module: str, name: str) -> Any:
    try:
        return getattr(import_module(f"airflow.providers.{provider}.{module}"), name)
    except ImportError as error:
        raise OptionError(
            f"This connection needs {name}. Run: pip install apache-airflow-providers-{provider}"
        ) from error


def _secrets(connection: Any) -> tuple[str, ...]:
    extras = [value for key, value in connection.extra_dejson.items() if is_secret(key)]
    return tuple(secret for secret in (connection.password, *extras) if isinstance(secret, str))


def _extra(connection: Any, name: str) -> Any:
    """Older connections prefix their extras with the connection's type."""
    extras = connection.extra_dejson
    return extras.get(name) or extras.get(f"extra__{connection.conn_type}__{name}") or None


def _present(options: dict[str, Any]) -> dict[str, str]:
    return {key: str(value) for key, value in options.items() if value}


def _duckdb(connection: Any) -> Database:
    hook = _hook_class("duckdb", "hooks.duckdb", "DuckDBHook")

    def connect(read_only: bool) -> Any:
        return hook(duckdb_conn_id=connection.conn_id, read_only=read_only or None).get_conn()

    return DuckDB.at(hook(duckdb_conn_id=connection.conn_id).get_database(), connect)


def _postgres(connection: Any) -> Database:
    hook = _hook_class("postgres", "hooks.postgres", "PostgresHook")(postgres_conn_id=connection.conn_id)
    namespace = Postgres.namespace_of(f"{connection.host or 'localhost'}:{connection.port or 5432}")
    return Postgres(lambda _: hook.get_conn(), namespace, connection.schema, secrets=_secrets(connection))


def _snowflake(connection: Any) -> Database:
    hook = _hook_class("snowflake", "hooks.snowflake", "SnowflakeHook")(snowflake_conn_id=connection.conn_id)
    account = ".".join(filter(None, (_extra(connection, "account"), _extra(connection, "region"))))
    return Snowflake(
        lambda _: hook.get_conn(),
        f"snowflake://{account}",
        _extra(connection, "database"),
        connection.schema,
        _secrets(connection),
    )


def _bigquery(connection: Any) -> Database:
    hook = _hook_class("google", "cloud.hooks.bigquery", "BigQueryHook")(gcp_conn_id=connection.conn_id)
    return BigQuery(
        lambda _: hook.get_client(project_id=hook.project_id, location=hook.location),
        "bigquery",
        _extra(connection, "project") or hook.project_id,
        _extra(connection, "dataset") or connection.schema,
        _secrets(connection),
    )


def _aws(connection: Any) -> dict[str, str]:
    hook = _hook_class("amazon", "aws.hooks.s3", "S3Hook")(aws_conn_id=connection.conn_id)
    session = hook.get_session(region_name=hook.region_name)
    if session.get_credentials() is None:
        raise OptionError(f"Connection {connection.conn_id!r} yields no AWS credentials. Add keys or a role.")
    credentials = hook.get_credentials(region_name=hook.region_name)  # an assumed role's, and masked in logs
    endpoint = hook.conn_config.get_service_endpoint_url("s3")
    return _present(
        {
            "aws_access_key_id": credentials.access_key,
            "aws_secret_access_key": credentials.secret_key,
            "aws_session_token": credentials.token,
            "aws_region": session.region_name,
            "aws_endpoint_url": endpoint,
        }
    )


def _google(connection: Any) -> dict[str, str]:
    """Without a key, the store's client finds the default credentials, as the hook would."""
    # Going on without these would act as another identity than the connection names.
    for name in ("impersonation_chain", "key_secret_name", "credential_config_file", "idp_issuer_url"):
        if _extra(connection, name):
            raise OptionError(
                f"Connection {connection.conn_id!r} uses {name}, which the object-store client cannot. "
                "Use key_path, keyfile_dict or the worker's default credentials."
            )
    key = _extra(connection, "keyfile_dict")
    return _present(
        {
            "google_service_account": _extra(connection, "key_path"),
            "google_service_account_key": json.dumps(key) if isinstance(key, dict) else key,
            "google_skip_signature": "true" if _extra(connection, "is_anonymous") else None,
        }
    )


def _azure(connection: Any) -> dict[str, str]:
    """The fields as Azure's hooks read them: with a tenant, login and password are a service principal's."""
    pairs = (part.partition("=") for part in (_extra(connection, "connection_string") or "").split(";"))
    from_string = {key.strip().lower(): value for key, _, value in pairs}
    tenant = _extra(connection, "tenant_id") or _extra(connection, "tenantId")
    host = (connection.host or "").rpartition("://")[2].partition(".")[0]
    account = from_string.get("accountname") or _extra(connection, "account_name") or host
    key = from_string.get("accountkey") or _extra(connection, "shared_access_key")
    sas = from_string.get("sharedaccesssignature") or _extra(connection, "sas_token") or ""
    return _present(
        {
            "azure_storage_account_name": account or (None if tenant else connection.login),
            "azure_storage_account_key": key or (None if tenant else connection.password),
            "azure_storage_sas_key": sas.rpartition("?")[2],
            "azure_storage_endpoint": from_string.get("blobendpoint"),
            "azure_storage_tenant_id": tenant,
            "azure_storage_client_id": connection.login
            if tenant
            else _extra(connection, "managed_identity_client_id"),
            "azure_storage_client_secret": connection.password if tenant else None,
        }
    )


_DATABASES: dict[str, Callable[[Any], Database]] = {
    "duckdb": _duckdb,
    "postgres": _postgres,
    "snowflake": _snowflake,
    "gcpbigquery": _bigquery,
    "google_cloud_platform": _bigquery,
}
_STORES: dict[str, Callable[[Any], dict[str, str]]] = {
    "aws": _aws,
    "google_cloud_platform": _google,
    "wasb": _azure,
    "adls": _azure,
    "azure": _azure,
}
