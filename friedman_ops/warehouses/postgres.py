"""Postgres. An advisory lock keeps writers apart, and one transaction covers DDL and COPY."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import ClassVar

import polars as pl

from friedman_ops.connections import failures
from friedman_ops.errors import OptionError, WarehouseError
from friedman_ops.warehouses.columns import Place
from friedman_ops.warehouses.records import Key, Span, StoredRun, Tables
from friedman_ops.warehouses.sql import SqlWarehouse
from friedman_ops.warehouses.sql_tables import owners_command
from friedman_ops.warehouses.stored_format import ADDED_TABLES, Kind, kinds_of, original_kinds
from friedman_ops.warehouses.views import VIEWS

_MAX_NAME_BYTES = 63  # Postgres cuts longer names short, silently
_BATCH_ROWS = 50_000

# The tables that publish their deletions, but have nothing to tell a subscriber which row went.
_WITHOUT_IDENTITY = """
SELECT DISTINCT relname FROM pg_publication JOIN pg_publication_tables USING (pubname)
JOIN pg_namespace ON nspname = schemaname
JOIN pg_class ON relnamespace = pg_namespace.oid AND relname = tablename
WHERE pubdelete AND schemaname = %(schema)s AND tablename = ANY(%(names)s) AND relreplident <> 'f'
AND NOT EXISTS (
    SELECT FROM pg_index
    WHERE indrelid = pg_class.oid AND (indisreplident OR indisprimary AND relreplident = 'd')
)
"""

# The statements that give a new table or view the grants, row security and owner of an existing one.
_SAME_RIGHTS = """
WITH model AS (SELECT * FROM pg_class WHERE oid = to_regclass(%(model)s))
SELECT statement FROM (
    SELECT 1 AS step, format('ALTER TABLE %%s ENABLE ROW LEVEL SECURITY', %(new)s::text) AS statement
    FROM model WHERE relrowsecurity
    UNION ALL
    SELECT 1, format('ALTER TABLE %%s FORCE ROW LEVEL SECURITY', %(new)s::text)
    FROM model WHERE relforcerowsecurity
    UNION ALL
    SELECT 2, format(
        'CREATE POLICY %%I ON %%s AS %%s FOR %%s TO %%s%%s%%s', policyname, %(new)s::text, permissive, cmd,
        (SELECT string_agg(quote_ident(role), ', ') FROM unnest(roles) AS role),
        ' USING (' || qual || ')', ' WITH CHECK (' || with_check || ')')
    FROM model JOIN pg_policies ON schemaname = %(schema)s AND tablename = relname
    UNION ALL
    SELECT 3, format(
        'GRANT %%s ON %%s TO %%s', string_agg(privilege_type, ', '), %(new)s::text,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
    FROM model, aclexplode(relacl) WHERE grantee <> relowner GROUP BY grantee
    UNION ALL
    SELECT 4, format('ALTER TABLE %%s OWNER TO %%s', %(new)s::text, relowner::regrole) FROM model
) AS statements ORDER BY step, statement
"""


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
    grants_by_table = True

    @contextmanager
    def guarded(self) -> Iterator[None]:
        with super().guarded(), self.connection.transaction():  # a savepoint
            yield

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

    def _catalog_rows(self, names: Sequence[str]) -> Iterable[tuple[str, str, str, str | None]]:
        return self._query(
            "SELECT relname, attname, format_type(atttypid, atttypmod), col_description(attrelid, attnum) "
            "FROM pg_attribute "
            "JOIN pg_class ON pg_class.oid = attrelid JOIN pg_namespace ON pg_namespace.oid = relnamespace "
            "WHERE nspname = %(schema)s AND relname = ANY(%(names)s) AND attnum > 0 AND NOT attisdropped "
            "ORDER BY attnum",
            {"schema": self.schema, "names": names},
        ).rows()

    def _create_schema(self) -> None:
        # IF NOT EXISTS would need the right to create schemas even when this one is there.
        found = self._query("SELECT 1 FROM pg_namespace WHERE nspname = %(name)s", {"name": self.schema})
        if found.is_empty():
            self._execute(f"CREATE SCHEMA {self._container()}")

    def _creation(self, table: str, columns: str) -> list[str]:
        return [
            *super()._creation(table, columns),
            f"CREATE INDEX ON {self._table(table)} (evaluation, as_of)",
            self._identity(table),
            *(self._same_rights(table, "pairs") if table in ADDED_TABLES else ()),
        ]

    def _identity(self, table: str) -> str:
        return f"ALTER TABLE {self._table(table)} REPLICA IDENTITY FULL"

    def _allow_deletes(self) -> None:
        """Postgres deletes from a published table only if it has a replica identity. Older ones have none."""
        names = {
            self._table_name(table): table for table in self._locking_order() if table not in ADDED_TABLES
        }
        found = self._query(_WITHOUT_IDENTITY, {"schema": self.schema, "names": list(names)}).to_series()
        lacking = [table for name, table in names.items() if name in found.to_list()]
        if not lacking:
            return
        self._lock_views(lacking)
        statements = [self._identity(table) for table in lacking]
        if obstacle := self.refusal(lambda: self._execute_all(statements)):
            raise WarehouseError(
                "The result tables are in a publication but have no replica identity, so Postgres deletes "
                f"nothing from them. {obstacle}\n{owners_command(statements)}"
            )

    def _same_rights(self, new: str, model: str) -> list[str]:
        names = {"new": self._table(new), "model": self._table(model), "schema": self.schema}
        return self._query(_SAME_RIGHTS, names).to_series().to_list()

    def _grantee(self) -> str:
        return self._quote(self._query("SELECT current_user::text").item())

    def _definition(self, view: str) -> str | None:
        query = "SELECT pg_get_viewdef(oid) FROM pg_class WHERE oid = to_regclass(%(name)s) AND relkind = 'v'"
        return next(iter(self._query(query, {"name": self._table(view)}).to_series()), None)

    def _view_locks(self, tables: Sequence[str]) -> list[str]:
        """A query locks a view before its tables. A writer that took them the other way would deadlock it.

        LOCK TABLE will not do: it goes on to the view's tables, and takes `runs` last where our readers take
        it first. Giving a view the owner that it has locks that view alone.
        """
        query = (
            "SELECT relowner::regrole::text FROM pg_class WHERE oid = to_regclass(%(name)s) AND relkind = 'v'"
        )
        return [
            f"ALTER VIEW {self._table(view)} OWNER TO {owner} /* changes nothing, but locks the view first */"
            for view, shown in VIEWS.items()
            if view in self.catalog and (shown in tables or "runs" in tables)
            for owner in self._query(query, {"name": self._table(view)}).to_series()
        ]

    def _unshown(self, view: str, columns: Sequence[Place]) -> list[str]:
        """A view that gains a column gains all that it lacks, in the table's order. `releases` says why."""
        if not super()._unshown(view, columns):
            return []
        passed_over = {*self.catalog[view], *original_kinds(VIEWS[view])}
        return [
            name for key, name in self._names_with(VIEWS[view], columns).items() if key not in passed_over
        ]

    def _view_creation(self, view: str, query: str) -> list[str]:
        """Replacing a view resets options such as security_invoker. A new view takes an older one's."""
        older = [view, "latest_effects"] if view == "decisions" else [view]
        model = next((name for name in older if name in self.catalog), "latest")
        options = self._query(
            "SELECT unnest(reloptions) FROM pg_class WHERE oid = to_regclass(%(name)s) AND relkind = 'v'",
            {"name": self._table(model)},
        ).to_series()
        settings = f" WITH ({', '.join(options)})" if len(options) else ""
        rights = [] if model == view else self._same_rights(view, model)
        return [f"CREATE OR REPLACE VIEW {self._table(view)}{settings} AS {query}", *rights]

    def _erase(self, span: Span) -> None:
        self._allow_deletes()
        super()._erase(span)

    def _commit(self, key: Key, write_id: str, tables: Tables) -> Sequence[StoredRun]:
        self._allow_deletes()
        for table, frame in tables.items():
            self._execute(*self._deletion(table, Span.of(key)))
            # Postgres refuses COPY where row-level security applies.
            secured = self._query("SELECT row_security_active(%(name)s::text)", {"name": self._table(table)})
            load = self._insert if secured.item() else self._copy
            for rows in frame.iter_slices(_BATCH_ROWS):
                load(table, rows)
        self._transact([])
        return ()

    def _copy(self, table: str, rows: pl.DataFrame) -> None:
        statement = f"COPY {self._table(table)} ({self._column_list(rows.columns)}) FROM STDIN (FORMAT csv)"

        def send() -> None:
            with self.connection.cursor() as cursor, cursor.copy(statement) as copy:
                # Quotes tell empty text from null.
                copy.write(rows.write_csv(include_header=False, quote_style="non_numeric"))

        self.target.cancellably(self.connection, send)

    def _insert(self, table: str, rows: pl.DataFrame) -> None:
        """Each column travels as one array, so that a batch is one statement."""
        arrays = ", ".join(
            f"%(c{i})s::{self.types[kind]}[]" for i, kind in enumerate(kinds_of(rows).values())
        )
        into = f"INSERT INTO {self._table(table)} ({self._column_list(rows.columns)})".replace("%", "%%")
        values = {f"c{i}": column.to_list() for i, column in enumerate(rows.get_columns())}
        self._execute(f"{into} SELECT * FROM unnest({arrays})", values)

    def _quote(self, name: str) -> str:
        if len(name.encode()) > _MAX_NAME_BYTES:
            raise OptionError(f"Postgres allows names of {_MAX_NAME_BYTES} bytes. Shorten {name!r}.")
        return super()._quote(name)
