"""DuckDB. The file's lock keeps writers apart, and one transaction covers DDL and rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

from friedman_ops.connections.duckdb import DuckDB
from friedman_ops.errors import OptionError, WarehouseError
from friedman_ops.warehouses.base import TableNames
from friedman_ops.warehouses.records import Key, Span, StoredRun, Tables
from friedman_ops.warehouses.sql import SqlWarehouse
from friedman_ops.warehouses.stored_format import Kind


class DuckDBWarehouse(SqlWarehouse):
    target: DuckDB

    types: ClassVar[Mapping[Kind, str]] = {
        "text": "VARCHAR",
        "integer": "BIGINT",
        "real": "DOUBLE",
        "boolean": "BOOLEAN",
        "date": "DATE",
        "timestamp": "TIMESTAMP",
        "timestamptz": "TIMESTAMP WITH TIME ZONE",
    }
    placeholder = "${}"
    default_schema = "main"

    def table_names(self) -> TableNames:
        if self.target.in_memory:  # the front ends ask for the names before they do any work
            raise self._forgetful()
        return super().table_names()

    def _forgetful(self) -> WarehouseError:
        return WarehouseError(
            f"{self.target} is an in-memory database, which forgets its tables when it closes. Name a "
            "database file, as in duckdb:///results.duckdb; in an Airflow connection, as its host."
        )

    def _start(self, *, writing: bool) -> None:
        self.schema = self.schema or self.default_schema
        database, path = self._query(
            "SELECT database_name, path FROM duckdb_databases() WHERE database_name = current_database()"
        ).row(0)
        # DuckDB also works in memory when it is given a CSV or Parquet file to open.
        if not path or path.startswith(":memory:"):
            raise self._forgetful()
        if self.schema.lower() == database.lower():
            raise OptionError(
                f"DuckDB cannot tell schema={self.schema!r} from the database, which is named after its "
                "file. Choose another name for one of them."
            )

    def _catalog_rows(self, names: Sequence[str]) -> Iterable[tuple[str, str, str, str | None]]:
        rows = self._query(
            "SELECT table_name, column_name, data_type, comment FROM duckdb_columns() "
            "WHERE database_name = current_database() AND lower(schema_name) = lower($schema) "
            "ORDER BY column_index",
            {"schema": self.schema},
        )
        ours = {name.lower(): name for name in names}  # DuckDB ignores case, even inside quotes
        return [
            (ours[table.lower()], name, type_, comment)
            for table, name, type_, comment in rows.rows()
            if table.lower() in ours
        ]

    def _definition(self, view: str) -> str | None:
        return self._of_view(view, "sql")

    def _view_creation(self, view: str, query: str) -> list[str]:
        """Replacing a view drops its comment."""
        comment = self._of_view(view, "comment")
        kept = [f"COMMENT ON VIEW {self._table(view)} IS {self._literal(comment)}"] if comment else []
        return [*super()._view_creation(view, query), *kept]

    def _of_view(self, view: str, fact: str) -> str | None:
        found = self._query(
            f"SELECT {fact} FROM duckdb_views() WHERE database_name = current_database() "
            "AND lower(schema_name) = lower($schema) AND lower(view_name) = lower($name)",
            {"schema": self.schema, "name": self._table_name(view)},
        )
        return next(iter(found.to_series()), None)

    def _create_schema(self) -> None:
        self._execute(f"CREATE SCHEMA IF NOT EXISTS {self._container()}")

    def _commit(self, key: Key, write_id: str, tables: Tables) -> Sequence[StoredRun]:
        for table, frame in tables.items():
            self._execute(*self._deletion(table, Span.of(key)))
            self.connection.register("friedman_incoming", frame.to_arrow())
            self._execute(self._insertion(table, frame.columns, "friedman_incoming"))
        self._transact([])
        return ()
