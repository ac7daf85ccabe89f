"""The stored format: the columns of the tables, and the ids of writes.

Whatever a release has written must open in every later one. A release refuses a whole warehouse once it
holds a newer FORMAT_VERSION, so prefer what earlier releases pass over: a new table or a nullable column.
"""

import re
import secrets
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Literal

import polars as pl
import pyarrow as pa

from friedman_ops import releases
from friedman_ops.errors import WarehouseError
from friedman_ops.tables.schemas import ALL_SCHEMAS, RUNS, STAMP, TRAILER, is_added, release_of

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

# Each table as it is stored, less its by columns. They are in the order of writing: runs comes last.
SCHEMAS: dict[str, pa.Schema] = {
    **{name: pa.schema([*STAMP, *own, *TRAILER], own.metadata) for name, own in ALL_SCHEMAS.items()},
    "runs": RUNS,
}
TABLES = tuple(SCHEMAS)
# Every warehouse has the essential tables. It may lack an added one, or keep it from some roles.
ESSENTIAL_TABLES = tuple(table for table in TABLES if release_of(SCHEMAS[table]) == releases.FIRST)
ADDED_TABLES = tuple(table for table in TABLES if table not in ESSENTIAL_TABLES)

_ID_FORM = re.compile(r"[0-9]{9}-[0-9a-f]{16}")


def kinds_of(frame: pl.DataFrame) -> dict[str, Kind]:
    """The kind of each column of a frame that is ready to be stored."""
    by_dtype = {dtype: kind for kind, dtype in DTYPES.items()}
    return {name: by_dtype[dtype] for name, dtype in frame.schema.items()}


@cache
def fixed_kinds(table: str) -> Mapping[str, Kind]:
    """The columns that a table has whatever the result."""
    return kinds_of(pl.DataFrame(SCHEMAS[table].empty_table()))


def original_kinds(table: str) -> dict[str, Kind]:
    """Of those, the columns that it has whichever release made it."""
    return {field.name: fixed_kinds(table)[field.name] for field in SCHEMAS[table] if not is_added(field)}


def run_columns_for(table: str) -> set[str]:
    """The columns that `runs` had when a table came. Without them, its rows cannot be counted or judged."""
    came = releases.number(release_of(SCHEMAS[table]))
    return {field.name for field in RUNS if releases.number(release_of(RUNS, field)) <= came}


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
