"""What a Parquet file's footer says about the wanted columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from friedman_ops.errors import DataError, SchemaError
from friedman_ops.options import Columns
from friedman_ops.sources import failures, int96
from friedman_ops.sources.arrow import (
    dotted_names,
    from_arrow,
    is_ordered,
    one_order,
    paths_in,
    select_arrow,
    select_polars,
)
from friedman_ops.sources.failures import LIBRARY_ERRORS, cause
from friedman_ops.sources.files import changed_error
from friedman_ops.sources.listing import File

_MAGIC = b"PAR1"
_TAIL = 16 << 10  # holds most footers, in one request
_SLICE = 1 << 17  # rows
_READ_BUFFER = 1 << 20


@dataclass(frozen=True, eq=False)
class ParquetLayout:
    """Shared by all files with the same schema, which one scan can read together."""

    names: tuple[str, ...]  # every column, and every field of a struct
    types: dict[str, pl.DataType]  # the wanted ones
    leaves: dict[str, int]  # where the statistics of each are
    ordered: tuple[str, ...]  # ordered categories whose order is in the data pages
    scannable: bool  # Polars reads the file rightly, and no more of it than is wanted
    decodable: bool = True  # pyarrow can read it
    int96_unit: str = "us"

    def reader(self, stream: BinaryIO) -> pq.ParquetFile:
        return pq.ParquetFile(
            stream, buffer_size=_READ_BUFFER, pre_buffer=False, coerce_int96_timestamp_unit=self.int96_unit
        )


@dataclass(frozen=True, slots=True)
class Footer:
    layout: ParquetLayout
    row_groups: tuple[int, ...]
    empty: frozenset[str]  # columns without a value, whose type is whatever the writer made up
    grades: tuple[tuple[str, pl.Enum], ...]

    @property
    def rows(self) -> int:
        return sum(self.row_groups)


class FooterReader:
    def __init__(self, wanted: Sequence[str], columns: Columns) -> None:
        self._wanted, self._columns = wanted, columns
        self._layouts: dict[object, ParquetLayout] = {}
        self._last: tuple[pq.FileMetaData, ParquetLayout] | None = None

    def read(self, file: File) -> Footer:
        try:
            tail = _tail(file)
            try:
                metadata = pq.ParquetFile(pa.BufferReader(tail)).metadata
            except pa.ArrowNotImplementedError:
                return self._by_polars(tail, file.path)
            layout = self._shared_layout(file, tail, metadata)
            groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
            empty = frozenset(
                name for name, leaf in layout.leaves.items() if all(_is_empty(g, leaf) for g in groups)
            )
            orders = {
                name: self._grades(file, metadata, name, layout)
                for name in layout.ordered
                if name not in empty
            }
        except FileNotFoundError:
            raise changed_error(file.path, gone=True) from None
        except LIBRARY_ERRORS as error:
            raise unreadable(file, cause(error)) from None
        grades = tuple((name, pl.Enum(order)) for name, order in orders.items() if order)
        return Footer(layout, tuple(group.num_rows for group in groups), empty, grades)

    def _shared_layout(self, file: File, tail: bytes, metadata: pq.FileMetaData) -> ParquetLayout:
        last = self._last
        if last and metadata.schema.equals(last[0].schema) and metadata.metadata == last[0].metadata:
            return last[1]
        # Each of the two schemas shows differences that the other hides.
        stored = str(metadata.schema).partition("\n")[2]
        schema = metadata.schema.to_arrow_schema().remove_metadata()
        unit = self._int96_unit(file, metadata) if "int96" in stored else "us"
        signature = (stored, schema.serialize().to_pybytes(), unit)
        if signature not in self._layouts:
            self._layouts.setdefault(signature, self._layout(tail, unit, file.path))
        # The quick comparison above sees neither the names of structs nor the unit that INT96 values need.
        is_plain = stored.count("{") == 1 and "int96" not in stored
        self._last = (metadata, self._layouts[signature]) if is_plain else None
        return self._layouts[signature]

    def _by_polars(self, tail: bytes, path: str) -> Footer:
        """pyarrow refuses a file with a 128-bit integer column. Polars tells no row groups or statistics."""
        scan = pl.scan_parquet(tail)
        schema, rows = scan.collect_schema(), scan.select(pl.len()).collect().item()
        layout = ParquetLayout(
            tuple(dotted_names(schema)),
            self._polars_types(schema, path),
            {},
            (),
            scannable=True,
            decodable=False,
        )
        slices = tuple(min(_SLICE, rows - start) for start in range(0, rows, _SLICE))
        return Footer(self._layouts.setdefault(repr(schema), layout), slices, frozenset(), ())

    def _polars_types(self, schema: pl.Schema, path: str) -> dict[str, pl.DataType]:
        present = list(paths_in(schema, self._wanted))
        return dict(select_polars(pl.LazyFrame(schema=schema), present, path).collect_schema())

    def _layout(self, tail: bytes, int96_unit: str, path: str) -> ParquetLayout:
        reader = pq.ParquetFile(pa.BufferReader(tail), coerce_int96_timestamp_unit=int96_unit)
        schema, metadata = reader.schema_arrow, reader.metadata
        paths = paths_in(schema, self._wanted)
        empty = pa.table([pa.chunked_array([], field.type) for field in schema], names=schema.names)
        wanted = select_arrow(empty, list(paths), path)
        leaves = [metadata.schema.column(index) for index in range(metadata.num_columns)]
        scanned: dict[str, pl.DataType] = {}
        # Polars refuses a whole file for one such column, or a VARIANT or GEOMETRY, even if it is not wanted.
        if len(set(schema.names)) == len(schema) and not any(
            leaf.converted_type == "INTERVAL" or (leaf.converted_type == "DECIMAL" and leaf.precision > 38)
            for leaf in leaves
        ):
            with suppress(*LIBRARY_ERRORS):
                scanned = self._polars_types(pl.Schema(pl.read_parquet_schema(tail)), path)
        misread = int96.columns_in(metadata)
        scanned = {
            n: t for n, t in scanned.items() if n not in misread and not isinstance(t, pl.BaseExtension)
        }
        types = {
            name: scanned.get(name) or from_arrow(name, wanted.column(name), path).dtype for name in paths
        }
        places = {(leaf.path, leaf.name): index for index, leaf in enumerate(leaves)}
        is_flat = all(len(steps) == 1 for steps in paths.values())  # Polars would read all of a struct
        return ParquetLayout(
            names=tuple(dotted_names(schema)),
            types=types,
            leaves={
                name: places[name, steps[-1]] for name, steps in paths.items() if (name, steps[-1]) in places
            },
            ordered=tuple(f.name for f in wanted.schema if is_ordered(f.type) and types[f.name] != pl.Enum),
            scannable=bool(scanned) and scanned.keys() == paths.keys() and is_flat,
            int96_unit=int96_unit,
        )

    def _int96_unit(self, file: File, metadata: pq.FileMetaData) -> str:
        """Microseconds, which hold every year, unless they would merge keys. Spark writes nothing finer."""
        names = [name for name in int96.columns_in(metadata) if name in self._wanted]
        keys = set(names).intersection(self._columns.keys)
        if not keys or any(key.startswith(b"org.apache.spark") for key in metadata.metadata or ()):
            return "us"
        with file.location.open() as stream:
            found = int96.survey(stream, names)
        if not (fine := keys & found.has_nanoseconds):
            return "us"
        if found.has_far_years:
            raise SchemaError(
                f"Column {min(fine)!r} of {file.path} needs nanoseconds, but the file also has timestamps "
                "outside the years 1678 to 2261, which nanoseconds cannot hold. Write it in microseconds."
            )
        return "ns"

    def _grades(self, file: File, metadata: pq.FileMetaData, name: str, layout: ParquetLayout) -> list[str]:
        """pandas and pyarrow keep the order only in the dictionary page of each row group."""
        groups = [index for index in range(metadata.num_row_groups) if metadata.row_group(index).num_rows]
        if not all(metadata.row_group(g).column(layout.leaves[name]).has_dictionary_page for g in groups):
            if name not in self._columns.measured:
                return []
            raise SchemaError(
                f"Ordered column {name!r} of {file.path} was written without a dictionary, so its order is "
                "lost. Write it with use_dictionary=True, or as numbers."
            )
        with file.location.open() as stream:
            reader = layout.reader(stream)
            firsts = (pa.table(next(reader.iter_batches(1, [group], [name]))) for group in groups)
            columns = (select_arrow(first, [name], file.path).column(0).chunk(0) for first in firsts)
            return one_order([column.dictionary.to_pylist() for column in columns], name, file.path)


def unreadable(file: File, reason: str) -> DataError:
    return failures.unreadable(file.path, file.location.redact(reason))


def _tail(file: File) -> bytes:
    """The footer, framed as a file of its own."""
    if not file.size:
        raise unreadable(file, "it is empty (0 bytes)")
    tail = file.location.read_bytes(max(file.size - _TAIL, 0), file.size)
    length = int.from_bytes(tail[-8:-4], "little") + 8
    if not tail.endswith(_MAGIC) or length + len(_MAGIC) > file.size:
        encrypted = tail.endswith(b"PARE")
        raise unreadable(file, "it is encrypted" if encrypted else "it is truncated, or of another format")
    if length > len(tail):
        tail = file.location.read_bytes(file.size - length, file.size)
    return _MAGIC + tail[-length:]


def _is_empty(group: pq.RowGroupMetaData, leaf: int) -> bool:
    if not group.num_rows:
        return True
    statistics = group.column(leaf).statistics
    return statistics is not None and statistics.has_null_count and statistics.null_count == group.num_rows
