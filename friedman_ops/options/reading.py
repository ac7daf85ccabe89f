"""How to read the source."""

import codecs
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import UTC, date, datetime, time
from typing import TYPE_CHECKING, Any, Literal, Self, TypedDict, get_args

from friedman_ops.errors import OptionError
from friedman_ops.options import checks

if TYPE_CHECKING:
    import polars as pl

InputFormat = Literal["parquet", "arrow", "csv", "json", "excel"]
Levels = Sequence[str] | Mapping[str, Sequence[str]]

TEXT_OPTIONS = (
    "encoding",
    "separator",
    "decimal",
    "sheet",
    "date_format",
    "column_names",
    "skip_rows_after_header",
)

# `fromisoformat` alone takes any character before the time, and so would read some epoch numbers as dates.
_ISO = re.compile(r"(\d{4}-\d\d-\d\d|\d{8})(?P<time>[T ]\d\d.*)?")


class ReadingOptions(TypedDict, total=False):
    where: "pl.Expr | str | None"
    time_column: str | None
    start: date | str | None
    end: date | str | None
    hive_schema: Mapping[str, Any] | None
    storage_options: Mapping[str, Any] | None
    sql: str | None
    parameters: Mapping[str, Any] | Sequence[Any] | None
    encoding: str | None
    separator: str | None
    decimal: str | None
    sheet: str | None
    date_format: str | None
    input_format: InputFormat | None
    column_names: Sequence[str] | None
    skip_rows_after_header: int
    levels: Levels | None


@dataclass(frozen=True, eq=False)
class Reading:
    """After `of`, `start` and `end` are dates or datetimes, never text."""

    where: "pl.Expr | str | None" = None
    time_column: str | None = None
    start: date | str | None = None
    end: date | str | None = None
    hive_schema: Mapping[str, Any] | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    sql: str | None = None
    parameters: Mapping[str, Any] | Sequence[Any] | None = field(default=None, repr=False)
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    input_format: InputFormat | None = None
    column_names: Sequence[str] | None = None
    skip_rows_after_header: int = 0
    levels: Levels | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        checks.known_names(given, [field.name for field in fields(cls)])
        values = dict(given)
        for name in ("time_column", "sql", "encoding", "separator", "decimal", "sheet", "date_format"):
            if (value := values.get(name)) is not None and not (isinstance(value, str) and value):
                raise OptionError(f"{name}={value!r} must be text, and not empty.")
        for name in ("hive_schema", "storage_options"):
            if (value := values.get(name)) is not None and not (
                isinstance(value, Mapping) and all(isinstance(key, str) for key in value)
            ):
                raise OptionError(f"{name} must be a mapping with text keys.")
        values.update(start=_bound("start", values.get("start")), end=_bound("end", values.get("end")))
        skipped = values.get("skip_rows_after_header") or 0
        values.update(
            column_names=checks.column_names("column_names", values.get("column_names")) or None,
            skip_rows_after_header=checks.whole_number("skip_rows_after_header", skipped, 0),
            levels=_levels(values.get("levels")),
        )
        if values.get("separator") in ("\\t", "tab"):
            values["separator"] = "\t"
        reading = cls(**values)
        reading._check_filters()
        reading._check_query()
        reading._check_text()
        return reading

    def window(self) -> tuple[str | None, str | None]:
        """`start` and `end` as ISO text."""
        start, end = (None if bound is None else bound.isoformat() for bound in self.bounds())
        return start, end

    def bounds(self) -> tuple[date | None, date | None]:
        return _bound("start", self.start), _bound("end", self.end)

    @property
    def has_window(self) -> bool:
        """Without `start` or `end`, `time_column` selects nothing and only dates the newest data."""
        return self.start is not None or self.end is not None

    def parsing(self) -> dict[str, Any]:
        """The options that decide how cells are read, as JSON types. Those not given are left out."""
        names = (*TEXT_OPTIONS, "input_format", "levels")
        return {name: value for name in names if (value := getattr(self, name))}

    def _check_filters(self) -> None:
        polars = sys.modules.get("polars")  # whoever holds an expression has imported it
        is_expression = polars is not None and isinstance(self.where, polars.Expr)
        if not (self.where is None or is_expression or (isinstance(self.where, str) and self.where.strip())):
            raise OptionError(f"where={self.where!r} must be a Polars expression or a SQL condition.")
        start, end = self.bounds()
        if self.time_column is None and (start or end):
            raise OptionError("start and end need time_column, the column or partition key that they bound.")
        if start and end and instant(start) >= instant(end):
            raise OptionError(
                f"start={start.isoformat()} is not before end={end.isoformat()}. The window holds start and "
                "stops short of end: for one day, end on the next."
            )

    def _check_query(self) -> None:
        if self.parameters is None:
            return
        if self.sql is None:
            raise OptionError("parameters are bound to a query: set sql too.")
        if isinstance(self.parameters, str | bytes) or not isinstance(self.parameters, Mapping | Sequence):
            raise OptionError("parameters must be a mapping or a list.")

    def _check_text(self) -> None:
        checks.one_of("decimal", self.decimal, (".", ",", None))
        checks.one_of("input_format", self.input_format, (*get_args(InputFormat), None))
        if self.date_format is not None and not re.search(r"%[-_0]?[YyFDs+]", self.date_format):
            raise OptionError(
                f"date_format={self.date_format!r} must be a strftime pattern with a year, such as "
                "'%d/%m/%Y' or '%m/%d/%Y %H:%M'."
            )
        if self.separator is not None and not re.fullmatch(r"[\x01-\t !#-~]", self.separator):
            raise OptionError(f"separator={self.separator!r} must be one ASCII character, such as ';'.")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise OptionError(
                f"encoding={self.encoding!r} is unknown. Use a Python codec name, such as 'cp1252'."
            ) from None


def _levels(levels: object) -> Levels | None:
    if isinstance(levels, Mapping):
        return {str(column): _answers(answers) for column, answers in levels.items()}
    return None if levels is None else _answers(levels)


def _answers(answers: object) -> tuple[str, ...]:
    listed = tuple(answers) if isinstance(answers, Iterable) and not isinstance(answers, str | set) else ()
    distinct = {answer.strip().lower() for answer in listed if isinstance(answer, str)}
    if len(listed) < 2 or len(distinct) < len(listed):
        raise OptionError(
            f"levels={answers!r} must list two or more different answers as text, from lowest to highest, "
            "such as ['poor', 'fair', 'good']."
        )
    return listed


def parse_time(text: str) -> date | None:
    """An ISO 8601 date or timestamp; None for anything else."""
    with suppress(ValueError):
        if match := _ISO.fullmatch(text.strip()):
            return (datetime if match["time"] else date).fromisoformat(match[0])
    return None


def instant(moment: date) -> datetime:
    """In UTC, taking a date as its midnight and a time without a zone as UTC."""
    if not isinstance(moment, datetime):
        return datetime.combine(moment, time(), UTC)
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def _bound(name: str, value: object) -> date | None:
    return None if value is None else checked_time(name, value)


def checked_time(name: str, value: object) -> date:
    # Through text, so that pendulum and pandas values become plain ones.
    text = value.isoformat() if isinstance(value, date) else value
    if not isinstance(text, str) or (moment := parse_time(text)) is None:
        raise OptionError(
            f"{name}={value!r} must be a date, a datetime, or ISO 8601 text such as '2026-01-31' or "
            "'2026-01-31T06:00:00+00:00'."
        )
    return moment
