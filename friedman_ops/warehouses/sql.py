"""What the SQL warehouses share: a write is one transaction that deletes and inserts.

They also have views of the latest results and decisions. A view names its columns, so it is replaced when
its table gains one, unless a user has made it their own.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from itertools import starmap
from typing import Any, ClassVar, Self

import polars as pl

from friedman_ops.connections import Database
from friedman_ops.errors import FriedmanError, OptionError, log
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.tables.info import SLICE_KEYS
from friedman_ops.tables.schemas import DECISIONS_VIEW, STAMP, description_of, key_names
from friedman_ops.warehouses import views
from friedman_ops.warehouses.base import TableNames, Warehouse
from friedman_ops.warehouses.columns import ByKinds, Column, Columns, Place
from friedman_ops.warehouses.records import SLICED, Key, Span, StoredRun, Tables, by_kinds_of, group_kinds
from friedman_ops.warehouses.stored_format import (
    TABLES,
    Kind,
    fixed_kinds,
    next_write_id,
    original_kinds,
    written_by,
)
from friedman_ops.warehouses.views import VIEWS

_COMPARISONS = {"evaluation": "evaluation =", "as_of": "as_of =", "before": "as_of <"}


class SqlWarehouse(Warehouse):
    target: Database
    connection: Any

    types: ClassVar[Mapping[Kind, str]]  # spelled as the warehouse's catalog reports them
    placeholder: ClassVar[str]  # of a named parameter
    default_schema: ClassVar[str]
    grants_by_table: ClassVar[bool] = False  # so a writer may have rights on some of the tables only
    star_views_break: ClassVar[bool] = False  # a view of `t.*` stops working when its table gains a column
    comments_on_views: ClassVar[bool] = True

    @abstractmethod
    def _start(self, *, writing: bool) -> None:
        """Settle `self.schema`, and take any lock."""

    @abstractmethod
    def _catalog_rows(self, names: Sequence[str]) -> Iterable[tuple[str, str, str, str | None]]:
        """Table, column, type and comment, in the columns' order, of the named tables and views."""

    @abstractmethod
    def _definition(self, view: str) -> str | None:
        """The view's query, or None if it is no plain view or this role may not see it."""

    @abstractmethod
    def _create_schema(self) -> None:
        """Create the schema, if there is none."""

    @abstractmethod
    def _commit(self, key: Key, write_id: str, tables: Tables) -> Sequence[StoredRun]:
        """In one transaction, delete the key's rows and insert these. Return what `replace` does."""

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

    # Views

    def _grow(self, tables: Tables) -> list[str]:
        if "latest" in self.catalog and {"evaluation", "as_of", "write_id"} - self.catalog["latest"].keys():
            raise self._foreign("latest", "it lacks the columns of the tests table")
        self._incoming = tables["runs"].row(0, named=True)
        warnings, by = super()._grow(tables), by_kinds_of(tables)
        stale = {
            view: refused
            for view, table in VIEWS.items()
            if table in self._changeable()
            and (refused := self._refresh(view, list(self._held(table, by).values())))
            and not self._missing(table, by)  # else the warning about the table has the view's command
        }
        if stale:
            obstacles = " ".join(dict.fromkeys(obstacle for obstacle, _ in stale.values()))
            statements = [statement for _, some in stale.values() for statement in some]
            warnings.append(
                f"view_not_updated: {' and '.join(self.prefix + view for view in stale)} in {self.target} "
                f"could not be brought up to date. {obstacles}"
                + (f"\n{owners_command(statements)}" if statements else "")
            )
        return warnings

    def _refresh(self, view: str, columns: Sequence[Place]) -> tuple[str, list[str]] | None:
        """Create a view, or add columns to it. If that is refused, give the reason and the statements."""
        statements: list[str] = []

        def refresh() -> None:
            statements.extend(self._view_update(view, columns))
            self._execute_all(statements)

        obstacle = self.refusal(refresh)
        if obstacle is None:
            if statements:
                self._learn_columns()
            return None
        if view == "decisions":
            is_stale = bool(statements) or view not in self.catalog
        else:
            is_stale = view not in self.catalog or bool(self._unshown(view, columns))
        return (obstacle, statements) if is_stale else None

    def _view_update(self, view: str, columns: Sequence[Place]) -> list[str]:
        """The statements that make a view show a result's columns, once its table has them."""
        if view == "decisions":
            return self._decisions_update(columns)
        selected = self._select_list(view, columns)
        return self._view_creation(view, f"SELECT {selected} {self._from_clause(view)}") if selected else []

    def _select_list(self, view: str, columns: Sequence[Place]) -> str | None:
        """What the view must select, or None to leave it as it is."""
        stored, shown = self._names_with(VIEWS[view], columns), self.catalog.get(view)
        if shown is None:
            return self._selected(stored.values())
        added = self._unshown(view, columns)
        kept = [stored[key] for key in shown if key in stored]
        is_outdated = bool(added) or len(kept) < len(shown)
        if not is_outdated and not self.star_views_break:
            return None
        present = self._present(view, added)
        if present is None:
            return None
        if not views.is_plain(present):  # the user's aliases and expressions stay
            return f"{present}, {self._selected(added)}" if added else None
        return self._selected([*kept, *added]) if is_outdated or present.endswith("*") else None

    def _present(self, view: str, added: Sequence[str] = ()) -> str | None:
        """What an existing view selects, or None if it is a user's. It then goes without `added`."""
        present = views.select_list(self._definition(view) or "", self._from_clause(view))
        if present is None and added:
            log.warning("%s is not as we made it, so it is left without %s.", self._label(view), added)
        return present

    def _unshown(self, view: str, columns: Sequence[Place]) -> list[str]:
        """The by columns and added columns that a view lacks. If it lacks another, a user took that out."""
        passed_over = {*self.catalog[view], *original_kinds(VIEWS[view])}
        return [place.name for place in columns if place.key not in passed_over]

    def _names_with(self, table: str, columns: Sequence[Place]) -> dict[str, str]:
        """The names of a table's columns once it has these too, in order, by their lower case."""
        existing = {key: column.name for key, column in self.catalog.get(table, {}).items()}
        return existing | {place.key: place.name for place in columns}

    def _selected(self, names: Iterable[str]) -> str:
        return ", ".join(f"t.{self._quote(name)}" for name in names)

    def _from_clause(self, view: str) -> str:
        if view == "decisions":
            return self._decisions_clause(self._decisions_by())
        return views.from_clause(view, self._table(VIEWS[view]), self._table("runs"))

    def _view_creation(self, view: str, query: str) -> list[str]:
        return [f"CREATE OR REPLACE VIEW {self._table(view)} AS {query}"]

    # The view of decisions. It groups by the by columns, so it must know those of every evaluation.

    def _decisions_update(self, columns: Sequence[Place]) -> list[str]:
        stored, shown = self._names_with("effects", columns), self.catalog.get("decisions")
        had = self._decisions_by()
        by = {key: column for key, column in had.items() if key in stored}
        added = {key: column for key, column in self._group_columns().items() if key not in had}
        by |= {key: added[key] for key in stored if key in added}
        names = [stored[key] for key in by if key in added]
        if shown is None:
            own = [stored[name] for name in DECISIONS_VIEW.names]
            selected = self._selected([*own[: len(STAMP)], *names, *own[len(STAMP) :]])
        elif by.keys() != had.keys() and (present := self._present("decisions", names)):
            if views.is_plain(present):
                present = self._selected(stored[key] for key in shown if key in stored)
            selected = f"{present}, {self._selected(names)}" if names else present
        else:
            return []
        return self._view_creation("decisions", f"SELECT {selected} {self._decisions_clause(by)}")

    def _decisions_by(self) -> Columns:
        shown = self.catalog.get("decisions", {})
        return {key: column for key, column in shown.items() if key not in DECISIONS_VIEW.names}

    def _group_columns(self) -> Columns:
        """The columns of `effects` that tell whole groups apart, in this result or in any that is stored."""
        fixed = fixed_kinds("effects")
        groupings = [(self._incoming["by_types"], SLICED in self._incoming["run_details"])]
        # Only `runs` can tell a by column that an earlier release brought from a column of the user's.
        explained = {*fixed, *self._decisions_by(), *(SLICE_KEYS if "decisions" in self.catalog else ())}
        if self.catalog.get("effects", {}).keys() - explained and "run_details" in self.catalog["runs"]:
            groupings += self._query(
                f"SELECT DISTINCT by_types, run_details LIKE '%{SLICED}%' AS is_sliced "
                f"FROM {self._table('runs')} WHERE effects_rows > 0"
            ).rows()
        return {
            place.key: Column(place.name, place.kind)
            for by in starmap(group_kinds, groupings)
            for place in map(self._places("effects", by).__getitem__, key_names("effects", list(by)))
            # A column that other results fill with their own values would split their groups.
            if fixed.get(place.key) != place.kind
        }

    def _decisions_clause(self, by: Columns) -> str:
        names = [f"e.{self._quote(column.name)}" for column in by.values()]
        partitions = list(map(self._partition, names, (column.kind for column in by.values())))
        return views.decisions_clause(self._table("effects"), self._table("runs"), names, partitions)

    def _partition(self, column: str, kind: str) -> str:
        """A column as PARTITION BY takes it."""
        return column

    # Comments

    def _descriptions(self, by: ByKinds) -> dict[str, dict[str, str | None]]:
        found = super()._descriptions(by)
        own = {field.name: description_of(field) for field in DECISIONS_VIEW}
        for view, table in VIEWS.items() if self.comments_on_views else ():
            if table in found and view in self.catalog and self._is_ours(view):
                found[view] = dict(own if view == "decisions" else found[table])
        return found

    def _is_ours(self, view: str) -> bool:
        with suppress(FriedmanError), self.guarded():
            return self._present(view) is not None
        return False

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
        for view, table in VIEWS.items():
            if table in wanted:
                with suppress(OptionError):  # the view's name is too long
                    statements += self._view_update(view, wanted[table])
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
