"""Text files and workbooks as a dataset. Having no footers, they are read once to find the types."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from friedman_ops.errors import DataError, SchemaError
from friedman_ops.options import Columns, Reading
from friedman_ops.sources import hive
from friedman_ops.sources.conditions import Condition, apply_all
from friedman_ops.sources.contract import check_schema
from friedman_ops.sources.dataset import Inspection, Part
from friedman_ops.sources.drift import conform, unify
from friedman_ops.sources.failures import LIBRARY_ERRORS, cause
from friedman_ops.sources.files import FileDataset, Keys, check_unchanged
from friedman_ops.sources.formats import format_of
from friedman_ops.sources.frames import select
from friedman_ops.sources.listing import File
from friedman_ops.sources.text import delimited, grid, json_lines, labels, numbers, workbook

_READERS = {"delimited": delimited.read, "json_lines": json_lines.read, "workbook": workbook.read}
_KEPT_BYTES = 64 << 20  # of cells, which then need no second pass
_ANY_ROWS = 1 << 30


@dataclass
class _Survey:
    """What one pass showed of one file."""

    rows: int = 0
    numeric: dict[str, tuple[str, pl.DataType]] = field(default_factory=dict)  # decimal mark and type
    wordy: set[str] = field(default_factory=set)  # columns of `where` that are not numbers
    cells: list[pl.DataFrame] | None = field(default_factory=list)


class TextDataset(FileDataset):
    def __init__(
        self,
        files: Sequence[File],
        columns: Columns,
        conditions: Sequence[Condition],
        keys: Keys,
        reading: Reading,
        *,
        pruned: bool,
    ) -> None:
        super().__init__(files, columns, conditions, keys, pruned=pruned)
        self._reading = reading
        # A label's type, and whether it clashes with another, depend on every file: no part stands alone.
        self.partition_columns = ()
        self.parts = tuple(replace(part, partition=()) for part in self.parts)
        self._labels = {name: labels.Labels(name) for name in self._wanted if name not in columns.measured}
        self._room = _KEPT_BYTES

    def inspect(self, parts: Sequence[Part]) -> Inspection:
        schemas = {file.path: self._schema(file) for file in self._files_of(parts)}
        for path, schema in schemas.items():
            check_schema(schema, self._columns, path)
        return Inspection(unify(schemas, self._columns), tuple(self._surveys[p.path].rows for p in parts))

    def read(self, parts: Sequence[Part], schema: pl.Schema) -> pl.DataFrame:
        return pl.concat(
            [pl.DataFrame(schema=schema), *self.batches(parts, schema, _ANY_ROWS)], rechunk=False
        )

    def batches(self, parts: Sequence[Part], schema: pl.Schema, rows: int) -> Iterator[pl.DataFrame]:
        for file in self._files_of(parts):
            kept = self._surveys[file.path].cells
            for cells in (frame for frame, _ in self._cells(file)) if kept is None else kept:
                query = apply_all(self._conditions, self._typed(cells, file).lazy(), file.path)
                try:
                    frame = conform(select(query, schema.names()).collect(), schema)
                except (*LIBRARY_ERRORS, DataError) as error:
                    raise DataError(f"In {file.path}: {cause(error)}.") from None
                yield from frame.iter_slices(rows)

    def cache_key(self, parts: Sequence[Part]) -> str | None:
        return (common := super().cache_key(parts)) and json.dumps([common, self._reading.parsing()])

    @cached_property
    def _surveys(self) -> dict[str, _Survey]:
        return {path: self._survey(file) for path, file in self._files.items()}

    @cached_property
    def _label_types(self) -> dict[str, pl.DataType]:
        """Leaves out the columns of `where` that hold numbers."""
        wordy = set().union(*(survey.wordy for survey in self._surveys.values()))
        types = {}
        for name, seen in self._labels.items():
            dtype = seen.dtype(ordered=name == self._columns.treatment)
            is_key = name in self._columns.keys
            if is_key and dtype.base_type() in (pl.String, pl.Enum):
                seen.check_spellings()
            if is_key or dtype != pl.String or name in wordy or seen.has_padded_numbers():
                types[name] = dtype
        return types

    def _survey(self, file: File) -> _Survey:
        survey, evidence = _Survey(), dict[str, numbers.Evidence]()
        for cells, separator in self._cells(file):
            survey.rows += len(cells)
            self._room -= int(cells.estimated_size())
            survey.cells = [*survey.cells, cells] if survey.cells is not None and self._room > 0 else None
            if not evidence:  # the value columns show the file's decimal mark together
                start = (file.path, self._reading.decimal, separator)
                evidence = dict.fromkeys(self._columns.measured, numbers.Evidence(*start))
                evidence |= {n: numbers.Evidence(*start) for n in self._labels if n not in self._columns.keys}
            for name in self._needed(file):
                if name in self._labels:
                    self._labels[name].add(cells[name], file.path)
                if name in evidence and name not in survey.wordy:
                    try:
                        evidence[name].add(cells[name], cells[grid.LINE])
                    except SchemaError:
                        if name not in self._labels:
                            raise
                        survey.wordy.add(name)
        for name, shown in evidence.items():
            if name not in self._labels:
                survey.numeric[name] = shown.point(), shown.types.get(name, pl.Null())
            else:
                with suppress(DataError):
                    survey.numeric[name] = shown.point(), pl.Float64()
                survey.wordy |= {name} - survey.numeric.keys()
        return survey

    def _needed(self, file: File) -> tuple[str, ...]:
        return tuple(name for name in self._wanted if name not in file.keys)

    def _cells(self, file: File) -> Iterator[tuple[pl.DataFrame, str | None]]:
        if not file.size:
            raise DataError(f"{file.path} is empty (0 bytes). Write it again or remove it.")
        keys = tuple(self._keys_of(file))
        request = grid.Request(file, self._needed(file), keys, self._reading, bool(self._columns.wide))
        try:
            yield from _READERS[format_of(file)](request)
        except LIBRARY_ERRORS as error:
            check_unchanged([file])
            raise DataError(
                f"{file.path} cannot be read: {cause(error)}. Write it again or remove it."
            ) from None
        check_unchanged([file])

    def _schema(self, file: File) -> pl.Schema:
        numeric = {name: dtype for name, (_, dtype) in self._surveys[file.path].numeric.items()}
        types = numeric | self._label_types | self._keys_of(file)
        return pl.Schema({name: types.get(name, pl.Null()) for name in self._wanted})

    def _typed(self, cells: pl.DataFrame, file: File) -> pl.DataFrame:
        columns = []
        for name, dtype in self._schema(file).items():
            if name in file.keys:
                column = self._key_column(name, [file]).new_from_index(0, len(cells))
                if name in cells.columns:
                    self._check_stored_key(hive.typed(name, cells[name].to_list(), dtype), column, file)
            elif name in self._label_types:
                column = labels.parse(cells[name], dtype)
            elif dtype == pl.Null:
                column = pl.Series(name, dtype=pl.Null).clear(len(cells))
            else:
                column = numbers.parse(cells[name], self._surveys[file.path].numeric[name][0], dtype)
            columns.append(column)
        return pl.DataFrame(columns)
