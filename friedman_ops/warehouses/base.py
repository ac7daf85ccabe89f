"""What a warehouse must do, and what all of them share: checking the tables, and letting them grow.

A warehouse may be older than the code that opens it. `prepare` adds whichever tables and columns it lacks.
Where the writer may not do that, it goes without what later releases added, and a reader gets null there.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple, Self

import polars as pl

from friedman_ops.errors import FriedmanError, UnavailableError, WarehouseError, log
from friedman_ops.tables.schemas import FORMAT_VERSION
from friedman_ops.warehouses.columns import ByKinds, Column, Columns, Place, places
from friedman_ops.warehouses.records import Key, Span, StoredRun, Tables, by_kinds_of
from friedman_ops.warehouses.stored_format import (
    ADDED_TABLES,
    DTYPES,
    ESSENTIAL_TABLES,
    TABLES,
    Kind,
    fixed_kinds,
    original_kinds,
    polars_types,
    run_columns_for,
)


class TableNames(NamedTuple):
    """Where the tables are, in OpenLineage's terms and free of secrets."""

    namespace: str
    names: dict[str, str]  # qualified, by "tests", "treatments", "pairs", "effects" and "runs"


class Warehouse(ABC):
    """The tables in one place. Use it inside `opened`."""

    def __init__(self, target: Any, prefix: str, schema: str | None) -> None:
        self.target, self.prefix, self.schema = target, prefix, schema
        self.catalog: dict[str, Columns] = {}  # the tables and views that exist
        self.left_out: dict[str, str] = {}  # the added tables that this writer cannot change, and why

    # What each kind of warehouse provides

    @abstractmethod
    def table_names(self) -> TableNames:
        """Needs no connection."""

    @abstractmethod
    def opened(self, *, writing: bool) -> AbstractContextManager[Self]:
        """Connect and `inspect`; inside, a driver's errors become ours."""

    @abstractmethod
    def guarded(self) -> AbstractContextManager[object]:
        """A step that may fail without ending the session. Inside, a driver's errors become ours."""

    @abstractmethod
    def _describe(self) -> dict[str, list[Column]]:
        """The columns of those tables that exist."""

    @abstractmethod
    def _newest_format(self) -> int | None:
        """The highest format version in an existing runs table."""

    @abstractmethod
    def _extend(self, table: str, columns: Sequence[Place]) -> None:
        """Add nullable columns, creating the table if need be. Another writer may be doing the same."""

    @abstractmethod
    def _remedy(self, tables: Sequence[str], by: ByKinds) -> str:
        """What the owner must do so that this writer can fill every column of these tables."""

    @abstractmethod
    def _select_runs(self, names: Sequence[str], span: Span) -> pl.DataFrame:
        """The named columns of the span's rows in `runs`."""

    @abstractmethod
    def _select(self, table: str, columns: Sequence[Place], runs: Sequence[StoredRun]) -> pl.DataFrame:
        """These columns of the rows with these runs' write ids. The runs are of one evaluation."""

    @abstractmethod
    def _replace(self, key: Key, tables: Tables, seen: Sequence[StoredRun]) -> Sequence[StoredRun]:
        """`replace`, for tables whose columns have their stored names."""

    @abstractmethod
    def _erase(self, span: Span) -> None:
        """Remove each result of the span whole, with any rows that no run owns."""

    def column_name(self, name: str) -> str:
        """The name under which a new column is stored."""
        return name

    @abstractmethod
    def _comment(self, table: str, comments: Mapping[str, str]) -> None:
        """Set the comments of these columns, where the warehouse has comments."""

    # Reading

    def inspect(self) -> None:
        """Learn the tables' columns. Refuse a newer format, and tables that are someone else's."""
        self._learn_columns()
        version = self.catalog.get("runs", {}).get("format_version")
        if version is not None and version.kind == "integer":
            self._check_version(self._newest_format())
        for table in ESSENTIAL_TABLES:
            self._check_ours(table)

    def refusal(self, step: Callable[[], object]) -> str | None:
        """Take a step that the work can do without. If the warehouse refuses it, say why."""
        try:
            with self.guarded():
                step()
        except UnavailableError:
            raise
        except FriedmanError as error:
            return " ".join(str(error).split())
        return None

    def runs(self, span: Span) -> list[StoredRun]:
        """The current run of each key, oldest first."""
        ordered = sorted(self._all_runs(span), key=lambda run: (run.key.as_of, run.write_id))
        return list({run.key: run for run in ordered}.values())

    def rows(self, table: str, runs: Sequence[StoredRun]) -> pl.DataFrame:
        """The stored rows of runs that have the same by columns. An added column is null where it lacks."""
        kinds, by = runs[0].kinds(table), runs[0].by_kinds()
        nothing = pl.DataFrame(schema=polars_types(kinds))
        # Without rows in an added table, a run is read without the table, which may be hidden or missing.
        filled = [run for run in runs if run.count(table) or table in ESSENTIAL_TABLES]
        if not filled:
            return nothing
        if self._missing(table, by):
            self._learn_columns()  # the run may be newer than the last look
            if table not in self.catalog:
                raise WarehouseError(self._hidden(table))
            if not all(place.is_optional for place in self._missing(table, by).values()):
                return nothing
        held = self._held(table, by)
        return _completed(self._select(table, list(held.values()), filled), list(held), kinds)

    def _all_runs(self, span: Span) -> list[StoredRun]:
        """With the runs that a later write has superseded, but not yet removed."""
        if "runs" not in self.catalog:
            return []
        held, kinds = self._held("runs", {}), fixed_kinds("runs")
        selected = self._select_runs([place.name for place in held.values()], span)
        if len(held) < len(kinds):
            # Another writer may just have added the others. Its run must not be read without them.
            self._learn_columns()
            if held != self._held("runs", {}):
                return self._all_runs(span)
        frame = _completed(selected, list(held), kinds)
        self._check_version(max(frame.get_column("format_version").drop_nulls(), default=None))
        return [StoredRun(row) for row in frame.drop_nulls(["evaluation", "as_of"]).iter_rows(named=True)]

    # Growing

    def prepare(self, tables: Tables) -> list[str]:
        """Add the tables and columns that a write needs, and return the warnings to give.

        A writer may lack the right to add what later releases brought. It then goes on without, and the
        warning says what the owner must do. It cannot go on without an essential table or its by columns.
        """
        before = self.catalog
        warnings = self._grow(tables)
        # Only after a change, so that a writer who may not comment does not try at every write.
        if any(columns.keys() != before.get(table, {}).keys() for table, columns in self.catalog.items()):
            self._add_comments(by_kinds_of(tables), before)
        return warnings

    def _grow(self, tables: Tables) -> list[str]:
        by = by_kinds_of(tables)
        for table in ESSENTIAL_TABLES:
            self._missing(table, by)  # so that a clash is refused before the first table is changed
        incomplete: dict[str, str] = {}  # the tables that stay without some added column, and why
        for table in self._locking_order():
            if table in ESSENTIAL_TABLES:
                self._add(table, by, with_optional=False)
            elif run_columns_for(table) & self._missing("runs", by).keys():
                self.left_out[table] = incomplete["runs"]
            elif obstacle := self._attempt(partial(self._make_writable, table, by)):
                self.left_out[table] = obstacle
            if table not in self.left_out and self._missing(table, by):
                obstacle = self._attempt(partial(self._add, table, by, with_optional=True))
                if obstacle and self._missing(table, by):  # the owner may have added them meanwhile
                    incomplete[table] = obstacle
        return [self._shortfall(incomplete, by)] if incomplete or self.left_out else []

    @property
    def holds_effects(self) -> bool:
        """After `prepare`, whether the write will store the rows of the effects table."""
        return "effects" in self._changeable()

    def _locking_order(self) -> list[str]:
        """The order in which readers come to the tables. Changing them in another could deadlock."""
        first = ["runs"] if "runs" in self.catalog else []
        return list(dict.fromkeys([*first, *ESSENTIAL_TABLES, *ADDED_TABLES]))

    def _attempt(self, change: Callable[[], object]) -> str | None:
        """`refusal` for a change to the tables. One that is refused may be half done, or undone."""
        if obstacle := self.refusal(change):
            self._learn_columns()
        return obstacle

    def _make_writable(self, table: str, by: ByKinds) -> None:
        self._check_ours(table)
        self._add(table, by, with_optional=False)
        self._check_writable(table)

    def _check_writable(self, table: str) -> None:
        """Raise unless this writer may change the rows of an added table."""
        self._check_ours(table)

    def _add(self, table: str, by: ByKinds, *, with_optional: bool) -> None:
        """Give a table the columns that it lacks. One that is created gets the optional ones in any case."""

        def lacking() -> list[Place]:
            wants_all = with_optional or table not in self.catalog
            return [
                place for place in self._missing(table, by).values() if wants_all or not place.is_optional
            ]

        if columns := lacking():
            self._extend(table, columns)
            self._learn_columns()
        # Of rivals that add a column in different types, the loser stops here, before the next table.
        if lacking():
            raise UnavailableError(f"{self._label(table)} was changed during the write. Try again.")

    def _shortfall(self, incomplete: Mapping[str, str], by: ByKinds) -> str:
        """One warning for all that a write goes without, so that the owner gets one list of commands."""
        obstacles = {**self.left_out, **incomplete}
        losses = [f"its {table}" for table in self.left_out]
        losses += [f"{', '.join(self._missing(table, by))} in {self.prefix}{table}" for table in incomplete]
        # No command helps with a table that is someone else's, or has a by column in another type.
        curable = [
            table
            for table in self._locking_order()
            if table in obstacles
            and not self.refusal(partial(self._check_ours, table))
            and not self.refusal(partial(self._missing, table, by))
        ]
        return (
            f"{next(iter(self.left_out), 'columns')}_not_stored: the result was written without "
            f"{', and without '.join(losses)}. {' '.join(dict.fromkeys(obstacles.values()))}"
        ) + (f"\n{self._remedy(curable, by)}" if curable else "")

    # Comments

    def _add_comments(self, by: ByKinds, before: Mapping[str, Columns]) -> None:
        """Describe the columns that have no comment. A view that was replaced gets back those that it had."""
        for table, descriptions in self._descriptions(by).items():
            had = {key: column.comment for key, column in before.get(table, {}).items()}
            comments = {
                column.name: text
                for key, column in self.catalog[table].items()
                if not column.comment and (text := had.get(key) or descriptions.get(key))
            }
            try:
                if comments:
                    with self.guarded():
                        self._comment(table, comments)
            except FriedmanError as error:  # not even a timeout is worth the result
                log.info("The columns of %s were left without comments. %s", self._label(table), error)

    def _descriptions(self, by: ByKinds) -> dict[str, dict[str, str | None]]:
        """For each table and view of ours, what its columns mean, by their names in lower case."""
        return {
            table: {place.key: place.description for place in self._held(table, by).values()}
            for table in self._changeable()
        }

    # Writing and deleting

    def replace(self, key: Key, tables: Tables, seen: Sequence[StoredRun]) -> Sequence[StoredRun]:
        """Give the rows a write id, and put them in the place of the key's old ones: all or nothing.

        `seen` holds the run that the writer found under the key, if any. Where no lock keeps writers apart,
        the runs that were there just after the commit are returned.
        """
        by = by_kinds_of(tables)
        stored = {}
        for table in self._changeable():
            frame, held = tables[table], self._held(table, by)
            stored[table] = pl.DataFrame([frame.get_column(name).alias(held[name].name) for name in held])
        return self._replace(key, stored, seen)

    def erase(self, span: Span) -> None:
        """Delete results. Their rows stay in any table that is `left_out` afterwards."""
        for table in ADDED_TABLES:
            if table not in self.catalog:
                self.left_out[table] = self._hidden(table)
            elif obstacle := self.refusal(partial(self._check_writable, table)):
                self.left_out[table] = obstacle
        self._erase(span)

    def _changeable(self) -> list[str]:
        """The tables that a write or a deletion changes, in the order of writing."""
        return [table for table in TABLES if table in self.catalog and table not in self.left_out]

    def _stamped(self, tables: Tables, write_id: str) -> Tables:
        """The tables with the write's id on every row."""
        return {
            table: frame.with_columns(pl.lit(write_id).alias(self.catalog[table]["write_id"].name))
            for table, frame in tables.items()
        }

    # What the tables have, and whether they are ours

    def _learn_columns(self) -> None:
        self.catalog = {
            table: {column.name.lower(): column for column in columns}
            for table, columns in self._describe().items()
        }

    def _places(self, table: str, by: ByKinds) -> dict[str, Place]:
        """Where each column of a result goes, by its name in the result."""
        return places(table, by, self.catalog.get(table, {}), self.column_name)

    def _held(self, table: str, by: ByKinds) -> dict[str, Place]:
        """Those places that the table has."""
        existing = self.catalog.get(table, {})
        return {name: place for name, place in self._places(table, by).items() if place.key in existing}

    def _missing(self, table: str, by: ByKinds) -> dict[str, Place]:
        """Those places that the table lacks. One that it has in another type is refused."""
        wanted = self._places(table, by)
        keys = [place.key for place in wanted.values()]
        missing = {}
        for name, place in wanted.items():
            column = self.catalog.get(table, {}).get(place.key)
            if keys.count(place.key) > 1:
                raise WarehouseError(
                    f"The column {name!r} would share its stored name with another, as warehouses ignore "
                    "case. Rename the by column in the source."
                )
            if column is None:
                missing[name] = place
            elif column.kind != place.kind:
                raise WarehouseError(
                    f"Column {name!r} of {self._label(table)} holds {column.kind} values, and this result's "
                    f"are {place.kind}. Cast or rename the column in the source, or choose another "
                    "table_prefix."
                )
        return missing

    def _check_version(self, version: int | None) -> None:
        if version is not None and version > FORMAT_VERSION:
            raise WarehouseError(
                f"{self._label('runs')} is in format version {version}, and this release of friedman-ops "
                f"knows versions up to {FORMAT_VERSION}. Upgrade friedman-ops."
            )

    def _check_ours(self, table: str) -> None:
        """A table is ours if it has the columns that every release gives it."""
        if table not in self.catalog:
            return
        for name, kind in original_kinds(table).items():
            column = self.catalog[table].get(name)
            if column is None or column.kind != kind:
                raise self._foreign(table, f"it has no {kind} column {name!r}")

    def _foreign(self, table: str, sign: str) -> WarehouseError:
        return WarehouseError(
            f"{self._label(table)} exists, but friedman-ops did not make it: {sign}. "
            "It was left as it is. Choose another table_prefix or schema."
        )

    def _hidden(self, table: str) -> str:
        return f"{self._label(table)} is missing, or hidden from this role."

    def _label(self, table: str) -> str:
        return f"{self.prefix}{table} in {self.target}"


def _completed(selected: pl.DataFrame, names: Sequence[str], kinds: Mapping[str, Kind]) -> pl.DataFrame:
    """A driver's columns under our names and types, with null for the rest of `kinds`."""
    found = dict(zip(names, selected.get_columns(), strict=True))
    nulls = pl.Series([None]).new_from_index(0, selected.height)
    return pl.DataFrame(
        [found.get(name, nulls).cast(DTYPES[kind]).alias(name) for name, kind in kinds.items()]
    )
