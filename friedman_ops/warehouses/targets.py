"""From a URI or a target object to its warehouse. A new warehouse needs one line here."""

from collections.abc import Mapping
from typing import Any

from friedman_ops.connections import DATABASES, Database, database_for
from friedman_ops.connections.bigquery import BigQuery
from friedman_ops.connections.duckdb import DuckDB
from friedman_ops.connections.postgres import Postgres
from friedman_ops.connections.snowflake import Snowflake
from friedman_ops.connections.uris import scheme_of
from friedman_ops.errors import OptionError
from friedman_ops.warehouses.arguments import checked_name
from friedman_ops.warehouses.base import Warehouse
from friedman_ops.warehouses.bigquery import BigQueryWarehouse
from friedman_ops.warehouses.delta import DeltaWarehouse
from friedman_ops.warehouses.duckdb import DuckDBWarehouse
from friedman_ops.warehouses.folders import Folder
from friedman_ops.warehouses.parquet import ParquetWarehouse
from friedman_ops.warehouses.postgres import PostgresWarehouse
from friedman_ops.warehouses.snowflake import SnowflakeWarehouse

Target = str | Database | Folder

_SQL: dict[type[Database], type[Warehouse]] = {
    DuckDB: DuckDBWarehouse,
    Postgres: PostgresWarehouse,
    Snowflake: SnowflakeWarehouse,
    BigQuery: BigQueryWarehouse,
}
_FOLDERS: dict[str, type[Warehouse]] = {
    "delta": DeltaWarehouse,
    "parquet": ParquetWarehouse,
}


def resolve(target: Target, storage_options: Mapping[str, Any] | None = None) -> Database | Folder:
    if isinstance(target, Folder):
        options = {**(target.location.storage_options or {}), **(storage_options or {})}
        return Folder.from_uri(str(target), options)
    scheme = scheme_of(target) if isinstance(target, str) else None
    if isinstance(target, str) and scheme in _FOLDERS:
        return Folder.from_uri(target, storage_options)
    if not isinstance(target, Database) and scheme not in DATABASES:
        forms = [*(kind.uri_form for kind in _SQL), *(f"{name}+<path or URL>" for name in _FOLDERS)]
        raise OptionError(f"A warehouse is named by a URI in one of these forms: {', '.join(forms)}.")
    return database_for(target)


def warehouse_for(
    target: Target, table_prefix: str, schema: str | None, storage_options: Mapping[str, Any] | None = None
) -> Warehouse:
    place = resolve(target, storage_options)
    kind = _FOLDERS[place.format] if isinstance(place, Folder) else _SQL[type(place)]
    prefix = checked_name("table_prefix", table_prefix, may_be_empty=True)
    return kind(place, prefix, None if schema is None else checked_name("schema", schema))
