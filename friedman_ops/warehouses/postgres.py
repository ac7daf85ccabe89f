"""Postgres. An advisory lock keeps writers apart, and one transaction covers DDL and COPY."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

from friedman_ops.connections import failures
from friedman_ops.errors import OptionError, WarehouseError
from friedman_ops.warehouses.runs import Key, Tables
from friedman_ops.warehouses.sql import SqlWarehouse
from friedman_ops.warehouses.stored_format import Kind

_MAX_NAME_BYTES = 63  # Postgres cuts longer names short, silently
_COPY_ROWS = 50_000


class PostgresWarehouse(SqlWarehouse):
    types: ClassVar[Mapping[Kind, str]] = {
        "text": "text",
        "integer": "bigint",
        "real": "double precision",
        "boolean": "boolean",
        "date": "date",
        "timestamp": "timestamp without time zone",
        "timestamptz": "timestamp with time zone",
    }
    placeholder = "%({})s"
    default_schema = "public"

    def _start(self, *, writing: bool) -> None:
        self.schema = self.schema or self._query("SELECT current_schema()").item()
        if self.schema is None:
            raise WarehouseError(f"The search_path of {self.target} names no schema that exists. Set schema.")
        self._execute(
            "SELECT set_config('lock_timeout', %(wait)s, true) WHERE current_setting('lock_timeout') = '0'",
            {"wait": f"{failures.PATIENCE_SECONDS * 1000:.0f}"},
        )
        if writing:
            # Without it, two writers each delete nothing of the other's, and both sets of rows stay.
            lock = zlib.crc32(f"friedman_ops {self.schema}".encode())
            self._execute("SELECT pg_advisory_xact_lock(%(lock)s)", {"lock": lock})

    def _catalog_rows(self, names: Sequence[str]) -> Iterable[tuple[str, str, str]]:
        return self._query(
            "SELECT relname, attname, format_type(atttypid, atttypmod) FROM pg_attribute "
            "JOIN pg_class ON pg_class.oid = attrelid JOIN pg_namespace ON pg_namespace.oid = relnamespace "
            "WHERE nspname = %(schema)s AND relname = ANY(%(names)s) AND attnum > 0 AND NOT attisdropped",
            {"schema": self.schema, "names": names},
        ).rows()

    def _create_table(self, table: str, columns: str) -> None:
        # IF NOT EXISTS would need the right to create schemas even when this one is there.
        found = self._query("SELECT 1 FROM pg_namespace WHERE nspname = %(name)s", {"name": self.schema})
        if found.is_empty():
            self._execute(f"CREATE SCHEMA {self._container()}")
        super()._create_table(table, columns)
        self._execute(f"CREATE INDEX ON {self._table(table)} (evaluation, as_of)")

    def _commit(self, key: Key, tables: Tables) -> None:
        for table, frame in tables.items():
            self._execute(*self._deletion(table, key))
            statement = f"COPY {self._table(table)} ({self._list(frame.columns)}) FROM STDIN (FORMAT csv)"
            with self.connection.cursor() as cursor, cursor.copy(statement) as copy:
                for rows in frame.iter_slices(_COPY_ROWS):
                    # Quotes tell empty text from null.
                    copy.write(rows.write_csv(include_header=False, quote_style="non_numeric"))
        self.connection.commit()

    def _quote(self, name: str) -> str:
        if len(name.encode()) > _MAX_NAME_BYTES:
            raise OptionError(f"Postgres allows names of {_MAX_NAME_BYTES} bytes. Shorten {name!r}.")
        return super()._quote(name)
