"""Snowflake. DDL commits an open transaction, so all of it, staging included, comes before BEGIN."""

import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import polars as pl

from friedman_ops.connections import failures
from friedman_ops.errors import OptionError, WarehouseError
from friedman_ops.warehouses.base import TableNames
from friedman_ops.warehouses.records import Tables
from friedman_ops.warehouses.staged import StagedWarehouse
from friedman_ops.warehouses.stored_format import Kind, kinds_of, portable


class SnowflakeWarehouse(StagedWarehouse):
    types: ClassVar[Mapping[Kind, str]] = {
        "text": "TEXT",
        "integer": "NUMBER",
        "real": "FLOAT",
        "boolean": "BOOLEAN",
        "date": "DATE",
        "timestamp": "TIMESTAMP_NTZ",
        "timestamptz": "TIMESTAMP_TZ",
    }
    placeholder = "%({})s"
    default_schema = "PUBLIC"
    grants_by_table = True
    star_views_break = True
    comments_on_views = False  # they may show in its definition, which would then pass for edited

    def table_names(self) -> TableNames:
        namespace, names = super().table_names()
        return TableNames(namespace, {table: name.upper() for table, name in names.items()})

    def column_name(self, name: str) -> str:
        """In upper case, where SQL without quotes looks for it."""
        return portable(name).upper()

    def _table_name(self, table: str) -> str:
        return self.column_name(super()._table_name(table))

    def _start(self, *, writing: bool) -> None:
        database, current = self._query("SELECT CURRENT_DATABASE() AS d, CURRENT_SCHEMA() AS s").row(0)
        if not database:
            raise OptionError(f"{self.target} names no database that the role can use. Add one that it can.")
        # The session has no schema when the one that the connection names does not exist yet.
        named = self.schema or self.target.schema
        self.schema = _identifier(named) if named else current or self.default_schema
        self._configure_session()

    def _configure_session(self) -> None:
        """By default Snowflake reads times in Los Angeles' zone, and waits 12 hours for a lock."""
        with self.connection.cursor() as cursor:
            rows = cursor.execute("SHOW PARAMETERS IN SESSION").fetchall()
        changes = []
        for name, value, default, *_ in rows:
            if name == "TIMEZONE" and value not in ("UTC", "Etc/UTC"):
                changes.append("TIMEZONE = 'UTC'")
            if name == "LOCK_TIMEOUT" and value == default:
                changes.append(f"LOCK_TIMEOUT = {failures.PATIENCE_SECONDS:.0f}")
        if changes:
            self._execute(f"ALTER SESSION SET {' '.join(changes)}")

    def _catalog_rows(self, names: Sequence[str]) -> Iterable[tuple[str, str, str, str | None]]:
        return self._query(
            "SELECT table_name, column_name, data_type, comment FROM information_schema.columns "
            "WHERE table_catalog = CURRENT_DATABASE() AND table_schema = %(schema)s "
            "AND table_name IN (%(names)s) ORDER BY ordinal_position",
            {"schema": self.schema, "names": names},
        ).rows()

    def _definition(self, view: str) -> str | None:
        found = self._query(
            "SELECT view_definition FROM information_schema.views WHERE table_catalog = CURRENT_DATABASE() "
            "AND table_schema = %(schema)s AND table_name = %(name)s AND is_secure = 'NO'",
            {"schema": self.schema, "name": self._table_name(view)},
        )
        return next(iter(found.to_series()), None)

    def _grantee(self) -> str:
        return f"ROLE {self._quote(self._query('SELECT CURRENT_ROLE() AS r').item())}"

    def _create_schema(self) -> None:
        found = self._query(
            "SELECT schema_name FROM information_schema.schemata "
            "WHERE catalog_name = CURRENT_DATABASE() AND schema_name = %(name)s",
            {"name": self.schema},
        )
        if found.is_empty():
            self._execute(f"CREATE SCHEMA IF NOT EXISTS {self._container()}")

    def _view_creation(self, view: str, query: str) -> list[str]:
        return [f"CREATE OR REPLACE VIEW {self._table(view)} COPY GRANTS AS {query}"]

    def _comment(self, table: str, comments: Mapping[str, str]) -> None:
        changes = [f"{self._quote(name)} COMMENT {self._literal(text)}" for name, text in comments.items()]
        self._execute(f"ALTER TABLE {self._table(table)} ALTER {', '.join(changes)}")

    def _literal(self, text: str) -> str:
        return super()._literal(text.replace("\\", "\\\\"))

    @contextmanager
    def _staged(self, tables: Tables) -> Iterator[dict[str, str]]:
        """Statements are limited in size, so rows travel as Parquet. All of it ends with the session."""
        stage = f"FRIEDMAN_STAGE_{secrets.token_hex(8).upper()}"
        self._execute(f"USE SCHEMA {self._container()}")
        self._execute(f"CREATE TEMPORARY STAGE {stage}")
        sources = {table: f"{stage}_{table.upper()}" for table in tables}
        with TemporaryDirectory() as folder:
            for table, frame in tables.items():
                file = Path(folder, f"{table}.parquet")
                numbered = frame.rename({name: f"c{index}" for index, name in enumerate(frame.columns)})
                numbered.write_parquet(file, compression="snappy")
                path = file.as_posix().replace("'", "\\'")
                self._execute(f"PUT 'file://{path}' @{stage}/{table} AUTO_COMPRESS = FALSE")
                self._load(sources[table], f"@{stage}/{table}/", frame)
        yield sources

    def _load(self, staging: str, files: str, frame: pl.DataFrame) -> None:
        types = {self._quote(name): self.types[kind] for name, kind in kinds_of(frame).items()}
        columns = ", ".join(f"{name} {type_}" for name, type_ in types.items())
        values = ", ".join(f'$1:"c{index}"::{type_}' for index, type_ in enumerate(types.values()))
        self._execute(f"CREATE TEMPORARY TABLE {staging} ({columns})")
        self._execute(
            f"COPY INTO {staging} FROM (SELECT {values} FROM {files}) "
            "FILE_FORMAT = (TYPE = PARQUET USE_LOGICAL_TYPE = TRUE) ON_ERROR = ABORT_STATEMENT"
        )
        # COPY reports success when it finds no file.
        loaded = self._query(f"SELECT COUNT(write_id) AS n FROM {staging}").item()
        if loaded != frame.height:
            raise WarehouseError(f"Snowflake staged {loaded} of {frame.height} rows, so none were written.")

    def _transact(self, statements: Sequence[str]) -> None:
        self._execute("BEGIN")
        try:
            super()._transact(statements)
        except BaseException:
            # A failed statement leaves the transaction open, and its locks held.
            with suppress(Exception):  # the first error is the one to report
                self.connection.rollback()
            raise

    def _send(self, sql: str, parameters: Mapping[str, Any] | None) -> None:
        with self.connection.cursor() as cursor:
            cursor.execute(sql, parameters or None)


def _identifier(name: str) -> str:
    """A name as Snowflake reads it: in upper case, unless it is in quotes or needs them."""
    if quoted := re.fullmatch(r'"(.+)"', name):
        return quoted[1].replace('""', '"')
    return name.upper() if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$]*", name) else name
