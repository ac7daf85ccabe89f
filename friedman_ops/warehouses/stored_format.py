"""The stored format: the columns of the four tables, and the ids of writes.

Whatever a release has written must open in every later one, so a change here needs a new FORMAT_VERSION.
"""

import re
import secrets
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import polars as pl
import pyarrow as pa

from friedman_ops.errors import WarehouseError
from friedman_ops.results.schemas import RESULT_SCHEMAS, STAMP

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


def _field(name: str, kind: Any, meaning: str, *, nullable: bool = False) -> pa.Field:
    return pa.field(name, kind, nullable=nullable, metadata={"description": meaning})


_WRITE_ID = _field("write_id", _TEXT, "The write that stored the row; a rerun's sorts after the one before")

# These follow the columns of each result table.
TRAILER = pa.schema([_WRITE_ID, _field("row_index", _COUNT, "The row's place in its result, from 0")])

RUNS = pa.schema(
    [
        *STAMP,
        _WRITE_ID,
        _field("written_at", pa.timestamp("us", "UTC"), "When the write began, by the writer's clock"),
        _field("format_version", _COUNT, "Version of the stored format"),
        _field("package_version", _TEXT, "Version of friedman-ops that computed the result"),
        _field("column_roles", _TEXT, "JSON: the input's value, treatment, block, by and wide columns"),
        _field("by_types", _TEXT, "JSON: the type that each by column had in the result"),
        _field("options", _TEXT, "JSON: every statistical option, defaults included"),
        _field("input_files", _COUNT, "Files read"),
        _field("input_rows", _COUNT, "Rows read"),
        _field("rows_ignored", _TEXT, "JSON: rows left out, by reason"),
        _field("window_start", _TEXT, "Start of the input's time window, in ISO 8601", nullable=True),
        _field("window_end", _TEXT, "End of that window", nullable=True),
        *(_field(f"{name}_rows", _COUNT, f"Rows written to the {name} table") for name in RESULT_SCHEMAS),
    ]
)

# In the order of writing: runs comes last.
SCHEMAS: dict[str, pa.Schema] = {
    **{name: pa.schema([*STAMP, *schema, *TRAILER]) for name, schema in RESULT_SCHEMAS.items()},
    "runs": RUNS,
}
TABLES = tuple(SCHEMAS)


def kinds_of(frame: pl.DataFrame) -> dict[str, Kind]:
    """The kind of each column of a frame that is ready to be stored."""
    by_dtype = {dtype: kind for kind, dtype in DTYPES.items()}
    return {name: by_dtype[dtype] for name, dtype in frame.schema.items()}


def fixed_kinds(table: str) -> dict[str, Kind]:
    """The columns that a table has whatever the result."""
    return kinds_of(pl.DataFrame(SCHEMAS[table].empty_table()))


def polars_types(kinds: Mapping[str, Kind]) -> pl.Schema:
    return pl.Schema({name: DTYPES[kind] for name, kind in kinds.items()})


def next_write_id(taken: Iterable[str]) -> str:
    """An id that sorts after those taken. Counting, unlike a clock, is the same on every machine."""
    generation = max((int(write_id.partition("-")[0]) for write_id in taken), default=0) + 1
    return f"{generation:09d}-{secrets.token_hex(8)}"


def checked_write_id(text: object) -> str:
    """An id that was read back, on its way into a statement or a path."""
    if not isinstance(text, str) or not re.fullmatch(r"[0-9]{9}-[0-9a-f]{16}", text):
        raise WarehouseError(f"The write_id {text!r} is not from friedman-ops. Delete the rows that have it.")
    return text


def written_by(write_ids: Iterable[str]) -> str:
    """The SQL condition that picks the rows of these writes."""
    return f"write_id IN ({', '.join(repr(checked_write_id(write_id)) for write_id in write_ids)})"


def portable(name: str, also: str = "") -> str:
    """A name that any store takes: 'p 95%' becomes 'p_x20_95_x25_'."""
    return re.sub(rf"[^A-Za-z0-9_{re.escape(also)}]", lambda match: f"_x{ord(match[0]):x}_", name)
