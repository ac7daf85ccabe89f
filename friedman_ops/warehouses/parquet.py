"""Plain Parquet files.

<table>/_schema/<number>.json                             the format version and the columns' kinds
<table>/<evaluation>/<as_of>/<write_id>/rows.parquet      the rows of one write
<runs>/_index/<evaluation>                                a copy of the evaluation's runs, to save requests
"""

import hashlib
import io
import json
import re
import shutil
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import polars as pl

from friedman_ops.connections.failures import patiently
from friedman_ops.errors import WarehouseError
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.runtime.threads import REQUESTS_AT_ONCE, each
from friedman_ops.storage import Location
from friedman_ops.storage.entry import Entry
from friedman_ops.tables.schemas import FORMAT_VERSION
from friedman_ops.warehouses.columns import Column, Place
from friedman_ops.warehouses.folders import FolderWarehouse, Write
from friedman_ops.warehouses.records import Key, Span, StoredRun
from friedman_ops.warehouses.stored_format import DTYPES, fixed_kinds, polars_types

_FILE = "rows.parquet"
_SCHEMA = "_schema"
_INDEX = "_index"
_TIME = "%Y%m%dT%H%M%S.%fZ"
_RUN_FILE = re.compile(rf"/([^/]+)/([0-9]+T[0-9]{{6}}\.[0-9]{{6}}Z)/([^/._][^/]*)/{re.escape(_FILE)}$")


class ParquetWarehouse(FolderWarehouse):
    def _columns(self, table: str) -> list[Column]:
        number, columns = self._schema(table)
        if not number:
            folders, files = self._folder(table).children()
            content = [name for name in (*folders, *(file.name for file in files)) if name[:1] not in "._"]
            # Asked again: a rival's schema file comes before its rows, so those cannot look foreign.
            number, columns = self._schema(table)
            if not number and (content or "_delta_log" in folders):
                raise self._foreign(table, f"it has no {_SCHEMA} folder")
        return [Column(name, kind) for name, kind in columns.items()]

    def _schema(self, table: str) -> tuple[int, dict[str, str]]:
        """The number of the table's newest schema file, or 0, and its columns."""
        folder = self._folder(table) / _SCHEMA
        names = [entry.name for entry in folder.list() if re.fullmatch(r"[0-9]{6}\.json", entry.name)]
        if not names:
            return 0, {}
        document = json.loads((folder / max(names)).read_bytes())
        self._check_version(document["format_version"])
        return int(max(names)[:6]), document["columns"]

    def _newest_format(self) -> None:
        """The schema files have told already, which spares reading every run."""

    def _add_columns(self, table: str, columns: Sequence[Place]) -> None:
        def attempt() -> None:
            number, kinds = self._schema(table)
            present = {name.lower() for name in kinds}
            if added := {place.name: place.kind for place in columns if place.key not in present}:
                document = json.dumps({"format_version": FORMAT_VERSION, "columns": kinds | added}, indent=2)
                (self._folder(table) / _SCHEMA / f"{number + 1:06d}.json").create_bytes(document.encode())

        patiently(attempt, lambda error: isinstance(error, FileExistsError))

    def _comment(self, table: str, comments: Mapping[str, str]) -> None:
        """Plain files have no catalog to keep comments in."""

    def _select_runs(self, names: Sequence[str], span: Span) -> pl.DataFrame:
        return patiently(partial(self._run_rows, span), _has_gone).select(names)

    def _run_rows(self, span: Span) -> pl.DataFrame:
        """The rows of `runs`, each with the `file` that it is from.

        The listing alone says which runs there are. The index only saves reading the files that it has.
        """
        folder = self._place("runs", span.evaluation, span.as_of)
        # A listing is no snapshot: during a rerun, one alone can miss both the new run and the old.
        listed = {entry.path: entry for _ in range(2) for entry in folder.list()}
        by_evaluation = defaultdict(list)
        for entry in listed.values():
            if (parts := _RUN_FILE.search(entry.path)) and span.covers(_time(parts[2])):
                by_evaluation[parts[1]].append(entry)
        frames = [_no_runs()]
        for slug, entries in by_evaluation.items():
            indexed = _no_runs() if span.as_of else self._indexed(slug)
            known = set(indexed.get_column("file"))
            fresh = each(
                self._run_row, [entry for entry in entries if _identity(entry) not in known], REQUESTS_AT_ONCE
            )
            rows = pl.concat([indexed.filter(pl.col("file").is_in([*map(_identity, entries)])), *fresh])
            name = span.evaluation or next(iter(rows.get_column("evaluation").drop_nulls()), None)
            frames.append(rows.with_columns(pl.col("evaluation").fill_null(pl.lit(name, pl.String))))
        return pl.concat(frames)

    def _run_row(self, entry: Entry) -> pl.DataFrame:
        """A damaged file gives what its path tells, so that an older run does not pass for the latest."""
        try:
            row = pl.read_parquet(io.BytesIO(self._folder("runs").at(entry.path).read_bytes()))
        except pl.exceptions.PolarsError:
            as_of, write_id = entry.path.split("/")[-3:-1]
            row = pl.DataFrame({"as_of": [_time(as_of)], "write_id": [write_id]})
        return _as_runs(row.with_columns(file=pl.lit(_identity(entry))))

    def _indexed(self, slug: str) -> pl.DataFrame:
        with suppress(FileNotFoundError, pl.exceptions.PolarsError):
            index = pl.read_parquet(io.BytesIO((self._folder("runs") / _INDEX / slug).read_bytes()))
            # An earlier release copies only the columns that it knows, though the runs' files may have more.
            if fixed_kinds("runs").keys() <= set(index.columns):
                return _as_runs(index)
        return _no_runs()

    def _tidy(self, evaluation: str) -> None:
        index = self._folder("runs") / _INDEX / _slug(evaluation)
        rows = self._run_rows(Span(evaluation))
        if rows.is_empty():
            index.delete()
        else:
            index.write_bytes(_as_bytes(rows))

    def _select(self, table: str, columns: Sequence[Place], runs: Sequence[StoredRun]) -> pl.DataFrame:
        def read(run: StoredRun) -> pl.DataFrame:
            file = self._place(table, run.key.evaluation, run.key.as_of) / run.write_id / _FILE
            try:
                frame = pl.read_parquet(io.BytesIO(file.read_bytes()))
                # A file keeps the columns that it was written with, whatever the table has gained since.
                frame = frame.with_columns(
                    pl.lit(None, DTYPES[place.kind]).alias(place.name)
                    for place in columns
                    if place.is_optional and place.name not in frame
                )
                return pl.DataFrame([frame.get_column(place.name) for place in columns])
            except FileNotFoundError:
                return nothing  # the caller counts the rows, and finds out whether a rerun took them
            except pl.exceptions.PolarsError as error:
                raise WarehouseError(f"{file} is damaged ({error}). Write that result again.") from None

        nothing = pl.DataFrame(schema={place.name: pl.Null for place in columns})
        frames = each(read, [run for run in runs if run.count(table)], REQUESTS_AT_ONCE)
        return pl.concat([frame for frame in frames if frame.height] or [nothing])

    def _append(self, table: str, key: Key, write_id: str, frame: pl.DataFrame) -> None:
        file = self._place(table, key.evaluation, key.as_of) / write_id / _FILE
        # A rival that has already won may sweep the folder away in the middle.
        patiently(partial(file.write_bytes, _as_bytes(frame)), _has_gone)

    def _writes(self, table: str, span: Span) -> set[Write]:
        """Folders count even without a file, since a killed writer may have left a half-written one."""
        times = [span.as_of] if span.as_of else []
        for name in [] if span.as_of else self._place(table, span.evaluation, None).children()[0]:
            with suppress(ValueError):
                times.append(_time(name))
        return {
            Write(as_of, name)
            for as_of in filter(span.covers, times)
            for name in self._place(table, span.evaluation, as_of).children()[0]
            if name[:1] not in "._"
        }

    def _remove(self, table: str, evaluation: str, writes: Collection[Write]) -> None:
        for write in sorted(writes):
            checkpoint()
            folder = self._place(table, evaluation, write.as_of) / write.id
            (folder / _FILE).delete()
            if folder.is_local:
                shutil.rmtree(str(folder), ignore_errors=True)
                with suppress(OSError):  # it holds another write
                    Path(str(folder.parent)).rmdir()

    def _place(self, table: str, evaluation: str | None, as_of: datetime | None) -> Location:
        if evaluation is None:
            return self._folder(table)
        folder = self._folder(table) / _slug(evaluation)
        return folder if as_of is None else folder / as_of.strftime(_TIME)


