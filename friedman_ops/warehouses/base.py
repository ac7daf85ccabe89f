"""What a warehouse must do, and the checks that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import polars as pl

from friedman_ops.errors import FriedmanError, UnavailableError, WarehouseError
from friedman_ops.tables.schemas import FORMAT_VERSION
from friedman_ops.warehouses.records import Key, Span, StoredRun, Tables
from friedman_ops.warehouses.stored_format import (
    ADDED_TO_RUNS,
    CORE_TABLES,
    TABLES,
    Kind,
    fixed_kinds,
    kinds_of,
    polars_types,
    required_kinds,
)


class TableNames(NamedTuple):
    """Where the tables are, in OpenLineage's terms and free of secrets."""

    namespace: str
    names: dict[str, str]  # qualified, by "tests", "treatments", "pairs", "effects" and "runs"


@dataclass(frozen=True)
class Column:
    name: str  # as the warehouse spells it
    kind: str  # a Kind; or the warehouse's word for any other type, in upper case so that REAL is not real


Catalog = dict[str, dict[str, Column]]  # by table, then by the column's name in lower case
Wanted = Mapping[str, Mapping[str, Kind]]  # by table, the columns that a write fills


class Warehouse(ABC):
    """The tables in one place. Use it inside `opened`."""

    def __init__(self, target: Any, prefix: str, schema: str | None) -> None:
        self.target, self.prefix, self.schema = target, prefix, schema
        self.catalog: Catalog = {}
        self.holds_effects = False  # whether this writer may change the effects table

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
    def _extend(self, table: str, kinds: Mapping[str, Kind]) -> None:
        """Add nullable columns, creating the table if need be. Another writer may be doing the same."""

    @abstractmethod
    def _remedy(self, wanted: Wanted) -> str:
        """What the owner of the tables must do so that this writer can store effects."""

    @abstractmethod
    def _select_runs(self, names: Sequence[str], span: Span) -> pl.DataFrame: ...

    @abstractmethod
    def _select(self, table: str, names: Sequence[str], runs: Sequence[StoredRun]) -> pl.DataFrame:
        """The named columns of the rows with these runs' write ids. The runs are of one evaluation."""

    @abstractmethod
    def _replace(self, key: Key, tables: Tables, seen: Sequence[StoredRun]) -> Sequence[StoredRun]: ...

    @abstractmethod
    def _erase(self, span: Span) -> None:
        """Remove each result of the span whole, with any rows that no run owns."""

    def column_name(self, name: str) -> str:
        """The name under which a new column is stored."""
        return name

    def inspect(self) -> None:
        """Learn the tables' columns. Refuse a newer format, and tables that are someone else's."""
        self._learn_columns()
        version = self.catalog.get("runs", {}).get("format_version")
        if version is not None and version.kind == "integer":
            self._check_version(self._newest_format())
        for table in CORE_TABLES:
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
        """The stored rows of runs that have the same by columns."""
        kinds = runs[0].kinds(table)
        nothing = pl.DataFrame(schema=polars_types(kinds))
        filled = [run for run in runs if run.count(table) or table != "effects"]
        if not filled:
            return nothing
        if self._absent(table, kinds):
            self._learn_columns()  # the run may be newer than the last look
            if table not in self.catalog:
                raise WarehouseError(f"{self._label(table)} is missing, or hidden from this role.")
            if self._absent(table, kinds):
                return nothing
        return _typed(self._select(table, [self._stored_name(table, name) for name in kinds], filled), kinds)

    def prepare(self, tables: Tables) -> list[str]:
        """Add the tables and columns that a write needs.

        A writer may lack the right to add what release 0.1 did not have. It then goes on without, and
        gets back warnings that say what the owner must do.
        """
        wanted = {table: kinds_of(frame) for table, frame in tables.items()}
        core = {table: wanted[table] for table in CORE_TABLES}
        obstacle = None
        # Every table is checked before the first is changed, so that a refusal changes nothing.
        for table, kinds in core.items():
            self._absent(table, required_kinds(table) if table == "runs" else kinds)
        if "runs" in self.catalog:  # first, as readers lock it first
            obstacle = self.refusal(partial(self._add, "runs", core.pop("runs")))
        for table, kinds in core.items():
            self._add(table, kinds)
        obstacle = obstacle or self.refusal(lambda: self._prepare_effects(wanted["effects"]))
        self.holds_effects = obstacle is None
        if obstacle is None:
            return []
        self._learn_columns()
        is_foreign = "effects" in self.catalog and self._misfit("effects")
        remedy = "" if is_foreign else f"\n{self._remedy(wanted)}"
        return [f"effects_not_stored: the result was written without its effects. {obstacle}{remedy}"]

    def replace(self, key: Key, tables: Tables, seen: Sequence[StoredRun]) -> Sequence[StoredRun]:
        """Give the rows a write id, and put them in the place of the key's old ones: all or nothing.

        `seen` holds the run that the writer found under the key, if any. Where no lock keeps writers apart,
        the runs that were there just after the commit are returned.
        """
        kept = {table: tables[table] for table in self._changeable()}
        kept["runs"] = tables["runs"].select(list(self._run_kinds()))
        renamed = {
            table: frame.rename({name: self._stored_name(table, name) for name in frame.columns})
            for table, frame in kept.items()
        }
        return self._replace(key, renamed, seen)

    def erase(self, span: Span) -> str | None:
        """Delete results. If their rows of the effects table had to stay, say why."""
        hidden = f"{self._label('effects')} is missing, or hidden from this role."
        obstacle = self.refusal(self._check_effects) if "effects" in self.catalog else hidden
        self.holds_effects = obstacle is None
        self._erase(span)
        return obstacle

    def _changeable(self) -> list[str]:
        """The tables that a write or a deletion changes, in the order of writing."""
        return [t for t in TABLES if t in self.catalog and (t != "effects" or self.holds_effects)]

    def _prepare_effects(self, kinds: Mapping[str, Kind]) -> None:
        self._check_ours("effects")
        self._add("effects", kinds)
        self._check_effects()

    def _check_effects(self) -> None:
        """Raise unless this writer may change the rows of the effects table."""
        self._check_ours("effects")

    def _add(self, table: str, kinds: Mapping[str, Kind]) -> None:
        if absent := self._absent(table, kinds):
            self._extend(table, {self.column_name(name): kind for name, kind in absent.items()})
            self._learn_columns()
        # Of rivals that add a column in different types, the loser stops here, before the next table.
        if self._absent(table, kinds):
            raise UnavailableError(f"{self._label(table)} was changed during the write. Try again.")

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

    def _run_kinds(self) -> Mapping[str, Kind]:
        """The columns of `runs` that this warehouse has."""
        columns, every = self.catalog["runs"], fixed_kinds("runs")
        upgraded = all(name in columns and columns[name].kind == every[name] for name in ADDED_TO_RUNS.names)
        return every if upgraded else required_kinds("runs")

    def _all_runs(self, span: Span) -> list[StoredRun]:
        if "runs" not in self.catalog:
            return []
        kinds = self._run_kinds()
        frame = _typed(self._select_runs([self._stored_name("runs", name) for name in kinds], span), kinds)
        if kinds != fixed_kinds("runs"):
            # Another writer may just have added the columns. Its run must not be read without its effects.
            self._learn_columns()
            if kinds != self._run_kinds():
                return self._all_runs(span)
        self._check_version(max(frame.get_column("format_version").drop_nulls(), default=None))
        rows = frame.drop_nulls(["evaluation", "as_of"]).iter_rows(named=True)
        return [StoredRun(dict.fromkeys(ADDED_TO_RUNS.names) | row) for row in rows]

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

    def _misfit(self, table: str) -> str | None:
        """The first sign that an existing table is not ours."""
        for name, kind in required_kinds(table).items():
            column = self.catalog[table].get(name)
            if column is None or column.kind != kind:
                return f"it has no {kind} column {name!r}"
        return None

    def _check_ours(self, table: str) -> None:
        if table in self.catalog and (sign := self._misfit(table)):
            raise self._foreign(table, sign)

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
