"""A result as stored rows, and stored rows as a result."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import polars as pl

from friedman_ops.errors import WarehouseError
from friedman_ops.options import Columns, Options
from friedman_ops.results.info import RunInfo
from friedman_ops.results.schemas import FORMAT_VERSION, RESULT_SCHEMAS
from friedman_ops.warehouses import keys
from friedman_ops.warehouses.stored_format import DTYPES, Kind, checked_write_id, fixed_kinds, polars_types

Tables = Mapping[str, pl.DataFrame]


@dataclass(frozen=True)
class Key:
    """What a write replaces."""

    evaluation: str
    as_of: datetime

    def __str__(self) -> str:
        return f"evaluation {self.evaluation!r} as of {self.as_of.isoformat()}"


def to_stored(tables: Tables, run: RunInfo, key: Key) -> dict[str, pl.DataFrame]:
    """The four tables in the types of a warehouse. The write that stores them fills in `write_id`."""
    by = run.columns.by
    by_types = {name: keys.describe(name, tables["tests"].schema[name]) for name in by}
    stored = {}
    for table, frame in tables.items():
        if frame.dtypes[: len(by)] != tables["tests"].dtypes[: len(by)]:
            raise WarehouseError(f"The by columns of the {table} and tests tables must have the same types.")
        stored[table] = frame.with_columns(keys.encode(frame.get_column(name)) for name in by).select(
            pl.lit(key.evaluation).alias("evaluation"),
            pl.lit(key.as_of, DTYPES["timestamptz"]).alias("as_of"),
            pl.all(),
            write_id=pl.lit(""),
            row_index=pl.int_range(pl.len(), dtype=pl.Int64),
        )
    entry = {
        **asdict(key),
        "write_id": "",
        "written_at": datetime.now(UTC),
        "format_version": FORMAT_VERSION,
        "package_version": run.package_version,
        "column_roles": _json(asdict(run.columns)),
        "by_types": _json(by_types),
        "options": _json(run.options.to_json()),
        "input_files": run.input_files,
        "input_rows": run.input_rows,
        "rows_ignored": _json({reason: int(count) for reason, count in run.rows_ignored.items()}),
        "window_start": run.window_start,
        "window_end": run.window_end,
        **{f"{table}_rows": frame.height for table, frame in tables.items()},
    }
    return stored | {"runs": pl.DataFrame([entry], schema=polars_types(fixed_kinds("runs")))}


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class StoredRun:
    """One row of `runs`."""

    row: Mapping[str, Any]

    @property
    def key(self) -> Key:
        return Key(self.row["evaluation"], self.row["as_of"].astimezone(UTC))

    @property
    def write_id(self) -> str:
        return checked_write_id(self.row["write_id"])

    @property
    def by_types(self) -> dict[str, dict[str, Any]]:
        return dict(json.loads(self.row["by_types"]))

    def kinds(self, table: str) -> dict[str, Kind]:
        """The stored columns that this run's rows of a result table use."""
        return {name: keys.kind_of(type_) for name, type_ in self.by_types.items()} | fixed_kinds(table)

    def restore(self, table: str, stored: pl.DataFrame) -> pl.DataFrame | None:
        """The table as it was written, or None unless each of its rows is there exactly once."""
        rows = stored.filter(pl.col("write_id") == self.write_id).sort("row_index")
        if not rows.get_column("row_index").equals(pl.int_range(self.row[f"{table}_rows"], eager=True)):
            return None
        by = [keys.decode(rows.get_column(name), keys.dtype_of(t)) for name, t in self.by_types.items()]
        return pl.DataFrame([*by, *rows.select(RESULT_SCHEMAS[table].names).get_columns()])

    def run(self) -> RunInfo:
        return RunInfo(
            columns=Columns.of(**json.loads(self.row["column_roles"])),
            options=Options.of(json.loads(self.row["options"])),
            input_files=self.row["input_files"],
            input_rows=self.row["input_rows"],
            rows_ignored=json.loads(self.row["rows_ignored"]),
            window_start=self.row["window_start"],
            window_end=self.row["window_end"],
            package_version=self.row["package_version"],
            evaluation=self.key.evaluation,
            as_of=self.key.as_of,
        )