def _slug(evaluation: str) -> str:
    """The hash keeps names apart whatever their length, case or script; the rest is for people."""
    readable = re.sub("[^a-z0-9]+", "-", evaluation.lower()).strip("-")[:40] or "evaluation"
    return f"{readable}-{hashlib.sha256(evaluation.encode()).hexdigest()[:16]}"


def _time(folder: str) -> datetime:
    # On some systems strftime writes a year before 1000 without its leading zeros.
    return datetime.strptime(folder.zfill(len("20260131T000000.000000Z")), _TIME).replace(tzinfo=UTC)


def _identity(entry: Entry) -> str:
    """It changes when the file does."""
    return "/".join([*entry.path.split("/")[-3:-1], entry.version])


def _as_runs(rows: pl.DataFrame) -> pl.DataFrame:
    """With exactly the columns of the index. Another release may have written fewer, or more."""
    return rows.select(
        (pl.col(name) if name in rows else pl.lit(None)).cast(dtype, strict=False).alias(name)
        for name, dtype in _no_runs().schema.items()
    )


def _no_runs() -> pl.DataFrame:
    """An empty index: the columns of `runs`, and the `file` that each row is from."""
    return pl.DataFrame(schema=polars_types({**fixed_kinds("runs"), "file": "text"}))


def _as_bytes(frame: pl.DataFrame) -> bytes:
    data = io.BytesIO()
    frame.write_parquet(data)
    return data.getvalue()


def _has_gone(error: Exception) -> bool:
    return isinstance(error, FileNotFoundError)
