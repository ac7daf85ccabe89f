"""Delta Lake tables, through delta-rs."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from friedman_ops.connections.failures import patiently
from friedman_ops.errors import OptionError, import_extra
from friedman_ops.runtime.interrupts import interruptibly
from friedman_ops.warehouses.columns import Column, Place
from friedman_ops.warehouses.folders import FolderWarehouse, Write
from friedman_ops.warehouses.records import Key, Span, StoredRun
from friedman_ops.warehouses.stored_format import Kind, portable

_TYPES: dict[Kind, str] = {
    "text": "string",
    "integer": "long",
    "real": "double",
    "boolean": "boolean",
    "date": "date",
    "timestamp": "timestamp_ntz",
    "timestamptz": "timestamp",
}
# delta-rs tells an outage from a refusal, and a lost race from other failures, only in its messages.
_OUTAGE = re.compile(r"error sending request|timed out|\b(429|5\d\d) [A-Z]|after \d+ retries")
_RACE = re.compile("already exists|concurrent|failed to commit", re.IGNORECASE)
_UNSAFE_IN_PATH = re.compile(r"%[0-9A-Fa-f]{2}|[\[\]^|]")
# Opening a table reads each commit since its last checkpoint, and finding a run each file of `runs`.
_CHECKPOINTS = {"delta.checkpointInterval": "10"}
_MAX_RUN_FILES = 10


class DeltaWarehouse(FolderWarehouse):
    @property
    def _api(self) -> Any:
        return import_extra("deltalake", "delta")

    @cached_property
    def _opened(self) -> dict[str, Any]:
        """The tables that `_open` has opened."""
        return {}

    def column_name(self, name: str) -> str:
        """Spark reads other names only from tables with column mapping."""
        return portable(name)

    def _columns(self, table: str) -> list[Column]:
        if sign := _UNSAFE_IN_PATH.search(str(self.target.location)):
            raise OptionError(f"delta-rs misreads {sign[0]!r} in a path. Choose another than {self.target}.")
        if table not in self._opened and not self._has_log(table):
            folders, files = self._folder(table).children()
            # Asked again: a rival's log comes before its rows, so those cannot look foreign.
            if not self._has_log(table):
                if any(name[:1] not in "._" for name in (*folders, *(file.name for file in files))):
                    raise self._foreign(table, "it is not a Delta table")
                return []
        try:
            fields = self._open(table).schema().fields
        except self._api.exceptions.TableNotFoundError:  # its first commit is not whole
            return []
        kinds = {type_: kind for kind, type_ in _TYPES.items()}
        return [
            Column(one.name, kinds.get(one.type.type, one.type.type.upper()), one.metadata.get("comment"))
            for one in fields
        ]

    def _newest_format(self) -> int | None:
        version: int | None = self._query("runs", "SELECT max(format_version) FROM stored").item()
        return version

    def _add_columns(self, table: str, columns: Sequence[Place]) -> None:
        fields = [
            self._api.Field(place.name, _TYPES[place.kind], metadata=_noting(place.description))
            for place in columns
        ]

        def attempt() -> None:
            try:
                stored = self._open(table)
            except self._api.exceptions.TableNotFoundError:
                folder, schema = self._folder(table), self._api.Schema(fields)
                if folder.is_local:  # where deltalake 1.1 cannot make the folder, it panics
                    Path(str(folder)).mkdir(parents=True, exist_ok=True)
                # If it retried, delta-rs would commit this CREATE over a rival's, and drop its columns.
                once = self._api.CommitProperties(max_commit_retries=0)
                self._api.DeltaTable.create(
                    str(folder),
                    schema,
                    configuration=_CHECKPOINTS,
                    storage_options=folder.storage_options,
                    commit_properties=once,
                )
                stored = self._open(table)
            present = {field.name.lower() for field in stored.schema().fields}
            if added := [field for field in fields if field.name.lower() not in present]:
                stored.alter.add_columns(added)

        self._commit(attempt)

    def _comment(self, table: str, comments: Mapping[str, str]) -> None:
        """Adding a column that is there merges its metadata, so one commit does for them all."""
        stored = self._open(table)
        fields = [
            self._api.Field(one.name, one.type, one.nullable, one.metadata | _noting(comments[one.name]))
            for one in stored.schema().fields
            if one.name in comments and not one.metadata.get("comment")
        ]
        if fields:
            stored.alter.add_columns(fields)

    def _select_runs(self, names: Sequence[str], span: Span) -> pl.DataFrame:
        return self._query("runs", f"SELECT {_list(names)} FROM stored WHERE {_matching(span)}")

    def _select(self, table: str, columns: Sequence[Place], runs: Sequence[StoredRun]) -> pl.DataFrame:
        names, times = [place.name for place in columns], [run.key.as_of for run in runs]
        chosen = _made_by(runs[0].key.evaluation, [run.write_id for run in runs])
        # The ids alone would do, but the times let delta-rs pass over the files of other runs.
        period = f"as_of >= {_instant(min(times))} AND as_of <= {_instant(max(times))}"
        return self._query(table, f"SELECT {_list(names)} FROM stored WHERE {chosen} AND {period}")

    def _append(self, table: str, key: Key, write_id: str, frame: pl.DataFrame) -> None:
        rows = frame.to_arrow()
        tries = count()

        def attempt() -> None:
            # An error can also come after the commit, from a checkpoint, and a repeat would double the rows.
            if next(tries) == 0 or Write(key.as_of, write_id) not in self._writes(table, Span.of(key)):
                stored = self._open(table)
                self._api.write_deltalake(stored, _padded(rows, stored), mode="append", schema_mode="merge")

        # Rows without a run are no result, so only the commit of the run must never be left running.
        self._commit(attempt if table == "runs" else lambda: interruptibly(attempt))

    def _writes(self, table: str, span: Span) -> set[Write]:
        found = self._query(table, f"SELECT DISTINCT as_of, write_id FROM stored WHERE {_matching(span)}")
        return {Write(as_of.astimezone(UTC), write_id) for as_of, write_id in found.drop_nulls().rows()}

    def _remove(self, table: str, evaluation: str, writes: Collection[Write]) -> None:
        # No times here: before 1.4, a deletion takes no arrow_cast, and a plain time overflows after 2262.
        self._commit(lambda: self._open(table).delete(_made_by(evaluation, [write.id for write in writes])))

    def _tidy(self, evaluation: str) -> None:
        for table in self._changeable():
            if not _CHECKPOINTS.keys() <= self._opened[table].metadata().configuration.keys():
                self._open(table).alter.set_table_properties(_CHECKPOINTS)
                self._open(table).create_checkpoint()
        if len(self._opened["runs"].file_uris()) > _MAX_RUN_FILES:
            self._open("runs").optimize.compact()

    def _is_outage(self, error: Exception) -> bool:
        return self._lost_race(error) or _OUTAGE.search(str(error)) is not None or super()._is_outage(error)

    def _commit(self, attempt: Callable[[], object]) -> None:
        patiently(attempt, self._lost_race)

    def _lost_race(self, error: Exception) -> bool:
        return isinstance(error, self._api.exceptions.DeltaError) and _RACE.search(str(error)) is not None

    def _has_log(self, table: str) -> bool:
        return bool((self._folder(table) / "_delta_log").children()[1])

    def _open(self, table: str) -> Any:
        """The table's newest version. Its log is read once, and from then on only what is new in it."""
        folder = self._folder(table)
        if table in self._opened:
            self._opened[table].update_incremental()
        elif folder.is_local and not self._has_log(table):  # opening it would create its folder
            raise self._api.exceptions.TableNotFoundError(f"{folder} has no Delta log")
        else:
            self._opened[table] = self._api.DeltaTable(str(folder), storage_options=folder.storage_options)
        return self._opened[table]

    def _query(self, table: str, sql: str) -> pl.DataFrame:
        engine = self._api.QueryBuilder().register("stored", self._open(table))
        return pl.DataFrame(pa.table(interruptibly(lambda: engine.execute(sql).read_all())))


