"""Airflow connections as warehouses, SQL sources and object-store credentials, through the official hooks."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from friedman_ops.airflow.hooks import connection, extra, hook_class, hook_for, refusal
from friedman_ops.airflow.object_stores import STORES
from friedman_ops.connections import Database, Queryable
from friedman_ops.connections.bigquery import BigQuery
from friedman_ops.connections.duckdb import DuckDB
from friedman_ops.connections.generic import Generic
from friedman_ops.connections.postgres import Postgres
from friedman_ops.connections.snowflake import Snowflake
from friedman_ops.errors import OptionError
from friedman_ops.runtime.secrets import is_secret

if TYPE_CHECKING:
    from friedman_ops.warehouses.folders import Folder

__all__ = ["connection", "hook_class", "source_for", "storage_options_for", "target_for"]

URI_EXTRA = "warehouse_uri"

# These would make every job write a table, or run none.
_UNFIT_JOB_SETTINGS = {
    "destinationTable",
    "writeDisposition",
    "createDisposition",
    "query",
    "queryParameters",
}


def target_for(conn_id: str) -> "Database | Folder":
    """What `write` and `read` take in place of a URI. It does not connect yet.

    Delta and Parquet have no hook: their connection holds the URI in the extra `warehouse_uri`, and if it
    is an AWS, Google Cloud or Azure connection, it gives the credentials too.
    """
    return _target(connection(conn_id))


def source_for(conn_id: str) -> "Queryable | Folder":
    """The database that `sql` runs on: a warehouse, or any other whose hook is a `DbApiHook`."""
    found = connection(conn_id)
    is_warehouse = found.conn_type in _DATABASES or found.extra_dejson.get(URI_EXTRA)
    return _target(found) if is_warehouse else _generic(found)


def storage_options_for(conn_id: str) -> dict[str, str]:
    """An AWS, Google Cloud or Azure connection as `storage_options`."""
    found = connection(conn_id)
    if found.conn_type not in STORES:
        raise OptionError(
            f"Connection {conn_id!r} has the type {found.conn_type!r}, which is not that of an object "
            f"store. Use one of {', '.join(STORES)}."
        )
    return STORES[found.conn_type](found)


def _target(found: Any) -> "Database | Folder":
    if uri := found.extra_dejson.get(URI_EXTRA):
        from friedman_ops.warehouses.targets import resolve

        in_store = found.conn_type in STORES and uri.lower().startswith(("delta+", "parquet+"))
        return resolve(uri, STORES[found.conn_type](found) if in_store else None)
    if found.conn_type not in _DATABASES:
        raise OptionError(
            f"Connection {found.conn_id!r} has the type {found.conn_type!r}, which cannot hold results. "
            f"Use one of {', '.join(_DATABASES)}; "
            f'for Delta or Parquet, add an extra such as {{"{URI_EXTRA}": "delta+s3://bucket/results"}}.'
        )
    return _DATABASES[found.conn_type](found)


def _secrets(found: Any) -> tuple[str, ...]:
    extras = [value for key, value in found.extra_dejson.items() if is_secret(key)]
    return tuple(secret for secret in (found.password, *extras) if isinstance(secret, str))


def _generic(found: Any) -> Queryable:
    subject = f"Connection {found.conn_id!r} has the type {found.conn_type!r}"
    try:
        kind = type(found.get_hook())
    except Exception as error:  # Airflow has no class of its own for this
        if not isinstance(error, ImportError) and "Unknown hook type" not in str(error):
            raise
        raise OptionError(f"{subject}, for which no hook is installed. Install its provider.") from None
    if not any(base.__name__ == "DbApiHook" for base in kind.__mro__):
        raise OptionError(f"{subject}, whose hook cannot run SQL. Use that of a database, or leave out sql.")
    hook = hook_for(found, kind)
    host = (found.host or "").rpartition("@")[2].partition("?")[0]  # it may be a URL with a login
    server = ":".join(str(part) for part in (host.rpartition("://")[2].partition(";")[0], found.port) if part)
    return Generic(
        lambda _: hook.get_conn(), f"{found.conn_type}://{server}", found.schema, secrets=_secrets(found)
    )


def _duckdb(found: Any) -> Database:
    kind = hook_class("duckdb", "hooks.duckdb", "DuckDBHook")
    return DuckDB.at(
        hook_for(found, kind).get_database(),
        lambda read_only: hook_for(found, kind, read_only=read_only or None).get_conn(),
    )


def _postgres(found: Any) -> Database:
    hook = hook_for(found, hook_class("postgres", "hooks.postgres", "PostgresHook"))
    namespace = Postgres.namespace_of(f"{found.host or 'localhost'}:{found.port or 5432}")
    return Postgres(lambda _: hook.get_conn(), namespace, found.schema, secrets=_secrets(found))


def _snowflake(found: Any) -> Database:
    hook = hook_for(found, hook_class("snowflake", "hooks.snowflake", "SnowflakeHook"))
    account = ".".join(filter(None, (extra(found, "account"), extra(found, "region"))))
    database = extra(found, "database") or None
    return Snowflake(
        lambda _: hook.get_conn(), f"snowflake://{account}", database, found.schema, _secrets(found)
    )


def _bigquery(found: Any) -> Database:
    hook = hook_for(found, hook_class("google", "cloud.hooks.bigquery", "BigQueryHook"))
    settings = _job_settings(found, hook)

    def connect(read_only: bool) -> Any:
        from google.cloud.bigquery import LoadJobConfig, QueryJobConfig

        client = hook.get_client(project_id=hook.project_id, location=hook.location)
        client.default_query_job_config = QueryJobConfig.from_api_repr(settings)
        client.default_load_job_config = LoadJobConfig(labels=settings["labels"])
        return client

    project, dataset = extra(found, "project") or hook.project_id, extra(found, "dataset") or found.schema
    return BigQuery(connect, "bigquery", project, dataset, _secrets(found))


def _job_settings(found: Any, hook: Any) -> dict[str, Any]:
    """Labels, priority, a cap on bytes and the like, in the form of BigQuery's API."""

    def mapping(name: str) -> dict[str, Any]:
        value = getattr(hook, name, None) or extra(found, name) or {}  # older hooks do not read the extras
        try:
            return dict(json.loads(value) if isinstance(value, str) else value)  # Airflow's form saves text
        except (TypeError, ValueError):
            raise OptionError(f"The {name} of connection {found.conn_id!r} must be a JSON object.") from None

    settings = mapping("api_resource_configs")
    query = {"priority": extra(found, "priority") or hook.priority, **settings.get("query", {})}
    if unfit := (query.keys() & _UNFIT_JOB_SETTINGS) | (settings.keys() & {"dryRun"}):
        raise refusal(found, f"{min(unfit)} in api_resource_configs", "Use a connection without it.")
    labels = mapping("labels") | settings.get("labels", {})
    return settings | {"labels": labels, "query": query | {"useLegacySql": False}}


_DATABASES: dict[str, Callable[[Any], Database]] = {
    "duckdb": _duckdb,
    "postgres": _postgres,
    "snowflake": _snowflake,
    "gcpbigquery": _bigquery,
    "google_cloud_platform": _bigquery,
}
