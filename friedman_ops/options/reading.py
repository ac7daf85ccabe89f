"""How to read the source."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, date, datetime, time
from typing import Any, Self

from friedman_ops.errors import OptionError
from friedman_ops.options import hints, table
from friedman_ops.options.checks import checked_time

# Those that only text files and workbooks take.
TEXT_OPTIONS = (
    "encoding",
    "separator",
    "decimal",
    "sheet",
    "date_format",
    "column_names",
    "skip_rows_after_header",
)


@dataclass(frozen=True, eq=False)
class Reading:
    """After `of`, `start`, `end` and `until` are dates or datetimes, never text."""

    where: hints.Condition | None = None
    time_column: str | None = None
    start: hints.Time | None = None
    end: hints.Time | None = None
    until: hints.Time | None = None
    hive_schema: hints.Keyed | None = None
    storage_options: hints.Keyed | None = field(default=None, repr=False)
    sql: str | None = None
    parameters: hints.Parameters | None = field(default=None, repr=False)
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    input_format: hints.InputFormat | None = None
    column_names: hints.Header | None = None
    skip_rows_after_header: int = 0
    levels: hints.Levels | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        reading = cls(**table.checked(given, [field.name for field in fields(cls)]))
        reading._check_window()
        if reading.parameters is not None and reading.sql is None:
            raise OptionError("parameters are bound to a query: set sql too.")
        return reading

    def window(self) -> tuple[str | None, str | None]:
        """`bounds` as ISO text."""
        start, end = (None if bound is None else bound.isoformat() for bound in self.bounds())
        return start, end

    def bounds(self) -> tuple[date | None, date | None]:
        """The first time to include, and the first to leave out. Under `until` that can be the earlier."""
        return _bound("start", self.start), self.capped(_bound("end", self.end))

    def capped(self, end: date | None) -> date | None:
        """The end of a window, or `until` if that is earlier."""
        return min(filter(None, [end, _bound("until", self.until)]), key=instant, default=None)

    @property
    def has_window(self) -> bool:
        """Without a bound, `time_column` selects nothing and only dates the newest data."""
        return self.bounds() != (None, None)

    def parsing(self) -> dict[str, Any]:
        """The options that decide how cells are read, as JSON types. Those not given are left out."""
        names = (*TEXT_OPTIONS, "input_format", "levels")
        return {name: value for name in names if (value := getattr(self, name))}

    def _check_window(self) -> None:
        start, end = _bound("start", self.start), _bound("end", self.end)
        if self.time_column is None and self.until is not None:
            raise OptionError("until needs time_column, the column or partition key that it bounds.")
        if self.time_column is None and (start or end):
            raise OptionError("start and end need time_column, the column or partition key that they bound.")
        if start and end and instant(start) >= instant(end):
            raise OptionError(
                f"start={start.isoformat()} is not before end={end.isoformat()}. The window holds start and "
                "stops short of end: for one day, end on the next."
            )


def instant(moment: date) -> datetime:
    """In UTC, taking a date as its midnight and a time without a zone as UTC."""
    if not isinstance(moment, datetime):
        return datetime.combine(moment, time(), UTC)
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def _bound(name: str, value: object) -> date | None:
    return None if value is None else checked_time(name, value)
