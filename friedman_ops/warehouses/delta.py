"""Delta Lake tables, through delta-rs."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import datetime
from itertools import count
from typing import Any

import polars as pl
import pyarrow as pa

from friedman_ops.connections.failures import patiently
from friedman_ops.errors import OptionError, import_extra
from friedman_ops.warehouses.base import Column
from friedman_ops.warehouses.folders import FolderWarehouse
from friedman_ops.warehouses.runs import Key, StoredRun
from friedman_ops.warehouses.stored_format import TABLES, Kind, fixed_kinds, portable, written_by

_TYPES: dict[Kind, str] = {
    "text": "string",
    "integer": "long",
    "real": "double",
    "boolean": "boolean",
    "date": "date",
    "timestamp": "timestamp_ntz",
    "timestamptz": "timestamp",
}
_OUTAGE = re.compile(r"error sending request|timed out|\b(429|5\d\d) [A-Z]|after \d+ retries")
_UNSAFE_IN_PATH = re.compile(r"%[0-9A-Fa-f]{2}|[\[\]^|]")
_RACE = re.compile("already exists|concurrent|failed to commit", re.IGNORECASE)


class DeltaWarehouse(FolderWarehouse):
    @property
    def _api(self) -> Any:
        return import_extra("deltalake", "delta")

    def column_name(self, name: str) -> str:
        """Spark reads other names only from tables with column mapping."""
        return portable(name)

    def _describe(self) -> dict[str, list[Column]]:
        if sign := _UNSAFE_IN_PATH.search(str(self.target.location)):
            raise OptionError(f"delta-rs misreads {sign[0]!r} in a path. Choose another than {self.target}.")
        kinds = {type_: kind for kind, type_ in _TYPES.items()}
        found = {}
        for table in TABLES:
            # Listed first: a rival's log comes before its rows, so those cannot look foreign.
            folders, files = self._folder(table).children()
            try:
                fields = self._open(table).schema().fields
            except self._api.exceptions.TableNotFoundError:
                if any(name[:1] not in "._" for name in (*folders, *(file.name for file in files))):
                    raise self._foreign(table, "it is not a Delta table") from None
                continue
            found[table] = [Column(f.name, kinds.get(f.type.type, f.type.type.upper())) for f in fields]
        return found

    def _newest_format(self) -> int | None:
        version: int | None = self._query("runs", "SELECT max(format_version) FROM stored").item()
        return version

    def _extend(self, table: str, kinds: Mapping[str, Kind]) -> None:
        fields = [self._api.Field(name, _TYPES[kind]) for name, kind in kinds.items()]

        def attempt() -> None:
            try:
                stored = self._open(table)
            except self._api.exceptions.TableNotFoundError:
                folder, schema = self._folder(table), self._api.Schema(fields)
                # If it retried, delta-rs would commit this CREATE over a rival's, and drop its columns.
                once = self._api.CommitProperties(max_commit_retries=0)
                self._api.DeltaTable.create(
                    str(folder), schema, storage_options=folder.storage_options, commit_properties=once
                )
                stored = self._open(table)
            present = {field.name.lower() for field in stored.schema().fields}
            if added := [field for field in fields if field.name.lower() not in present]:
                stored.alter.add_columns(added)

        self._commit(attempt)

    def _select_runs(self, evaluation: str | None, as_of: datetime | None) -> pl.DataFrame:
        names = [self._stored_name("runs", name) for name in fixed_kinds("runs")]
        return self._query("runs", f"SELECT {_list(names)} FROM stored WHERE {_matching(evaluation, as_of)}")

    def _select(self, table: str, names: Sequence[str], runs: Sequence[StoredRun]) -> pl.DataFrame:
        chosen = written_by(run.write_id for run in runs)
        return self._query(table, f"SELECT {_list(names)} FROM stored WHERE {chosen}")

    def _append(self, table: str, key: Key, write_id: str, frame: pl.DataFrame) -> None:
        rows = frame.to_arrow()
        tries = count()

        def attempt() -> None:
            # An error can also come after the commit, from a checkpoint, and a repeat would double the rows.
            if next(tries) == 0 or write_id not in self._write_ids(table, key):
                # "merge" fills the columns of other evaluations, and those that users added, with nulls.
                self._api.write_deltalake(self._open(table), rows, mode="append", schema_mode="merge")

        self._commit(attempt)

    def _write_ids(self, table: str, key: Key) -> Collection[str]:
        sql = f"SELECT DISTINCT write_id FROM stored WHERE {_matching(key.evaluation, key.as_of)}"
        return self._query(table, sql).to_series().to_list()

    def _remove(self, table: str, key: Key, write_ids: Collection[str]) -> None:
        self._commit(lambda: self._open(table).delete(written_by(write_ids)))

    def _is_outage(self, error: Exception) -> bool:
        return self._lost_race(error) or _OUTAGE.search(str(error)) is not None or super()._is_outage(error)

    def _commit(self, attempt: Callable[[], object]) -> None:
        patiently(attempt, self._lost_race)

    def _lost_race(self, error: Exception) -> bool:
        return isinstance(error, self._api.exceptions.DeltaError) and _RACE.search(str(error)) is not None

    def _open(self, table: str) -> Any:
        folder = self._folder(table)
        if not (folder / "_delta_log").children()[1]:  # opening a local table would create its folder
            raise self._api.exceptions.TableNotFoundError(f"{folder} has no Delta log")
        return self._api.DeltaTable(str(folder), storage_options=folder.storage_options)

    def _query(self, table: str, sql: str) -> pl.DataFrame:
        rows = self._api.QueryBuilder().register("stored", self._open(table)).execute(sql).read_all()
        return pl.DataFrame(pa.table(rows))


def _matching(evaluation: str | None, as_of: datetime | None) -> str:
    """The query engine of delta-rs takes no parameters. In its literals only the quote is special."""
    tests = ["TRUE"]
    if evaluation is not None:
        tests.append("evaluation = '{}'".format(evaluation.replace("'", "''")))
    if as_of is not None:
        tests.append(f"""as_of = arrow_cast('{as_of.isoformat()}', 'Timestamp(Microsecond, Some("UTC"))')""")
    return " AND ".join(tests)


def _list(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
