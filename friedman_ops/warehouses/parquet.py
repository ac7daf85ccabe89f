"""Plain Parquet files.

<table>/_schema/<number>.json                             the format version and the columns' kinds
<table>/<evaluation>/<as_of>/<write_id>/rows.parquet      the rows of one write
"""

import hashlib
import io
import json
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import Any

import polars as pl

from friedman_ops.connections.failures import patiently
from friedman_ops.errors import WarehouseError
from friedman_ops.results.schemas import FORMAT_VERSION
from friedman_ops.storage import Location
from friedman_ops.warehouses.base import Column
from friedman_ops.warehouses.folders import FolderWarehouse
from friedman_ops.warehouses.runs import Key, StoredRun
from friedman_ops.warehouses.stored_format import TABLES, Kind, fixed_kinds, polars_types

_FILE = "rows.parquet"
_SCHEMA = "_schema"
_READERS = 16


class ParquetWarehouse(FolderWarehouse):
    def _describe(self) -> dict[str, list[Column]]:
        found = {}
        for table in TABLES:
            # Listed first: a rival's schema file comes before its rows, so those cannot look foreign.
            folders, files = self._folder(table).children()
            content = [name for name in (*folders, *(file.name for file in files)) if name[:1] not in "._"]
            number, columns = self._schema(table)
            if number:
                found[table] = [Column(name, kind) for name, kind in columns.items()]
            elif content or "_delta_log" in folders:
                raise self._foreign(table, f"it has no {_SCHEMA} folder")
        return found

    def _schema(self, table: str) -> tuple[int, dict[str, Any]]:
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

    def _extend(self, table: str, kinds: Mapping[str, Kind]) -> None:
        def attempt() -> None:
            number, columns = self._schema(table)
            present = {name.lower() for name in columns}
            if added := {name: kind for name, kind in kinds.items() if name.lower() not in present}:
                document = json.dumps(
                    {"format_version": FORMAT_VERSION, "columns": columns | added}, indent=2
                )
                (self._folder(table) / _SCHEMA / f"{number + 1:06d}.json").create_bytes(document.encode())

        patiently(attempt, lambda error: isinstance(error, FileExistsError))

    def _select_runs(self, evaluation: str | None, as_of: datetime | None) -> pl.DataFrame:
        folder, kinds = self._place("runs", evaluation, as_of), fixed_kinds("runs")

        def attempt() -> pl.DataFrame:
            # A listing is no snapshot: during a rerun, one alone can miss both the new run and the old.
            names = {entry.name for _ in range(2) for entry in folder.list() if entry.name.endswith(_FILE)}
            files = [folder / name for name in sorted(names)]
            return _read(files, list(kinds)) if files else pl.DataFrame(schema=polars_types(kinds))

        return patiently(attempt, lambda error: isinstance(error, FileNotFoundError))

    def _select(self, table: str, names: Sequence[str], runs: Sequence[StoredRun]) -> pl.DataFrame:
        files = [self._write_folder(table, run.key, run.write_id) / _FILE for run in runs]
        filled = [file for file, run in zip(files, runs, strict=True) if run.row[f"{table}_rows"]]
        nothing = pl.DataFrame(schema=dict.fromkeys(names, pl.Null))
        try:
            return _read(filled, names) if filled else nothing
        except FileNotFoundError:
            return nothing  # the caller counts the rows, and finds out whether a rerun took them

    def _append(self, table: str, key: Key, write_id: str, frame: pl.DataFrame) -> None:
        data = io.BytesIO()
        frame.write_parquet(data)
        file = self._write_folder(table, key, write_id) / _FILE
        # A rival that has already won may sweep the folder away in the middle.
        patiently(
            lambda: file.write_bytes(data.getvalue()), lambda error: isinstance(error, FileNotFoundError)
        )

    def _write_ids(self, table: str, key: Key) -> Collection[str]:
        folders, _ = self._place(table, key.evaluation, key.as_of).children()
        return [name for name in folders if name[:1] not in "._"]

    def _remove(self, table: str, key: Key, write_ids: Collection[str]) -> None:
        for write_id in write_ids:
            folder = self._write_folder(table, key, write_id)
            (folder / _FILE).delete()
            if folder.is_local:  # with any half-written file of a killed writer
                shutil.rmtree(str(folder), ignore_errors=True)

    def _write_folder(self, table: str, key: Key, write_id: str) -> Location:
        return self._place(table, key.evaluation, key.as_of) / write_id

    def _place(self, table: str, evaluation: str | None, as_of: datetime | None) -> Location:
        if evaluation is None:
            return self._folder(table)
        # The hash keeps names apart whatever their length, case or script; the slug is for people.
        slug = re.sub("[^a-z0-9]+", "-", evaluation.lower()).strip("-")[:40] or "evaluation"
        folder = self._folder(table) / f"{slug}-{hashlib.sha256(evaluation.encode()).hexdigest()[:16]}"
        return folder if as_of is None else folder / as_of.strftime("%Y%m%dT%H%M%S.%fZ")


def _read(files: Sequence[Location], names: Sequence[str]) -> pl.DataFrame:
    def read_one(file: Location) -> pl.DataFrame:
        try:
            frame = pl.read_parquet(io.BytesIO(file.read_bytes()))
            return pl.DataFrame([frame.get_column(name) for name in names])
        except pl.exceptions.PolarsError as error:
            raise WarehouseError(
                f"{file} is damaged ({error}). Delete it and write the result again."
            ) from None

    with ThreadPoolExecutor(_READERS) as pool:
        return pl.concat(pool.map(read_one, files))
