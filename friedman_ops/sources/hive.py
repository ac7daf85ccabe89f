"""Types and values for the key=value folders of a lake."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from friedman_ops.errors import DataError, OptionError
from friedman_ops.options.checks import parse_time
from friedman_ops.options.reading import instant
from friedman_ops.sources.failures import LIBRARY_ERRORS
from friedman_ops.sources.listing import File, hive_key
from friedman_ops.storage import Location

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_FLAGS = {"true": True, "false": False}
NAMED_TYPES: dict[str, pl.DataType] = {
    str(kind).lower(): kind()
    for kind in (
        *(pl.String, pl.Boolean, pl.Date, pl.Datetime, pl.Float32, pl.Float64),
        *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
    )
} | {"str": pl.String(), "int": pl.Int64(), "float": pl.Float64(), "bool": pl.Boolean()}


def declared_types(hive_schema: Mapping[str, Any] | None) -> dict[str, pl.DataType | None]:
    """`hive_schema` with Polars types. None says that folders of that name are not a key."""
    types: dict[str, pl.DataType | None] = {}
    for key, given in (hive_schema or {}).items():
        name = given.__name__ if isinstance(given, type) else given
        if given is None or (isinstance(given, pl.DataType) and not given.is_nested()):
            types[key] = given
        elif isinstance(name, str) and name.lower() in NAMED_TYPES:
            types[key] = NAMED_TYPES[name.lower()]
        else:
            raise OptionError(
                f"hive_schema gives {given!r} for {key!r}. Use a Polars type, or a name such as 'String', "
                "'Int64' or 'Date'."
            )
    return types


def infer_type(key: str, files: Sequence[File], listed: Collection[str]) -> pl.DataType:
    """Judge a key by all of its folders in the lake, so that selecting other ones cannot change its type.

    `listed` are the sources: folders below one of them have been seen already.
    """
    texts = {file.keys.get(key) for file in files}
    if _type_of(texts) != pl.String or texts == {None}:
        texts.update(_unselected(files, key, listed))
    return _type_of(texts)


def typed(texts: Sequence[str | None], dtype: pl.DataType) -> pl.Series:
    """Null where a text is not of that type."""
    if dtype == pl.Boolean:
        return pl.Series([_FLAGS.get((text or "").lower()) for text in texts], dtype=dtype)
    if dtype.base_type() in (pl.Date, pl.Datetime):
        moments = {text: _moment(text, dtype) for text in set(texts)}
        plain = pl.Datetime("us", "UTC" if getattr(dtype, "time_zone", None) else None)
        values = pl.Series([moments[text] for text in texts], dtype=plain)
    else:
        values = pl.Series(texts, dtype=pl.String)
    try:
        return values.cast(dtype, strict=False)
    except LIBRARY_ERRORS:
        return pl.Series(dtype=dtype).clear(len(texts))


def key_column(key: str, files: Sequence[File], dtype: pl.DataType) -> pl.Series:
    """The key's value for each file, as an unnamed column."""
    texts = [file.keys.get(key) for file in files]
    values = typed(texts, dtype)
    if values.null_count() > texts.count(None):
        file = next(
            f
            for f, text, value in zip(files, texts, values, strict=True)
            if text is not None and value is None
        )
        raise DataError(
            f"Partition key {key!r} of {file.path} is {file.keys[key]!r}, which is not {dtype}. "
            "Correct the folder's name, or hive_schema."
        )
    return values


def canonical(values: pl.Series) -> list[str | None]:
    """Text that differs only if the values do, even where the files store the key under another type."""
    if values.dtype == pl.String or values.dtype.is_float():
        loose = {value: _loosely(str(value)) for value in set(values) if value is not None}
        return [None if value is None else loose.get(value, "nan") for value in values]
    return [None if value is None else str(value) for value in values]


def _loosely(text: str) -> str:
    if text.lower() in _FLAGS:
        return text.lower()
    if not text.isdigit() and (moment := parse_time(text)):
        return instant(moment).isoformat().removesuffix("+00:00").removesuffix("T00:00:00")
    with suppress(ValueError):
        return repr(float(text) + 0.0).removesuffix(".0")
    return text


def _moment(text: str | None, dtype: pl.DataType) -> datetime | None:
    moment = None if text is None else parse_time(text)
    if moment is None:
        return None
    zone, utc = getattr(dtype, "time_zone", None), instant(moment)
    if dtype == pl.Date and utc != instant(date(moment.year, moment.month, moment.day)):
        return None
    if zone and not getattr(moment, "tzinfo", None):
        return instant(utc.replace(tzinfo=ZoneInfo(zone)))
    return utc if zone else utc.replace(tzinfo=None)


def _type_of(texts: Iterable[str | None]) -> pl.DataType:
    present = [text for text in texts if text is not None]
    if present and all(_INTEGER.fullmatch(text) and abs(int(text)) < 2**63 for text in present):
        return pl.Int64()
    if present and all(_DATE.fullmatch(text) and parse_time(text) for text in present):
        return pl.Date()
    return pl.String()


def _unselected(files: Sequence[File], key: str, listed: Collection[str]) -> Iterator[str | None]:
    """The key's values in the folders beside the selected ones. Only folder names are listed."""
    lakes: dict[tuple[Location, tuple[str, ...]], None] = {}
    for folder in {file.location.parent for file in files if key in file.keys}:
        while (hive_key(folder.name) or ("",))[0] != key:
            folder = folder.parent
        levels: tuple[str, ...] = ()
        while pair := hive_key(folder.name):
            folder, levels = folder.parent, (pair[0], *levels)
        lakes[folder, levels] = None
    for root, levels in lakes:
        if not any(f"{root}/".startswith(f"{source}/") for source in listed):
            try:
                yield from _values_below(root, levels)
            except (OSError, OptionError) as error:
                raise OptionError(
                    f"The type of partition key {key!r} follows from all folders of {root}, which cannot be "
                    f"listed ({error}). Give the type in hive_schema."
                ) from None


def _values_below(folder: Location, levels: Sequence[str]) -> Iterator[str | None]:
    for name in folder.children()[0]:
        if (pair := hive_key(name)) and pair[0] == levels[0]:
            yield from _values_below(folder / name, levels[1:]) if levels[1:] else [pair[1]]