def _padded(rows: pa.Table, stored: Any) -> pa.Table:
    """With nulls in the table's other columns. Left to fill them, deltalake 1.1 drops every comment."""
    for field in pa.schema(stored.schema().to_arrow()):
        if field.nullable and field.name not in rows.column_names:
            rows = rows.append_column(field, pa.nulls(len(rows), field.type))
    return rows


def _noting(comment: str | None) -> dict[str, str]:
    """A column's metadata, with the comment where Spark and Trino look for it."""
    return {"comment": comment} if comment else {}


def _matching(span: Span) -> str:
    tests = ["TRUE"]
    if span.evaluation is not None:
        tests.append(f"evaluation = {_text(span.evaluation)}")
    if span.as_of is not None:
        tests.append(f"as_of = {_instant(span.as_of)}")
    if span.before is not None:
        tests.append(f"as_of < {_instant(span.before)}")
    return " AND ".join(tests)


def _made_by(evaluation: str, write_ids: Iterable[str]) -> str:
    return f"evaluation = {_text(evaluation)} AND write_id IN ({', '.join(map(_text, write_ids))})"


def _text(value: str) -> str:
    """The query engine of delta-rs takes no parameters. In its literals only the quote is special."""
    return "'{}'".format(value.replace("'", "''"))


def _instant(moment: datetime) -> str:
    return f"""arrow_cast('{moment.isoformat()}', 'Timestamp(Microsecond, Some("UTC"))')"""


def _list(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
