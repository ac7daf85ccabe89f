"""From listed files to the dataset of their format, with its partition keys typed."""

from collections.abc import Sequence
from functools import cache

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from friedman_ops.errors import EmptyInputError, OptionError
from friedman_ops.options import Columns, Reading
from friedman_ops.options.reading import TEXT_OPTIONS
from friedman_ops.sources import hive, ipc
from friedman_ops.sources.conditions import Condition, names_in
from friedman_ops.sources.dataset import Dataset, Part
from friedman_ops.sources.failures import LIBRARY_ERRORS, cause, unreadable
from friedman_ops.sources.files import Keys, check_unchanged, file_version
from friedman_ops.sources.formats import family_of
from friedman_ops.sources.frames import wanted_by
from friedman_ops.sources.listing import File, list_files
from friedman_ops.sources.parquet import ParquetDataset
from friedman_ops.sources.text.dataset import TextDataset, first_text_rows
from friedman_ops.sources.text.seeing import seeing
from friedman_ops.storage import Location


def refuse_options(reading: Reading, names: Sequence[str], kind: str) -> None:
    for name in names:
        if getattr(reading, name):
            raise OptionError(f"{name} does not apply to {kind}. Leave it out.")


def open_files(
    sources: Sequence[Location],
    columns: Columns,
    reading: Reading,
    conditions: Sequence[Condition],
    parts: Sequence[Part] | None,
) -> Dataset:
    given = hive.declared_types(reading.hive_schema)
    declared = {key: dtype for key, dtype in given.items() if dtype is not None}
    files = list_files(sources) if parts is None else _planned_files(parts, sources)
    present = {key for file in files for key in file.keys}
    for key in given.keys() - declared.keys():
        for file in files:
            file.keys.pop(key, None)
    if parts is None and (unknown := given.keys() - present):
        raise OptionError(
            f"hive_schema names {min(unknown)!r}, but the partition keys of the source are {sorted(present)}."
        )
    wanted = [key for key in wanted_by(columns, conditions) if any(key in file.keys for file in files)]
    inferred = [key for key in wanted if key not in declared]
    dated = {key: dtype for key in inferred if (dtype := hive.respell_dates(key, files, reading))}
    names = cache(lambda key: hive.labels_of(key, files, Reading(decimal=reading.decimal)))
    if parts is None:
        types = {k: declared.get(k) or dated.get(k) or hive.infer_type(k, files, sources) for k in wanted}
        texts = [key for key in inferred if types[key] == pl.String]
        order = names(columns.treatment).view().rising() if columns.treatment in texts else None
        if columns.treatment and order and order != sorted(order):
            types[columns.treatment] = pl.Enum(order)
        spelt = {key: names(key).view().spelling for key in texts if key in names_in(conditions)}
        everywhere = [key for key in wanted if all(key in file.keys for file in files)]
        keys = Keys(types, declared, everywhere, reading.date_format, spelt)
    else:
        keys = Keys.planned(parts[0], declared, reading.date_format)
    conditions = seeing(
        conditions, [names(k).view(spelling=keys.spelt[k]) for k in inferred if k in keys.spelt]
    )
    family = family_of(files, reading)
    if family == "text":
        return TextDataset(files, columns, conditions, keys, reading, pruned=parts is not None)
    unused = [name for name in TEXT_OPTIONS if name != "date_format" or not dated]
    refuse_options(reading, unused, family.title())
    kind = ParquetDataset if family == "parquet" else ipc.IpcDataset
    return kind(files, columns, conditions, keys, pruned=parts is not None)


def first_file_rows(
    sources: Sequence[Location], reading: Reading, named: Sequence[str], rows: int
) -> pl.DataFrame | pa.Table:
    """Rows of the last file that has some, since a lake's newest files have its current columns."""
    files = list_files(sources)
    family = family_of(files, reading)
    for file in reversed(files):
        if family == "text":
            table = first_text_rows(file, reading, [name for name in named if name not in file.keys], rows)
        else:
            table = _first_parquet_rows(file, rows) if family == "parquet" else next(ipc.tables(file))
        if len(table):
            names = table.columns if isinstance(table, pl.DataFrame) else table.column_names
            return table.drop([key for key in file.keys if key in names])
    raise EmptyInputError(f"The files at {sources[0]} have no rows.")


def _first_parquet_rows(file: File, rows: int) -> pl.DataFrame | pa.Table:
    try:
        with file.location.open() as stream:
            try:
                reader = pq.ParquetFile(stream)
            except pa.ArrowNotImplementedError:  # it has a column of 128-bit integers
                return pl.read_parquet(stream, n_rows=rows)
            batch = next(reader.iter_batches(rows), None)
            return pa.Table.from_batches([] if batch is None else [batch], reader.schema_arrow)
    except LIBRARY_ERRORS as error:
        raise unreadable(file.path, file.location.redact(cause(error))) from None


def _planned_files(parts: Sequence[Part], sources: Sequence[Location]) -> list[File]:
    ordered = sorted(parts, key=lambda part: part.path)
    stores = {source.store: source for source in sources}  # each may have credentials of its own
    locations = [stores.get(Location(part.path).store, sources[0]).sibling(part.path) for part in ordered]
    files = [
        File.at(location, part.size, file_version(part))
        for location, part in zip(locations, ordered, strict=True)
    ]
    check_unchanged(files)
    return files
