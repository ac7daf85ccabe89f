"""The half-open time window. A bound is compared with a column only where that takes no guess."""

from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial

import polars as pl

from friedman_ops.errors import DataError, SchemaError, TimeBoundError
from friedman_ops.options.checks import parse_time
from friedman_ops.options.reading import instant
from friedman_ops.ranking.safe_names import unnamed

_UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "+00:00")


@dataclass(frozen=True)
class Window:
    column: str
    start: date | None
    end: date | None

    def holds(self, values: pl.Expr, dtype: pl.DataType, where: str) -> pl.Expr:
        """Whether each value lies in the window. A null does not."""
        if dtype == pl.Null:
            return pl.lit(False)
        if dtype.is_integer() or dtype.base_type() in (pl.String, pl.Categorical, pl.Enum):
            check = partial(self._holds_text, where=where)
            return values.cast(pl.String).map_batches(check, return_dtype=pl.Boolean, is_elementwise=True)
        if dtype.base_type() not in (pl.Date, pl.Datetime):
            raise SchemaError(
                f"time_column {self.column!r} of {where} is {dtype}. Use dates, timestamps or ISO text."
            )
        zone = getattr(dtype, "time_zone", None)
        start, end = self._bounds(dtype == pl.Date, zone, where)
        if isinstance(dtype, pl.Datetime) and dtype.time_unit == "ms":
            values = values.dt.cast_time_unit("us")  # or Polars would round the bound down
        if zone and zone != "UTC":
            values = values.dt.convert_time_zone("UTC")
        if start is None or end is None:
            return values < end if start is None else values >= start
        return (values >= start) & (values < end)

    def _holds_text(self, texts: pl.Series, where: str) -> pl.Series:
        texts = unnamed(texts)
        return texts.is_in([text for text in texts.drop_nulls().unique() if self._has(text, where)])

    def _has(self, text: str, where: str) -> bool:
        moment = parse_time(text)
        if moment is None:
            raise DataError(
                f"time_column {self.column!r} of {where} holds {text!r}, which is not an ISO date or "
                "timestamp such as 2026-01-31. For a text file, give its spelling in date_format; "
                "otherwise convert the column, or select with where."
            )
        zone = moment.tzname() if isinstance(moment, datetime) else None
        start, end = self._bounds(not isinstance(moment, datetime), zone, where)
        return (start is None or start <= moment) and (end is None or moment < end)

    def _bounds(self, is_date: bool, zone: str | None, where: str) -> tuple[date | None, date | None]:
        start, end = (
            None if bound is None else self._fit(name, bound, is_date, zone, where)
            for name, bound in (("start", self.start), ("end", self.end))
        )
        return start, end

    def _fit(self, name: str, bound: date, is_date: bool, zone: str | None, where: str) -> date:
        """The bound as the same kind of time as the column."""
        moment = bound if isinstance(bound, datetime) else datetime.combine(bound, time())
        name = "end or until" if name == "end" else name  # a window ends at the earlier of the two
        given, column = f"{name}={bound.isoformat()}", f"time_column {self.column!r} of {where}"
        if is_date:
            if moment.time() != time():
                raise TimeBoundError(
                    f"{given} falls inside a day, but {column} holds whole days. Give {name} as a date, or "
                    "name a timestamp column in time_column."
                )
            return moment.date()
        if zone is None:
            if moment.utcoffset():
                raise TimeBoundError(
                    f"{given} has an offset, but {column} has no time zone. Give {name} as the column's "
                    "own clock shows it, without an offset."
                )
            return moment.replace(tzinfo=None)
        if moment.tzinfo is None and zone not in _UTC_NAMES:
            raise TimeBoundError(
                f"{given} has no offset, and {column} is in {zone}, so it could mean that zone or UTC. "
                f"Give {name} with an offset, as in '2026-01-31T00:00:00+01:00'."
            )
        return instant(moment)
