"""The stored format: the columns of the tables, and the ids of writes.

Whatever a release has written must open in every later one. A release refuses a whole warehouse once it
holds a newer FORMAT_VERSION, so prefer what earlier releases pass over: a new table or a nullable column.
"""

import re
import secrets
from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import Literal

import polars as pl
import pyarrow as pa

from friedman_ops.errors import WarehouseError
from friedman_ops.tables.schemas import ALL_SCHEMAS, RESULT_SCHEMAS, STAMP, column

# The only types that a warehouse needs to have.
Kind = Literal["text", "integer", "real", "boolean", "date", "timestamp", "timestamptz"]

DTYPES: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "integer": pl.Int64(),
    "real": pl.Float64(),
    "boolean": pl.Boolean(),
    "date": pl.Date(),
    "timestamp": pl.Datetime("us"),
    "timestamptz": pl.Datetime("us", "UTC"),
}

_TEXT, _COUNT = pa.large_string(), pa.int64()


_WRITE_ID = column(
    "write_id", _TEXT, "The write that stored the row; a rerun's sorts after the one before", nullable=False
)
_ID_FORM = re.compile(r"[0-9]{9}-[0-9a-f]{16}")

# These follow the columns of each result table.
TRAILER = pa.schema(
    [_WRITE_ID, column("row_index", _COUNT, "The row's place in its result, from 0", nullable=False)]
)

_required = partial(column, nullable=False)

# A warehouse of release 0.1 lacks these columns and the effects table. That release leaves them null.
ADDED_TO_RUNS = pa.schema(
    [
        column("effects_rows", _COUNT, "Rows written to the effects table"),
        column("run_details", _TEXT, "JSON: all options, settings entries, newest data and writing task"),
    ]
)

RUNS = pa.schema(
    [
        *STAMP,
        _WRITE_ID,
        _required("written_at", pa.timestamp("us", "UTC"), "When the write began, by the writer's clock"),
        _required("format_version", _COUNT, "Version of the stored format"),
        _required("package_version", _TEXT, "Version of friedman-ops that computed the result"),
        _required("column_roles", _TEXT, "JSON: the input's value, treatment, block, by and wide columns"),
        _required("by_types", _TEXT, "JSON: the type that each by column had in the result"),
        _required("options", _TEXT, "JSON: the statistical options, in the terms of release 0.1"),
        _required("input_files", _COUNT, "Files read"),
        _required("input_rows", _COUNT, "Rows read"),
        _required("rows_ignored", _TEXT, "JSON: rows left out, by reason"),
        column("window_start", _TEXT, "Start of the input's time window, in ISO 8601"),
        column("window_end", _TEXT, "End of that window"),
        *(_required(f"{name}_rows", _COUNT, f"Rows written to the {name} table") for name in RESULT_SCHEMAS),
        *ADDED_TO_RUNS,
    ]
)

# In the order of writing: runs comes last.
SCHEMAS: dict[str, pa.Schema] = {
    **{name: pa.schema([*STAMP, *schema, *TRAILER]) for name, schema in ALL_SCHEMAS.items()},
    "runs": RUNS,
}
TABLES = tuple(SCHEMAS)
CORE_TABLES = (*RESULT_SCHEMAS, "runs")  # those without which nothing can be written


def kinds_of(frame: pl.DataFrame) -> dict[str, Kind]:
    """The kind of each column of a frame that is ready to be stored."""
    by_dtype = {dtype: kind for kind, dtype in DTYPES.items()}
    return {name: by_dtype[dtype] for name, dtype in frame.schema.items()}


@cache
def fixed_kinds(table: str) -> Mapping[str, Kind]:
    """The columns that a table has whatever the result."""
    return kinds_of(pl.DataFrame(SCHEMAS[table].empty_table()))


def required_kinds(table: str) -> dict[str, Kind]:
    """The columns that a table has whichever release made it."""
    return {name: kind for name, kind in fixed_kinds(table).items() if name not in ADDED_TO_RUNS.names}


def polars_types(kinds: Mapping[str, Kind]) -> pl.Schema:
    return pl.Schema({name: DTYPES[kind] for name, kind in kinds.items()})


def next_write_id(taken: Iterable[str]) -> str:
    """An id that sorts after those taken. Counting, unlike a clock, is the same on every machine."""
    counts = [int(generation(write_id)) for write_id in taken if _ID_FORM.fullmatch(write_id)]
    return f"{max(counts, default=0) + 1:09d}-{secrets.token_hex(8)}"


def generation(write_id: str) -> str:
    """The count that an id starts with. Writers that found the same earlier writes share it."""
    return write_id.partition("-")[0]


def checked_write_id(text: object) -> str:
    """An id that was read back, on its way into a statement or a path."""
    if not isinstance(text, str) or not _ID_FORM.fullmatch(text):
        raise WarehouseError(f"The write_id {text!r} is not from friedman-ops. Delete the rows that have it.")
    return text


def written_by(write_ids: Iterable[str]) -> str:
    """The SQL condition that picks the rows of these writes."""
    return f"write_id IN ({', '.join(repr(checked_write_id(write_id)) for write_id in write_ids)})"


def portable(name: str, also: str = "") -> str:
    """A name that any store takes: 'p 95%' becomes 'p_x20_95_x25_'."""
    return re.sub(rf"[^A-Za-z0-9_{re.escape(also)}]", lambda match: f"_x{ord(match[0]):x}_", name)
