"""The tables of a SQL warehouse: a write is one transaction that deletes and inserts."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any, ClassVar, Self

import polars as pl

from friedman_ops.connections import Database
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.warehouses.base import TableNames, Warehouse
from friedman_ops.warehouses.columns import ByKinds, Column, Place
from friedman_ops.warehouses.records import Key, Span, StoredRun, Tables
from friedman_ops.warehouses.stored_format import (
    TABLES,
    Kind,
    next_write_id,
    written_by,
)
from friedman_ops.warehouses.views import VIEWS

_COMPARISONS = {"evaluation": "evaluation =", "as_of": "as_of =", "before": "as_of <"}


class SqlTables(Warehouse):
    target: Database
    connection: Any

    types: ClassVar[Mapping[Kind, str]]  # spelled as the warehouse's catalog reports them
    placeholder: ClassVar[str]  # of a named parameter
    default_schema: ClassVar[str]
    grants_by_table: ClassVar[bool] = False  # so a writer may have rights on some of the tables only

    @abstractmethod
    def _start(self, *, writing: bool) -> None:
        """Settle `self.schema`, and take any lock."""

    @abstractmethod
    def _catalog_rows(self, names: Sequence[str]) -> Iterable[tuple[str, str, str, str | None]]:
        """Table, column, type and comment, in the columns' order, of the named tables and views."""

    @abstractmethod
    def _create_schema(self) -> None:
        """Create the schema, if there is none."""

    @abstractmethod
    def _commit(self, key: Key, write_id: str, tables: Tables) -> Sequence[StoredRun]:
        """In one transaction, delete the key's rows and insert these. Return what `replace` does."""

    @abstractmethod
    def _view_remedy(self, wanted: Mapping[str, Sequence[Place]]) -> list[str]:
        """The statements that make the views follow, once these tables have these columns."""

    def table_names(self) -> TableNames:
        schema = self.schema or self.target.schema or self.default_schema
        parts = [part for part in (self.target.catalog, schema) if part]
        return TableNames(self.target.namespace, {t: ".".join([*parts, self._table_name(t)]) for t in TABLES})

    @contextmanager
    def opened(self, *, writing: bool) -> Iterator[Self]:
        self._action = "write to" if writing else "read"
        with self.target.session(read_only=not writing) as self.connection, self.target.errors(self._action):
            self._start(writing=writing)
            self.inspect()
            yield self

    def guarded(self) -> AbstractContextManager[object]:
        return self.target.errors(self._action)

    # Comments

    def _comment(self, table: str, comments: Mapping[str, str]) -> None:
        statements = [
            f"COMMENT ON COLUMN {self._table(table)}.{self._quote(name)} IS {self._literal(text)}"
            for name, text in comments.items()
        ]
        self._execute(";\n".join(statements))

    def _literal(self, text: str) -> str:
        return "'" + text.replace("'", "''") + "'"

    # Tables

    def _describe(self) -> dict[str, list[Column]]:
        tables = {self._table_name(table): table for table in (*TABLES, *VIEWS)}
        kinds = {type_: kind for kind, type_ in self.types.items()}
        found = defaultdict(list)
        for table, name, type_, comment in self._catalog_rows(list(tables)):
            found[tables[table]].append(Column(name, kinds.get(type_, type_.upper()), comment))
        return dict(found)

    def _extend(self, table: str, columns: Sequence[Place]) -> None:
        if table not in self.catalog:
            if not self.catalog:
                self._create_schema()
            self._execute_all(self._extension(table, columns))
            self._learn_columns()  # a rival may have created it first, with other by columns
        if statements := self._extension(table, columns):
            self._lock_views([table])
            self._execute_all(statements)

    def _extension(self, table: str, columns: Iterable[Place]) -> list[str]:
        """The statements that give a table these columns."""
        lacking = [
            f"{self._quote(place.name)} {self.types[place.kind]}"
            for place in columns
            if place.key not in self.catalog.get(table, {})
        ]
        if table not in self.catalog:
            return self._creation(table, ", ".join(lacking))
        return [f"ALTER TABLE {self._table(table)} ADD COLUMN IF NOT EXISTS {column}" for column in lacking]

    def _creation(self, table: str, columns: str) -> list[str]:
        return [f"CREATE TABLE IF NOT EXISTS {self._table(table)} ({columns})"]

    def _view_locks(self, tables: Sequence[str]) -> list[str]:
        """The statements that must come before these tables are altered, where queries hold locks."""
        return []

    def _lock_views(self, tables: Sequence[str]) -> None:
        for statement in self._view_locks(tables):
            # A writer that may not lock a view will not replace it either.
            self.refusal(partial(self._execute, statement))

    def _check_writable(self, table: str) -> None:
        super()._check_writable(table)
        if self.grants_by_table:  # these change nothing, but need the rights that a write needs
            name = self._table(table)
            self._execute(f"DELETE FROM {name} WHERE FALSE")
            self._execute(f"INSERT INTO {name} (evaluation) SELECT evaluation FROM {name} WHERE FALSE")

    def _remedy(self, tables: Sequence[str], by: ByKinds) -> str:
        wanted = {table: list(self._places(table, by).values()) for table in tables}
        statements = self._view_locks([table for table in tables if self._missing(table, by)])
        for table, columns in wanted.items():
            statements += self._extension(table, columns)
        statements += self._view_remedy(wanted)
        if self.grants_by_table:
            statements += [
                f"GRANT SELECT, INSERT, DELETE ON {self._table(table)} TO {self._grantee()}"
                for table in tables
                if table in self.left_out
            ]
        return owners_command(statements)

    def _grantee(self) -> str:
        """This session's role, as GRANT names it."""
        raise NotImplementedError

    # Rows

    def _newest_format(self) -> int | None:
        version = self._query(f"SELECT MAX(format_version) AS version FROM {self._table('runs')}").item()
        return None if version is None else int(version)

    def _select_runs(self, names: Sequence[str], span: Span) -> pl.DataFrame:
        return self._query(
            *self._where(f"SELECT {self._column_list(names)} FROM {self._table('runs')}", span)
        )

    def _select(self, table: str, columns: Sequence[Place], runs: Sequence[StoredRun]) -> pl.DataFrame:
        names = [place.name for place in columns]
        span = Span.of(runs[0].key) if len(runs) == 1 else Span(runs[0].key.evaluation)
        sql, parameters = self._where(f"SELECT {self._column_list(names)} FROM {self._table(table)}", span)
        return self._query(f"{sql} AND {written_by(run.write_id for run in runs)}", parameters)

    def _replace(self, key: Key, tables: Tables, seen: Sequence[StoredRun]) -> Sequence[StoredRun]:
        write_id = next_write_id(run.write_id for run in seen)
        return self._commit(key, write_id, self._stamped(tables, write_id))

    def _erase(self, span: Span) -> None:
        for table in self._changeable():
            self._execute(*self._deletion(table, span))
        self._transact([])

    def _transact(self, statements: Sequence[str]) -> None:
        """Run the last statements of the transaction and commit, unless the work was told to stop."""
        self._execute_all(statements)
        checkpoint()
        self._execute("COMMIT")

    def _deletion(self, table: str, span: Span) -> tuple[str, dict[str, Any]]:
        return self._where(f"DELETE FROM {self._table(table)}", span)

    def _insertion(self, table: str, names: Sequence[str], source: str) -> str:
        columns = self._column_list(names)
        return f"INSERT INTO {self._table(table)} ({columns}) SELECT {columns} FROM {source}"

    # Statements

    def _where(self, statement: str, span: Span) -> tuple[str, dict[str, Any]]:
        """A statement narrowed to a span, and its parameters."""
        given = {name: value for name, value in asdict(span).items() if value is not None}
        if not given:
            return statement, given
        if self.placeholder.startswith("%"):  # such a driver would take a % in a name for a parameter
            statement = statement.replace("%", "%%")
        tests = [f"{_COMPARISONS[name]} {self.placeholder.format(name)}" for name in given]
        return f"{statement} WHERE {' AND '.join(tests)}", given

    def _query(self, sql: str, parameters: Mapping[str, Any] | None = None) -> pl.DataFrame:
        return pl.DataFrame(self.target.query(self.connection, sql, parameters or None))

    def _execute(self, sql: str, parameters: Mapping[str, Any] | None = None) -> None:
        self.target.cancellably(self.connection, lambda: self._send(sql, parameters))

    def _send(self, sql: str, parameters: Mapping[str, Any] | None) -> None:
        self.connection.execute(sql, parameters)

    def _execute_all(self, statements: Iterable[str]) -> None:
        for statement in statements:
            self._execute(statement)

    def _quote(self, name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    def _column_list(self, names: Iterable[str]) -> str:
        return ", ".join(map(self._quote, names))

    def _table_name(self, table: str) -> str:
        """A table or view as the catalog names it."""
        return self.prefix + table

    def _container(self) -> str:
        """The quoted schema that holds the tables."""
        return self._quote(str(self.schema))

    def _table(self, table: str) -> str:
        """A table or view as a statement names it: with its schema, and quoted."""
        return f"{self._container()}.{self._quote(self._table_name(table))}"


def owners_command(statements: Sequence[str]) -> str:
    return "Ask the owner of the tables to run:\n" + "\n".join(f"{statement};" for statement in statements)
