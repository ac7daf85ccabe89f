"""What Delta and Parquet share: replacing a result with neither a transaction nor a lock.

A write adds its rows under a new write id, and commits by adding its `runs` row last. Of the committed
ids of a key, the highest is the result. Rows with a lower id can never become the result again, so any
writer may remove them; rows with a higher id may belong to a writer that is still at work.
"""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from friedman_ops.connections.failures import translated
from friedman_ops.connections.uris import is_secret
from friedman_ops.errors import OptionError
from friedman_ops.results.schemas import RESULT_SCHEMAS
from friedman_ops.storage import Location
from friedman_ops.warehouses.base import TableNames, Warehouse
from friedman_ops.warehouses.runs import Key, Tables
from friedman_ops.warehouses.stored_format import TABLES, checked_write_id, next_write_id, portable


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
    def _append(self, table: str, key: Key, write_id: str, frame: pl.DataFrame) -> None:
        """Add all of the rows, or none."""

    @abstractmethod
    def _write_ids(self, table: str, key: Key) -> Collection[str]:
        """Of every write that left something for the key, committed or not."""

    @abstractmethod
    def _remove(self, table: str, key: Key, write_ids: Collection[str]) -> None: ...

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
        options = self.target.location.storage_options or {}
        secrets = [value for key, value in options.items() if is_secret(key)]
        with translated(f"{'write to' if writing else 'read'} {self.target}", secrets, self._is_outage):
            self.inspect()
            yield self

    def _replace(self, key: Key, tables: Tables) -> None:
        taken = [write_id for table in TABLES for write_id in self._write_ids(table, key)]
        write_id = next_write_id(map(checked_write_id, taken))
        tables = self._stamped(tables, write_id)
        try:
            for table in RESULT_SCHEMAS:
                if tables[table].height:
                    self._append(table, key, write_id, tables[table])
        except Exception:
            for table in RESULT_SCHEMAS:
                with suppress(Exception):  # the first error is the one to report, and a retry sweeps
                    self._remove(table, key, [write_id])
            raise
        self._append("runs", key, write_id, tables["runs"])
        self._sweep(key, write_id)

    def _sweep(self, key: Key, committed: str) -> None:
        current = max([committed, *(run.write_id for run in self._all_runs(key.evaluation, key.as_of))])
        for table in ("runs", *RESULT_SCHEMAS):  # no run may outlive its rows
            if older := [write_id for write_id in self._write_ids(table, key) if write_id < current]:
                self._remove(table, key, [checked_write_id(write_id) for write_id in older])

    def _folder(self, table: str) -> Location:
        return self.target.location / portable(self.schema or "", "-") / portable(self.prefix + table, "-")
