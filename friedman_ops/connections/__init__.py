"""SQL databases, as far as sources and warehouses share them: URIs, connections and queries."""

from typing import TYPE_CHECKING

from friedman_ops.connections.base import Database, Parameters
from friedman_ops.connections.bigquery import BigQuery
from friedman_ops.connections.duckdb import DuckDB
from friedman_ops.connections.postgres import Postgres
from friedman_ops.connections.snowflake import Snowflake
from friedman_ops.connections.uris import scheme_of
from friedman_ops.errors import DataError, OptionError

if TYPE_CHECKING:
    import pyarrow as pa

__all__ = ["DATABASES", "Database", "database_for", "fetch"]

DATABASES: dict[str, type[Database]] = {
    "duckdb": DuckDB,
    "postgresql": Postgres,
    "postgres": Postgres,
    "snowflake": Snowflake,
    "bigquery": BigQuery,
}


def database_for(target: str | Database) -> Database:
    if isinstance(target, Database):
        return target
    kind = DATABASES.get(scheme_of(target) if isinstance(target, str) else "")
    if kind is None:
        forms = ", ".join(dict.fromkeys(known.uri_form for known in DATABASES.values()))
        raise OptionError(f"A query needs the URI of a SQL database, in one of these forms: {forms}.")
    return kind.from_uri(target)


def fetch(target: str | Database, sql: str, parameters: Parameters = None) -> "pa.Table":
    """Run one query. The driver binds `parameters`, so the placeholders are in its style."""
    database = database_for(target)
    with database.session(read_only=True) as connection, database.errors("query", DataError):
        return database.query(connection, sql, parameters or None)
