"""The values of `time_column` as instants, and those of them that count. The column has its safe name."""

from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from friedman_ops.errors import DataError, SchemaError
from friedman_ops.options.checks import parse_time
from friedman_ops.options.reading import instant
from friedman_ops.ranking import keys
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.safe_names import users_name
from friedman_ops.runtime.kernels import Array, ragged_range, starts

_DAY = 86_400e6  # microseconds
_NAMES_OF_TIMES = ("date", "day", "ds", "dt", "hour", "week", "month")
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_FIRST, _LAST = (
    (bound.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND for bound in (datetime.min, datetime.max)
)


def sortable(times: pl.Series) -> pl.Series:
    """Dates and timestamps as they are; text, and numbers such as 20260131, as timestamps."""
    name = users_name(times)
    if times.dtype.base_type() in (pl.Date, pl.Datetime):
        return times
    if not (
        times.dtype.is_integer() or times.dtype.base_type() in (pl.String, pl.Categorical, pl.Enum, pl.Null)
    ):
        raise SchemaError(f"time_column {name!r} is {times.dtype}. Use dates, timestamps or ISO text.")
    codes, texts = keys.encode(times.cast(pl.String))
    return pl.Series([_parsed(text, name) for text in texts], dtype=pl.Datetime("us", "UTC")).gather(codes)


def _parsed(text: str | None, column: str) -> datetime | None:
    if text is None:
        return None
    if (moment := parse_time(text)) is None:
        raise DataError(
            f"time_column {column!r} holds {text!r}, which is not an ISO date or timestamp such as "
            "2026-01-31. Convert the column, or name another."
        )
    return instant(moment)


def latest(times: pl.Series) -> datetime | None:
    """In UTC. A date counts as its midnight, and a time without a zone as UTC."""
    times = sortable(times)
    ticks = times.to_physical().max()
    if not isinstance(ticks, int):
        return None
    nanoseconds = {"ns": 1, "us": 10**3, "ms": 10**6, "day": 86_400 * 10**9}[
        getattr(times.dtype, "time_unit", "day")
    ]
    return _EPOCH + min(max(ticks * nanoseconds // 1000, _FIRST), _LAST) * _MICROSECOND


def is_time(column: pl.Series, time_column: str | None) -> bool:
    """Whether a block column holds dates or times, by its role, its type, its name or its text."""
    name = users_name(column)
    if (
        name == time_column
        or column.dtype in (pl.Date, pl.Datetime, pl.Time)
        or name.lower() in _NAMES_OF_TIMES
    ):
        return True
    is_text = column.dtype.base_type() in (pl.String, pl.Categorical, pl.Enum)
    least = column.cast(pl.String).min() if is_text else None
    return isinstance(least, str) and "-" in least and parse_time(least) is not None


class RowTimes:
    """The times of a frame's rows. Without a time column, none is known."""

    def __init__(self, times: pl.Series | None, cells: Cells, height: int) -> None:
        self._times, self._cells, self._height = times, cells, height
        self._counted = np.zeros(0 if times is None else height, bool)

    def count(self, column: pl.Series, value: Array, used_size: Array) -> None:
        """Mark the rows that one metric can use. A feed that sends only others has stalled."""
        if self._times is not None and self._height and not self._counted.all():
            usable = keys.plain(column).is_not_null().to_numpy(writable=True)
            usable[_without_a_partner(self._cells, value, used_size)] = False
            # Wide rows stand once for each treatment.
            self._counted |= usable.reshape(-1, self._height).any(axis=0)

    def newest(self) -> datetime | None:
        """Among the rows that were counted."""
        if self._times is None:
            return None
        return latest(self._times if self._counted.all() else self._times.filter(self._counted))

    def spans(self, column: pl.Series) -> tuple[Array, Array]:
        """When each cell's rows with a value begin and end, in microseconds. A date covers its whole day."""
        cells = self._cells
        if self._arranged is None:
            return np.full(len(cells.treatment), np.nan), np.full(len(cells.treatment), np.nan)
        ticks, is_date = self._arranged
        begin = np.where(keys.plain(column).is_not_null().to_numpy()[cells.row], ticks, np.nan)
        end = begin + _DAY * is_date
        if cells.row_start is None:
            return begin, end
        return np.fmin.reduceat(begin, cells.row_start[:-1]), np.fmax.reduceat(end, cells.row_start[:-1])

    @cached_property
    def _arranged(self) -> tuple[Array, Array] | None:
        """In the order of the cells, each row's time and whether it is a date. All metrics share them."""
        if self._times is None or not self._height:
            return None
        ticks = sortable(self._times).dt.epoch("us").cast(pl.Float64).to_numpy()
        row = self._cells.row % self._height
        return ticks[row], _is_date(self._times)[row]


def _is_date(times: pl.Series) -> Array:
    if times.dtype.is_temporal():
        return np.full(len(times), times.dtype == pl.Date)
    codes, texts = keys.encode(times.cast(pl.String))
    return np.array([not isinstance(text and parse_time(text), datetime) for text in texts], bool)[codes]


def _without_a_partner(cells: Cells, value: Array, used_size: Array) -> Array:
    """The rows of the blocks that hold fewer than two values, which no test or effect can use."""
    unused = np.flatnonzero(used_size < 2)
    if not len(unused):
        return unused
    sizes = cells.block_start[unused + 1] - cells.block_start[unused]
    cell = ragged_range(cells.block_start[unused], sizes)
    values = np.add.reduceat(~np.isnan(value[cell]), starts(sizes)[:-1], dtype=np.int64)
    cell = cell[np.repeat(values < 2, sizes)]
    if cells.row_start is not None:
        cell = ragged_range(cells.row_start[cell], cells.row_start[cell + 1] - cells.row_start[cell])
    rows: Array = cells.row[cell]
    return rows
