"""What a warehouse must do, and the checks that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, Self

import polars as pl

from friedman_ops.errors import UnavailableError, WarehouseError
from friedman_ops.results.schemas import FORMAT_VERSION
from friedman_ops.warehouses.runs import Key, StoredRun, Tables
from friedman_ops.warehouses.stored_format import TABLES, Kind, fixed_kinds, kinds_of, polars_types


class TableNames(NamedTuple):
    """Where the tables are, in OpenLineage's terms and free of secrets."""

    namespace: str
    names: dict[str, str]  # qualified, by "tests", "treatments", "pairs" and "runs"


@dataclass(frozen=True)
class Column:
    name: str  # as the warehouse spells it
    kind: str  # a Kind; or the warehouse's word for any other type, in upper case so that REAL is not real


Catalog = dict[str, dict[str, Column]]  # by table, then by the column's name in lower case


class Warehouse(ABC):
    """The four tables in one place. Use it inside `opened`."""

    def __init__(self, target: Any, prefix: str, schema: str | None) -> None:
        self.target, self.prefix, self.schema = target, prefix, schema
        self.catalog: Catalog = {}

    @abstractmethod
    def table_names(self) -> TableNames:
        """Needs no connection."""

    @abstractmethod
    def opened(self, *, writing: bool) -> AbstractContextManager[Self]:
        """Connect and `inspect`; inside, a driver's errors become ours."""

    @abstractmethod
    def _describe(self) -> dict[str, list[Column]]:
        """The columns of those tables that exist."""

    @abstractmethod
    def _newest_format(self) -> int | None:
        """The highest format version in an existing runs table."""

    @abstractmethod
    def _extend(self, table: str, kinds: Mapping[str, Kind]) -> None:
        """Add nullable columns, creating the table if need be. Another writer may be doing the same."""

    @abstractmethod
    def _select_runs(self, evaluation: str | None, as_of: datetime | None) -> pl.DataFrame: ...

    @abstractmethod
    def _select(self, table: str, names: Sequence[str], runs: Sequence[StoredRun]) -> pl.DataFrame:
        """The named columns of the rows with these runs' write ids. The runs are of one evaluation."""

    @abstractmethod
    def _replace(self, key: Key, tables: Tables) -> None:
        """Give the rows a write id, and put them in the place of the key's old ones: all or nothing."""

    def column_name(self, name: str) -> str:
        """The name under which a new column is stored."""
        return name

    def inspect(self) -> None:
        """Learn the tables' columns. Refuse a newer format, and tables that are someone else's."""
        self._learn_columns()
        version = self.catalog.get("runs", {}).get("format_version")
        if version is not None and version.kind == "integer":
            self._check_version(self._newest_format())
        for table in filter(self.catalog.__contains__, TABLES):
            for name, kind in fixed_kinds(table).items():
                column = self.catalog[table].get(name)
                if column is None or column.kind != kind:
                    raise self._foreign(table, f"it has no {kind} column {name!r}")

    def runs(self, evaluation: str | None = None, as_of: datetime | None = None) -> list[StoredRun]:
        """The current run of each key, oldest first."""
        ordered = sorted(self._all_runs(evaluation, as_of), key=lambda run: (run.key.as_of, run.write_id))
        return list({run.key: run for run in ordered}.values())

    def rows(self, table: str, runs: Sequence[StoredRun]) -> pl.DataFrame:
        """The stored rows of runs that have the same by columns."""
        kinds = runs[0].kinds(table)
        if table not in self.catalog or self._absent(table, kinds):
            self._learn_columns()  # the run may be newer than the last look
            if table not in self.catalog or self._absent(table, kinds):
                return pl.DataFrame(schema=polars_types(kinds))
        return _typed(self._select(table, [self._stored_name(table, name) for name in kinds], runs), kinds)

    def write(self, key: Key, tables: Tables) -> None:
        # Every table is checked before the first is changed, so that a refusal changes nothing.
        wanted = {table: kinds_of(frame) for table, frame in tables.items()}
        for table in [table for table, kinds in wanted.items() if self._absent(table, kinds)]:
            if absent := self._absent(table, wanted[table]):
                self._extend(table, {self.column_name(name): kind for name, kind in absent.items()})
                self._learn_columns()
            # Of rivals that add a column in different types, the loser stops here, before the next table.
            if self._absent(table, wanted[table]):
                raise UnavailableError(f"{self._label(table)} was changed during the write. Try again.")
        renamed = {
            table: frame.rename({name: self._stored_name(table, name) for name in frame.columns})
            for table, frame in tables.items()
        }
        self._replace(key, renamed)

    def _stamped(self, tables: Tables, write_id: str) -> Tables:
        return {
            table: frame.with_columns(pl.lit(write_id).alias(self._stored_name(table, "write_id")))
            for table, frame in tables.items()
        }

    def _learn_columns(self) -> None:
        self.catalog = {
            table: {column.name.lower(): column for column in columns}
            for table, columns in self._describe().items()
        }

    def _all_runs(self, evaluation: str | None, as_of: datetime | None) -> list[StoredRun]:
        if "runs" not in self.catalog:
            return []
        frame = _typed(self._select_runs(evaluation, as_of), fixed_kinds("runs"))
        self._check_version(max(frame.get_column("format_version").drop_nulls(), default=None))
        return [StoredRun(row) for row in frame.iter_rows(named=True)]

    def _stored_name(self, table: str, name: str) -> str:
        return self.catalog[table][self.column_name(name).lower()].name

    def _absent(self, table: str, kinds: Mapping[str, Kind]) -> dict[str, Kind]:
        """Those columns that the table lacks. One that it has in another type is refused."""
        folded = [self.column_name(name).lower() for name in kinds]
        absent = {}
        for (name, kind), stored in zip(kinds.items(), folded, strict=True):
            column = self.catalog.get(table, {}).get(stored)
            if folded.count(stored) > 1:
                raise WarehouseError(
                    f"The column {name!r} would share its stored name with another, as warehouses ignore "
                    "case. Rename the by column in the source."
                )
            if column is None:
                absent[name] = kind
            elif column.kind != kind:
                raise WarehouseError(
                    f"Column {name!r} of {self._label(table)} holds {column.kind} values, and this result's "
                    f"are {kind}. Cast or rename the column in the source, or choose another table_prefix."
                )
        return absent

    def _check_version(self, version: int | None) -> None:
        if version is not None and version > FORMAT_VERSION:
            raise WarehouseError(
                f"{self._label('runs')} is in format version {version}, and this release of friedman-ops "
                f"knows versions up to {FORMAT_VERSION}. Upgrade friedman-ops."
            )

    def _foreign(self, table: str, sign: str) -> WarehouseError:
        return WarehouseError(
            f"{self._label(table)} exists, but friedman-ops did not make it: {sign}. "
            "It was left as it is. Choose another table_prefix or schema."
        )

    def _label(self, table: str) -> str:
        return f"{self.prefix}{table} in {self.target}"


def _typed(frame: pl.DataFrame, kinds: Mapping[str, Kind]) -> pl.DataFrame:
    """A driver's columns, in the order asked for, under our names and types."""
    pairs = zip(frame.get_columns(), polars_types(kinds).items(), strict=True)
    return pl.DataFrame([column.cast(dtype).alias(name) for column, (name, dtype) in pairs])
