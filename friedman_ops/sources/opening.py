"""From whatever the caller gave to a dataset."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

import polars as pl

from friedman_ops.errors import DataError, EmptyInputError, OptionError
from friedman_ops.options import Columns, Reading
from friedman_ops.options.reading import TEXT_OPTIONS
from friedman_ops.sources import hive
from friedman_ops.sources.conditions import Condition, conditions_of, names_in
from friedman_ops.sources.dataset import Dataset, Part
from friedman_ops.sources.delta import open_delta
from friedman_ops.sources.files import Keys, check_unchanged, file_version
from friedman_ops.sources.formats import are_parquet
from friedman_ops.sources.frames import FrameDataset, is_table
from friedman_ops.sources.listing import File, is_delta_table, list_files
from friedman_ops.sources.parquet import ParquetDataset
from friedman_ops.sources.text.dataset import TextDataset
from friedman_ops.storage import Location

if TYPE_CHECKING:
    from friedman_ops.connections import Database


class ArrowStream(Protocol):
    """A pyarrow or pandas table, a DuckDB relation, or any other that exports Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Path: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = Union[pl.DataFrame, pl.LazyFrame, ArrowStream, Path, Sequence[Path], "Database"]


def open_source(
    source: Source, columns: Columns, reading: Reading, parts: Sequence[Part] | None = None
) -> Dataset:
    """List and prune. Given the `parts` of an earlier listing, hold exactly those."""
    conditions = conditions_of(reading)
    if reading.sql is not None or is_table(source):
        _refuse_options(reading, ("hive_schema", *TEXT_OPTIONS), "a table or query")
    if reading.sql is not None:
        if is_table(source) or isinstance(source, list | tuple | os.PathLike):
            raise OptionError("sql runs on a database: give its URI as the source, or filter with where.")
        from friedman_ops.connections import fetch

        table = fetch(source, reading.sql, reading.parameters)  # type: ignore[arg-type]
        return FrameDataset(table, columns, conditions, "the query's result")
    if is_table(source):
        return FrameDataset(source, columns, conditions, f"the {type(source).__name__}")
    try:
        return _open_files(_locations(source, reading), columns, reading, conditions, parts)
    except OSError as error:
        raise DataError(f"The source cannot be listed: {error}.") from None


def _refuse_options(reading: Reading, names: Sequence[str], kind: str) -> None:
    for name in names:
        if getattr(reading, name):
            raise OptionError(f"{name} does not apply to {kind}. Leave it out.")


def _locations(source: Any, reading: Reading) -> list[Location]:
    paths = source if isinstance(source, list | tuple | set) else [source]
    if not paths:
        raise EmptyInputError("The list of sources is empty.")
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise OptionError(
                f"A {type(path).__name__} cannot be a source here. Give one Polars, pandas or Arrow table; "
                "paths, folders, globs or URLs; or a database with a query in sql."
            )
    stores: dict[str, Location] = {}
    locations = [Location(path, reading.storage_options) for path in paths]
    return [stores.setdefault("/".join(str(one).split("/")[:3]), one).at(str(one)) for one in locations]


def _open_files(
    sources: Sequence[Location],
    columns: Columns,
    reading: Reading,
    conditions: Sequence[Condition],
    parts: Sequence[Part] | None,
) -> Dataset:
    if len(sources) == 1 and is_delta_table(sources[0]):
        _refuse_options(reading, ("hive_schema", *TEXT_OPTIONS), "a Delta table")
        return open_delta(sources[0], columns, conditions, parts)
    given = hive.declared_types(reading.hive_schema)
    declared = {key: dtype for key, dtype in given.items() if dtype is not None}
    files = list_files(sources) if parts is None else _planned_files(parts, reading)
    present = {key for file in files for key in file.keys}
    for key in given.keys() - declared.keys():
        for file in files:
            file.keys.pop(key, None)
    if parts is not None:
        keys = Keys.planned(parts[0], declared)
    elif unknown := given.keys() - present:
        raise OptionError(
            f"hive_schema names {min(unknown)!r}, but the partition keys of the source are {sorted(present)}."
        )
    else:
        keys = _keys(files, columns.required + names_in(conditions), declared, sources)
    if not are_parquet(files):
        return TextDataset(files, columns, conditions, keys, reading, pruned=parts is not None)
    _refuse_options(reading, TEXT_OPTIONS, "Parquet")
    return ParquetDataset(files, columns, conditions, keys, pruned=parts is not None)


def _keys(
    files: Sequence[File],
    wanted: Sequence[str],
    declared: Mapping[str, pl.DataType],
    sources: Sequence[Location],
) -> Keys:
    counts = Counter(key for file in files for key in file.keys)
    listed = [str(source) for source in sources]
    types = {
        key: declared.get(key) or hive.infer_type(key, files, listed)
        for key in dict.fromkeys(wanted)
        if key in counts
    }
    return Keys(types, declared, [key for key in types if counts[key] == len(files)])


def _planned_files(parts: Sequence[Part], reading: Reading) -> list[File]:
    ordered = sorted(parts, key=lambda part: part.path)
    locations = _locations([part.path for part in ordered], reading)
    files = [
        File.at(location, part.size, file_version(part))
        for location, part in zip(locations, ordered, strict=True)
    ]
    check_unchanged(files)
    return files
