"""What Delta and Parquet share: replacing a result with neither a transaction nor a lock.

A write adds its rows under a new write id, and commits by adding its `runs` row last. Of the committed
ids of a key, the highest is the result. Rows with a lower id can never become the result again, so any
writer may remove them; rows with a higher id may belong to a writer that is still at work.
A deletion commits by removing the `runs` row first.
"""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple, Self

import polars as pl

from friedman_ops.connections.failures import translated
from friedman_ops.errors import OptionError, UnavailableError
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.runtime.secrets import is_secret
from friedman_ops.storage import Location
from friedman_ops.warehouses.base import TableNames, Warehouse
from friedman_ops.warehouses.columns import ByKinds, Column, Place
from friedman_ops.warehouses.records import Key, Span, StoredRun, Tables
from friedman_ops.warehouses.stored_format import (
    ADDED_TABLES,
    ESSENTIAL_TABLES,
    TABLES,
    next_write_id,
    portable,
)


class Write(NamedTuple):
    """One write of an evaluation, committed or not. Writes sort from the oldest to the newest."""

    as_of: datetime
    id: str


@dataclass(frozen=True)
class Folder:
    """A `delta+` or `parquet+` URI, with the credentials of its store."""

    format: str
    location: Location

    @classmethod
    def from_uri(cls, uri: str, storage_options: Mapping[str, Any] | None = None) -> Self:
        format_, plus, path = uri.partition("+")
        if not plus or not format_.isalpha():
            raise OptionError("Write delta+ or parquet+ before the path or URL, as in delta+s3://bucket/ab.")
        return cls(format_.lower(), Location(path, storage_options))

    def __str__(self) -> str:
        return f"{self.format}+{self.location}"


class FolderWarehouse(Warehouse):
    target: Folder

    @abstractmethod
    def _columns(self, table: str) -> list[Column]:
        """Empty if there is no such table. A folder with other contents is refused."""

    @abstractmethod
    def _add_columns(self, table: str, columns: Sequence[Place]) -> None:
        """Add those that the table lacks, creating it if need be. A rival may be doing the same."""

    @abstractmethod
    def _append(self, table: str, key: Key, write_id: str, frame: pl.DataFrame) -> None:
        """Add all of the rows, or none."""

    @abstractmethod
    def _writes(self, table: str, span: Span) -> set[Write]:
        """Every write that left something in the span, which is of one evaluation."""

    @abstractmethod
    def _remove(self, table: str, evaluation: str, writes: Collection[Write]) -> None:
        """Remove the rows of these writes: all at once, or the oldest write first."""

    @abstractmethod
    def _tidy(self, evaluation: str) -> None:
        """Keep the number of requests that later calls need from growing with the number of runs."""

    def _is_outage(self, error: Exception) -> bool:
        return isinstance(error, ConnectionError | TimeoutError)

    def table_names(self) -> TableNames:
        paths = {table: str(self._folder(table)) for table in TABLES}
        if self.target.location.is_local:
            return TableNames("file", paths)
        bucket = "/".join(paths["runs"].split("/")[:3])
        return TableNames(bucket, {table: path[len(bucket) + 1 :] for table, path in paths.items()})

    @contextmanager
    def opened(self, *, writing: bool) -> Iterator[Self]:
        self._action = "write to" if writing else "read"
        with self.guarded():
            self.inspect()
            yield self

    def guarded(self) -> AbstractContextManager[object]:
        options = self.target.location.storage_options or {}
        secrets = [value for key, value in options.items() if is_secret(key)]
        return translated(f"{self._action} {self.target}", secrets, self._is_outage)

    def _describe(self) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}

        def look_at(table: str) -> None:
            found[table] = self._columns(table)

        for table in ESSENTIAL_TABLES:
            look_at(table)
        for table in ADDED_TABLES:  # its folder may be someone else's, or closed to this role
            self.refusal(partial(look_at, table))
        return {table: columns for table, columns in found.items() if columns}

    def _extend(self, table: str, columns: Sequence[Place]) -> None:
        if table not in self.catalog:
            self._columns(table)  # refuses a folder that is someone else's, or closed to this writer
        self._add_columns(table, columns)

    def _remedy(self, tables: Sequence[str], by: ByKinds) -> str:
        return " ".join(
            f"Let this writer list, read, write and delete in {self._folder(table)}, a folder of its own."
            for table in tables
        )

    def _replace(self, key: Key, tables: Tables, seen: Sequence[StoredRun]) -> Sequence[StoredRun]:
        taken = [write.id for table in tables for write in self._writes(table, Span.of(key))]
        write = Write(key.as_of, next_write_id(taken))
        tables = self._stamped(tables, write.id)
        filled = [table for table, frame in tables.items() if frame.height and table != "runs"]
        try:
            for table in filled:
                checkpoint()
                self._append(table, key, write.id, tables[table])
        except Exception:
            for table in filled:
                with suppress(Exception):  # the first error is the one to report, and a retry sweeps
                    self._remove(table, key.evaluation, [write])
            raise
        checkpoint()
        self._append("runs", key, write.id, tables["runs"])
        return self._sweep(key, write, filled)

    def _sweep(self, key: Key, committed: Write, filled: Sequence[str]) -> Sequence[StoredRun]:
        """After the commit, remove what the key's highest write has superseded, which may be this write."""
        # The rows are listed before the runs, so a rival that has taken these rows is among the runs.
        present = self._present(Span.of(key))
        found = self._all_runs(Span.of(key))
        current = max([committed.id, *(run.write_id for run in found)])
        if current == committed.id and not all(committed in present[table] for table in filled):
            self._remove("runs", key.evaluation, [committed])
            raise UnavailableError(f"The result of {key} was deleted while it was being written. Try again.")
        present["runs"] |= {Write(key.as_of, run.write_id) for run in found}
        self._discard(key.evaluation, {t: {w for w in ws if w.id < current} for t, ws in present.items()})
        return found

    def _erase(self, span: Span) -> None:
        evaluation, present = str(span.evaluation), self._present(span)
        checkpoint()
        self._discard(evaluation, present)
        # A writer that was at work may since have committed rows that are now gone.
        if late := self._writes("runs", span) & set[Write]().union(*present.values()):
            self._discard(evaluation, {"runs": late})

    def _present(self, span: Span) -> dict[str, set[Write]]:
        """With `runs` first, as no run may outlive its rows."""
        return {table: self._writes(table, span) for table in reversed(self._changeable())}

    def _discard(self, evaluation: str, doomed: Mapping[str, Collection[Write]]) -> None:
        for table, writes in doomed.items():
            if writes:
                self._remove(table, evaluation, writes)
        with suppress(Exception):  # the work is done, and the next writer tidies too
            self._tidy(evaluation)

    def _folder(self, table: str) -> Location:
        return self.target.location / portable(self.schema or "", "-") / portable(self.prefix + table, "-")
