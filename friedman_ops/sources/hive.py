"""Types and values for the key=value folders of a lake."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from friedman_ops.errors import DataError, OptionError
from friedman_ops.options import Reading
from friedman_ops.options.checks import parse_time
from friedman_ops.options.reading import instant
from friedman_ops.sources.failures import LIBRARY_ERRORS
from friedman_ops.sources.listing import File, hive_key
from friedman_ops.sources.text.labels import Labels
from friedman_ops.sources.text.numbers import FLAGS
from friedman_ops.storage import Location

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


def labels_of(key: str, files: Sequence[File], reading: Reading) -> Labels:
    labels = Labels(key, reading, in_folders=True)
    labels.add(key_column(key, files, pl.String()), f"the folders above {files[0].location.name}")
    return labels


def infer_type(key: str, files: Sequence[File], sources: Sequence[Location]) -> pl.DataType:
    """Judge a key by all of its folders in the lake, so that selecting other ones cannot change its type."""
    labels = labels_of(key, files, Reading())
    if labels.dtype() != pl.String or all(file.keys.get(key) is None for file in files):
        labels.add(pl.Series(list(_unselected(files, key, sources)), dtype=pl.String), "")
    return labels.dtype()


def respell_dates(key: str, files: Sequence[File], reading: Reading) -> pl.DataType | None:
    """If the key's folder names fit `date_format`, make them ISO in the files' keys and give their type."""
    if reading.date_format is None:
        return None
    labels = labels_of(key, files, reading)
    if not (dtype := labels.formatted_type()):
        return None
    dates = labels.parse(key_column(key, files, pl.String()), dtype).cast(pl.String)
    for file, iso in zip(files, dates, strict=True):
        if key in file.keys:
            file.keys[key] = iso
    return dtype if dtype == pl.Date else pl.String()


def typed(texts: Sequence[str | None], dtype: pl.DataType) -> pl.Series:
    """Null where a text is not of that type."""
    if dtype == pl.Boolean:
        return pl.Series([FLAGS.get((text or "").lower()) for text in texts], dtype=dtype)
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
        file = files[(values.is_null() & pl.Series(texts).is_not_null()).arg_true()[0]]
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
    if text.lower() in FLAGS:
        return text.lower()
    if not text.isdigit() and (moment := parse_time(text)):
        return instant(moment).isoformat().removesuffix("+00:00").removesuffix("T00:00:00")
    with suppress(ValueError):
        return repr(float(text) + 0.0).removesuffix(".0")
    return text


def _moment(text: str | None, dtype: pl.DataType) -> datetime | None:
    if text is None or (moment := parse_time(text)) is None:
        return None
    zone, utc = getattr(dtype, "time_zone", None), instant(moment)
    if dtype == pl.Date and utc != instant(date(moment.year, moment.month, moment.day)):
        return None
    if zone and not getattr(moment, "tzinfo", None):
        return instant(utc.replace(tzinfo=ZoneInfo(zone)))
    return utc if zone else utc.replace(tzinfo=None)


def _unselected(files: Sequence[File], key: str, listed: Sequence[Location]) -> Iterator[str | None]:
    """The key's values in the folders beside the selected ones. Those below a `listed` source are known."""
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
