"""What the SQL warehouses share: a write is one transaction that deletes and inserts."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import datetime
from typing import Any, ClassVar, Self

import polars as pl

from friedman_ops.connections import Database
from friedman_ops.warehouses.base import Column, TableNames, Warehouse
from friedman_ops.warehouses.runs import Key, StoredRun, Tables
from friedman_ops.warehouses.stored_format import TABLES, Kind, fixed_kinds, next_write_id, written_by

VIEW = "latest"


class SqlWarehouse(Warehouse):
    target: Database
    connection: Any

    types: ClassVar[Mapping[Kind, str]]  # spelled as the warehouse's catalog reports them
    placeholder: ClassVar[str]  # of a named parameter
    default_schema: ClassVar[str]

    @abstractmethod
    def _start(self, *, writing: bool) -> None:
        """Settle `self.schema`, and take any lock."""

    @abstractmethod
    def _commit(self, key: Key, tables: Tables) -> None:
        """In one transaction, delete the key's rows and insert these."""

    def table_names(self) -> TableNames:
        schema = self.schema or self.target.schema or self.default_schema
        parts = [part for part in (self.target.catalog, schema) if part]
        return TableNames(self.target.namespace, {t: ".".join([*parts, self._table_name(t)]) for t in TABLES})

    @contextmanager
    def opened(self, *, writing: bool) -> Iterator[Self]:
        with (
            self.target.session(read_only=not writing) as self.connection,
            self.target.errors("write to" if writing else "read"),
        ):
            self._start(writing=writing)
            self.inspect()
            yield self

    def write(self, key: Key, tables: Tables) -> None:
        if VIEW in self.catalog and not {"evaluation", "as_of", "write_id"} <= self.catalog[VIEW].keys():
            raise self._foreign(VIEW, "it lacks the columns of the tests table")
        super().write(key, tables)

    def _replace(self, key: Key, tables: Tables) -> None:
        # A view keeps the columns that its table had when it was made.
        if self.catalog["tests"].keys() - self.catalog.get(VIEW, {}).keys():
            self._create_view(
                f"SELECT t.* FROM {self._table('tests')} AS t JOIN ("
                f"SELECT evaluation, MAX(as_of) AS as_of FROM {self._table('runs')} GROUP BY evaluation"
                ") AS r ON t.evaluation = r.evaluation AND t.as_of = r.as_of"
            )
        write_id = next_write_id(run.write_id for run in self._all_runs(key.evaluation, key.as_of))
        self._commit(key, self._stamped(tables, write_id))

    def _create_view(self, query: str) -> None:
        self._execute(f"CREATE OR REPLACE VIEW {self._table(VIEW)} AS {query}")

    def _describe(self) -> dict[str, list[Column]]:
        tables = {self._table_name(table): table for table in (*TABLES, VIEW)}
        kinds = {type_: kind for kind, type_ in self.types.items()}
        found = defaultdict(list)
        for table, name, type_ in self._catalog_rows(list(tables)):
            found[tables[table]].append(Column(name, kinds.get(type_, type_.upper())))
        return dict(found)

    @abstractmethod
    def _catalog_rows(self, names: Sequence[str]) -> Iterable[tuple[str, str, str]]:
        """Table, column and type, for those of the named tables and views that exist."""

    def _newest_format(self) -> int | None:
        version = self._query(f"SELECT MAX(format_version) AS version FROM {self._table('runs')}").item()
        return None if version is None else int(version)

    def _extend(self, table: str, kinds: Mapping[str, Kind]) -> None:
        columns = [f"{self._quote(name)} {self.types[kind]}" for name, kind in kinds.items()]
        if table not in self.catalog:
            self._create_table(table, ", ".join(columns))
            self._learn_columns()  # a rival may have created it first, with other by columns
        for name, column in zip(kinds, columns, strict=True):
            if name.lower() not in self.catalog[table]:
                self._execute(f"ALTER TABLE {self._table(table)} ADD COLUMN IF NOT EXISTS {column}")

    def _create_table(self, table: str, columns: str) -> None:
        self._execute(f"CREATE TABLE IF NOT EXISTS {self._table(table)} ({columns})")

    def _select_runs(self, evaluation: str | None, as_of: datetime | None) -> pl.DataFrame:
        names = [self._stored_name("runs", name) for name in fixed_kinds("runs")]
        given = {"evaluation": evaluation, "as_of": as_of}
        statement = f"SELECT {self._list(names)} FROM {self._table('runs')}"
        return self._query(*self._where(statement, {k: v for k, v in given.items() if v is not None}))

    def _select(self, table: str, names: Sequence[str], runs: Sequence[StoredRun]) -> pl.DataFrame:
        key = asdict(runs[0].key) if len(runs) == 1 else {"evaluation": runs[0].key.evaluation}
        sql, parameters = self._where(f"SELECT {self._list(names)} FROM {self._table(table)}", key)
        return self._query(f"{sql} AND {written_by(run.write_id for run in runs)}", parameters)

    def _deletion(self, table: str, key: Key) -> tuple[str, dict[str, Any]]:
        return self._where(f"DELETE FROM {self._table(table)}", asdict(key))

    def _insertion(self, table: str, names: Sequence[str], source: str) -> str:
        return (
            f"INSERT INTO {self._table(table)} ({self._list(names)}) SELECT {self._list(names)} FROM {source}"
        )

    def _where(self, statement: str, equal: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        if not equal:
            return statement, equal
        if self.placeholder.startswith("%"):
            statement = statement.replace("%", "%%")
        tests = [f"{name} = {self.placeholder.format(name)}" for name in equal]
        return f"{statement} WHERE {' AND '.join(tests)}", equal

    def _query(self, sql: str, parameters: Mapping[str, Any] | None = None) -> pl.DataFrame:
        return pl.DataFrame(self.target.query(self.connection, sql, parameters or None))

    def _execute(self, sql: str, parameters: Mapping[str, Any] | None = None) -> None:
        self.connection.execute(sql, parameters)

    def _quote(self, name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    def _list(self, names: Iterable[str]) -> str:
        return ", ".join(map(self._quote, names))

    def _table_name(self, table: str) -> str:
        return self.prefix + table

    def _container(self) -> str:
        """The quoted schema that holds the tables."""
        return self._quote(str(self.schema))

    def _table(self, table: str) -> str:
        return f"{self._container()}.{self._quote(self._table_name(table))}"


class StagedWarehouse(SqlWarehouse):
    """A cloud warehouse: rows are uploaded to staging tables, and the transaction only copies them."""

    @abstractmethod
    @contextmanager
    def _staged(self, tables: Tables) -> Iterator[dict[str, str]]:
        """Upload the tables, and give the quoted name of each one's staging table."""

    @abstractmethod
    def _transact(self, statements: Sequence[str]) -> None: ...

    def _commit(self, key: Key, tables: Tables) -> None:
        filled = {table: frame for table, frame in tables.items() if frame.height}
        with self._staged(filled) as sources:
            same_key = " AND ".join(
                f"{name} = (SELECT {name} FROM {sources['runs']})" for name in asdict(key)
            )
            insertions = [self._insertion(t, frame.columns, sources[t]) for t, frame in filled.items()]
            self._transact([*self._deletions(same_key), *insertions])
        # Two transactions that both found nothing to delete need not conflict. The later one sees both runs.
        if losers := sorted(run.write_id for run in self._all_runs(key.evaluation, key.as_of))[:-1]:
            self._transact(self._deletions(written_by(losers)))

    def _deletions(self, condition: str) -> list[str]:
        return [f"DELETE FROM {self._table(table)} WHERE {condition}" for table in TABLES]
