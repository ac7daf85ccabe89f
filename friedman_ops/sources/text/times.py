"""Dates and times that arrive as text."""

import re

import polars as pl

# Only spellings that start with the year can be read without a guess.
YEAR_FIRST = (
    r"^(?P<year>[0-9]{4})[-/.](?P<month>[0-9]{1,2})[-/.](?P<day>[0-9]{1,2})"
    r"(?:[T ](?P<clock>[0-9]{1,2}:[0-9]{2})(?P<seconds>:[0-9]{2}(?:[.,][0-9]+)?)?"
    r" ?(?P<zone>Z|UTC|(?P<sign>[+-])(?P<hours>[0-9]{2}):?(?P<minutes>[0-9]{2})?)?)?$"
)
_DAY, _YEAR = r"[0-3]?\d", r"(\d{4}|\d\d)"
_MONTH = (
    r"(jan(uary?)?|feb(ruary?)?|mar(ch)?|märz?|apr(il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(ust)?"
    r"|(sept?|nov|de[cz])(ember)?|o[ck]t(ober)?)\.?"
)
_SPELLINGS = (
    rf"{_DAY}[/-]{_DAY}[/-]{_YEAR}",
    rf"{_DAY}\. ?{_DAY}\. ?\d{{4}}|[0-3]\d\.[0-3]\d\.\d\d",
    rf"\d{{4}}[-/.]{_DAY}[-/.]{_DAY}",
    r"[01]?\d/(19|20)\d\d",
    rf"({_DAY}\.?[ /-]?)?{_MONTH}[ /-]?{_YEAR}",
    rf"{_MONTH} +{_DAY}(st|nd|rd|th)?,? {_YEAR}",
)
ANY_DATE = rf"(?i)^((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({'|'.join(_SPELLINGS)})($|[T ,:])"
CLOCK = r"^(?:1899-12-31 )?([01]?[0-9]|2[0-3]):([0-5][0-9])(:[0-5][0-9](?:\.[0-9]+)?)?$"

_TIME_PART = re.compile(r"[ T,]*%[-_0]?[HIklTRXrs+].*")


def by_format(cells: pl.Expr, date_format: str) -> pl.Expr:
    """Null where a cell does not fit."""
    if _TIME_PART.search(date_format):
        moments = cells.str.to_datetime(date_format, time_unit="us", strict=False)
    else:
        moments = cells.str.to_date(date_format, strict=False)
    return pl.when(moments.dt.year() >= 1000).then(moments)  # %Y would take 26 for the year 26


def year_first(cells: pl.Expr, *, instants: bool = False) -> pl.Expr:
    """The time that each cell shows on its own clock or, with `instants`, in UTC."""
    part = cells.str.extract_groups(YEAR_FIRST).struct.field
    clock, seconds = part("clock").fill_null("0:00"), part("seconds").fill_null(":00").str.replace(",", ".")
    text = pl.format("{}-{}-{} {}{}", part("year"), part("month"), part("day"), clock, seconds)
    moments = text.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
    if not instants:
        return moments
    hours, minutes = (part(name).cast(pl.Int64).fill_null(0) for name in ("hours", "minutes"))
    ahead = (60 * hours + minutes) * pl.when(part("sign") == "-").then(-1).otherwise(1)
    return (moments - pl.duration(minutes=ahead, time_unit="us")).dt.replace_time_zone("UTC")


def time_of_day(cells: pl.Expr) -> pl.Expr:
    part = cells.str.extract_groups(CLOCK).struct
    text = pl.format("{}:{}{}", part[0], part[1], part[2].fill_null(":00"))
    return text.str.to_time("%H:%M:%S%.f", strict=False)


def with_iso_dates(where: str, date_format: str) -> str:
    """A SQL condition whose dates may be spelled as in the files, with or without the time of day."""
    pieces = re.split(r"""('[^']*'|"[^"]*")""", where)
    texts = pl.lit(
        pl.Series([piece[1:-1] if piece.startswith("'") else None for piece in pieces], dtype=pl.String)
    )
    spellings = filter(None, (date_format, _TIME_PART.sub("", date_format)))
    moments = zip(*(pl.select(by_format(texts, one)).to_series() for one in spellings), strict=True)
    found = (next(filter(None, readings), None) for readings in moments)
    return "".join(f"'{iso.isoformat()}'" if iso else old for old, iso in zip(pieces, found, strict=True))
