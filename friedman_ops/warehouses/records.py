"""A result as stored rows, and stored rows as a result."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import polars as pl

from friedman_ops import releases
from friedman_ops.errors import WarehouseError
from friedman_ops.options import Columns, Options
from friedman_ops.tables.info import SLICE_KEYS, Origin, RunInfo
from friedman_ops.tables.schemas import ALL_SCHEMAS, FORMAT_VERSION, key_names
from friedman_ops.warehouses import by_types
from friedman_ops.warehouses.stored_format import (
    ADDED_TABLES,
    DTYPES,
    Kind,
    checked_write_id,
    fixed_kinds,
    polars_types,
)

Tables = Mapping[str, pl.DataFrame]

SLICED = '"slices": ["'  # in the `run_details` of a result with slices. JSON escapes it in a user's text.


@dataclass(frozen=True)
class Key:
    """What a write replaces."""

    evaluation: str
    as_of: datetime

    def __str__(self) -> str:
        return f"evaluation {self.evaluation!r} as of {self.as_of.isoformat()}"


@dataclass(frozen=True)
class Span:
    """Some stored results. A field that is None does not narrow the choice."""

    evaluation: str | None = None
    as_of: datetime | None = None
    before: datetime | None = None

    @classmethod
    def of(cls, key: Key) -> "Span":
        return cls(key.evaluation, key.as_of)

    def covers(self, as_of: datetime) -> bool:
        return self.as_of in (None, as_of) and (self.before is None or as_of < self.before)


def to_stored(
    tables: Tables, run: RunInfo, key: Key, disguises: Mapping[str, Kind], replaced: Sequence[Origin] = ()
) -> dict[str, pl.DataFrame]:
    """The tables in the types of a warehouse, and the row of `runs`. The write fills in `write_id`.

    `disguises` has the by columns that are stored in another kind than their own. Earlier releases read
    `by_types` alone, so that says what is stored, and `run_details` has the column's own type.
    """
    by = run.columns.by
    described = {name: by_types.describe(name, tables["tests"].schema[name]) for name in by}
    own_types = {name: described[name] for name in disguises}
    described |= {name: by_types.describe(name, DTYPES[kind]) for name, kind in disguises.items()}
    stored = {}
    for table, frame in tables.items():
        if frame.dtypes[: len(by)] != tables["tests"].dtypes[: len(by)]:
            raise WarehouseError(f"The by columns of the {table} and tests tables must have the same types.")
        encoded = [
            by_types.disguise(column, disguises[name]) if name in disguises else by_types.encode(column)
            for name, column in zip(by, map(frame.get_column, key_names(table, by)), strict=True)
        ]
        stored[table] = frame.with_columns(encoded).select(
            pl.lit(key.evaluation).alias("evaluation"),
            pl.lit(key.as_of, DTYPES["timestamptz"]).alias("as_of"),
            pl.all(),
            write_id=pl.lit(""),
            row_index=pl.int_range(pl.len(), dtype=pl.Int64),
        )
    details = run.details() | {"replaced": [asdict(origin) for origin in replaced]}
    entry = {
        **asdict(key),
        "write_id": "",
        "written_at": datetime.now(UTC),
        "format_version": FORMAT_VERSION,
        "package_version": run.package_version,
        "column_roles": _json(asdict(run.columns)),
        "by_types": _json(described),
        "options": _json(releases.options_for_every_release(run.options.to_json())),
        "input_files": run.input_files,
        "input_rows": run.input_rows,
        "rows_ignored": _json({reason: int(count) for reason, count in run.rows_ignored.items()}),
        "window_start": run.window_start,
        "window_end": run.window_end,
        **{f"{table}_rows": frame.height for table, frame in tables.items()},
        "run_details": _json(details | ({"own_by_types": own_types} if own_types else {})),
    }
    return stored | {"runs": pl.DataFrame([entry], schema=polars_types(fixed_kinds("runs")))}


def by_kinds_of(tables: Tables) -> dict[str, Kind]:
    """The by columns of what `to_stored` returned."""
    return StoredRun(tables["runs"].row(0, named=True)).by_kinds()


def group_kinds(stored_types: str, is_sliced: bool) -> dict[str, Kind]:
    """From a run's `by_types`, its by columns without those of its slices. None of them, if it is damaged."""
    with suppress(ValueError, TypeError, KeyError, AttributeError):
        types = json.loads(stored_types).items()
        return {name: by_types.kind_of(own) for name, own in types if not (is_sliced and name in SLICE_KEYS)}
    return {}


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class StoredRun:
    """One row of `runs`. Where the row is damaged, whatever needs that part raises a WarehouseError."""

    row: Mapping[str, Any]

    @property
    def key(self) -> Key:
        return Key(self.row["evaluation"], self.row["as_of"].astimezone(UTC))

    @property
    def write_id(self) -> str:
        return str(self.row["write_id"])

    def count(self, table: str) -> int:
        """The number of rows that were written to a result table. A release that lacked it wrote none."""
        with self._decoding():
            count = self.row[f"{table}_rows"]
            return 0 if count is None and table in ADDED_TABLES else int(count)

    def by_kinds(self) -> dict[str, Kind]:
        """The by columns, and the kind that each is stored as."""
        with self._decoding():
            return {name: by_types.kind_of(type_) for name, type_ in self._by_types().items()}

    def own_kinds(self) -> dict[str, Kind]:
        """The by columns, and the kind that each would be stored as without a disguise."""
        with self._decoding():
            return self.by_kinds() | {name: by_types.kind_of(own) for name, own in self._own_types().items()}

    def kinds(self, table: str) -> dict[str, Kind]:
        """The columns of this run's stored rows of a result table, under their names in the result."""
        checked_write_id(self.write_id)
        by = self.by_kinds()
        return dict(zip(key_names(table, list(by)), by.values(), strict=True)) | dict(fixed_kinds(table))

    def restore(self, table: str, stored: pl.DataFrame) -> pl.DataFrame | None:
        """The table as it was written, or None unless each of its rows is there exactly once."""
        rows = stored.filter(pl.col("write_id") == self.write_id).sort("row_index")
        if not rows.get_column("row_index").equals(pl.int_range(self.count(table), eager=True)):
            return None
        with self._decoding():
            types, own = self._by_types(), self._own_types()
            columns = map(rows.get_column, key_names(table, list(types)))
            by = [
                by_types.reveal(column, own[name])
                if name in own
                else by_types.decode(column, by_types.dtype_of(type_))
                for (name, type_), column in zip(types.items(), columns, strict=True)
            ]
        return pl.DataFrame([*by, *rows.select(ALL_SCHEMAS[table].names).get_columns()])

    def info(self) -> RunInfo:
        with self._decoding():
            info = RunInfo(
                columns=Columns.from_stored(json.loads(self.row["column_roles"])),
                options=Options.from_stored(json.loads(self.row["options"])),
                input_files=self.row["input_files"],
                input_rows=self.row["input_rows"],
                rows_ignored=json.loads(self.row["rows_ignored"]),
                window_start=self.row["window_start"],
                window_end=self.row["window_end"],
                package_version=self.row["package_version"],
                evaluation=self.key.evaluation,
                as_of=self.key.as_of,
            )
            return info.with_details(details) if (details := self._details()) else info

    def origins(self) -> list[Origin]:
        """The task that wrote this result, and the tasks of the same DAG run whose results it replaced."""
        with self._decoding():
            details = self._details()
            stored = filter(None, [details.get("origin"), *details.get("replaced", ())])
            return [Origin(origin["run"], origin["task"], origin["request"]) for origin in stored]

    def _details(self) -> dict[str, Any]:
        return dict(json.loads(self.row["run_details"] or "{}"))

    def _by_types(self) -> dict[str, dict[str, Any]]:
        types: dict[str, dict[str, Any]] = json.loads(self.row["by_types"])
        return types

    def _own_types(self) -> dict[str, dict[str, Any]]:
        with suppress(ValueError, TypeError):  # the rows are still of use as they are stored
            return dict(self._details().get("own_by_types", {}))
        return {}

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, KeyError, AttributeError, pl.exceptions.PolarsError) as error:
            raise WarehouseError(
                f"The record of {self.key} in the runs table is damaged ({type(error).__name__}: {error}). "
                "Write that result again, or delete it."
            ) from None
