"""The values of `time_column`: how they are ordered, and which lie in a window. It has its safe name."""

from datetime import UTC, datetime, timedelta

import polars as pl

from friedman_ops.errors import DataError, SchemaError
from friedman_ops.options.reading import instant, parse_time
from friedman_ops.ranking import keys
from friedman_ops.ranking.safe_names import users_name
from friedman_ops.sources.window import Window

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


def within(times: pl.Series, start: str | None, end: str | None) -> pl.Series:
    """Which times lie in a window that has at least one bound. A null does not."""
    if times.dtype == pl.Null:
        return times.is_not_null()
    window = Window(
        users_name(times), *(None if bound is None else parse_time(bound) for bound in (start, end))
    )
    holds = window.holds(pl.first(), times.dtype, "the source")
    return times.to_frame().select(holds.fill_null(False)).to_series()
