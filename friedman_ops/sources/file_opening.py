"""From listed files to the dataset of their format, with its partition keys typed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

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
from friedman_ops.sources.listing import File, list_files
from friedman_ops.sources.parquet import ParquetDataset
from friedman_ops.sources.text import views
from friedman_ops.sources.text.dataset import TextDataset, first_text_rows
from friedman_ops.sources.text.labels import Labels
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
    if parts is not None:
        keys = Keys.planned(parts[0], declared)
    elif unknown := given.keys() - present:
        raise OptionError(
            f"hive_schema names {min(unknown)!r}, but the partition keys of the source are {sorted(present)}."
        )
    else:
        keys = _keys(files, columns.required + names_in(conditions), declared, sources)
    if reading.date_format is not None:
        keys = _with_dates(keys, files, reading.date_format)
    texts = {
        key: _values(key, files)
        for key, dtype in keys.types.items()
        if dtype in (pl.String, pl.Enum) and key not in declared
    }
    if parts is None and columns.treatment is not None and columns.treatment in texts:
        order = views.rising(columns.treatment, texts[columns.treatment])
        if order and order != sorted(order):
            keys.types[columns.treatment] = pl.Enum(order)
    seen = {key: views.of_labels(texts[key]) for key in names_in(conditions) if key in texts}
    conditions = views.seeing(conditions, {key: view for key, view in seen.items() if view})
    family = family_of(files, reading)
    if family == "text":
        return TextDataset(files, columns, conditions, keys, reading, pruned=parts is not None)
    unused = [name for name in TEXT_OPTIONS if name != "date_format" or not keys.date_format]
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


def _values(key: str, files: Sequence[File]) -> pl.Series:
    return pl.Series(list({file.keys.get(key) for file in files}), dtype=pl.String).drop_nulls().sort()


def _with_dates(keys: Keys, files: Sequence[File], date_format: str) -> Keys:
    """Respell as ISO, in the files' keys, the folder names that fit `date_format`."""
    for key in keys.types.keys() - set(keys.declared):
        texts, labels = _values(key, files), Labels(key, date_format)
        labels.add(texts, f"the folders above {files[0].location.name}")
        dtype = labels.dtype()
        if labels.formatted:
            iso = dict(zip(texts, labels.parse(texts, dtype).cast(pl.String), strict=True))
            for file in (file for file in files if key in file.keys):
                file.keys[key] = iso.get(file.keys[key])
            types = keys.types | {key: dtype if dtype == pl.Date else pl.String()}
            keys = replace(keys, types=types, date_format=date_format)
    return keys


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
