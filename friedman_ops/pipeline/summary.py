"""The public, mergeable summary of some blocks."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import polars as pl

from friedman_ops.errors import DataError, OptionError, log
from friedman_ops.options import Columns, Options
from friedman_ops.pipeline import summary_file
from friedman_ops.ranking.group_sums import GroupSums
from friedman_ops.ranking.keys import plain
from friedman_ops.ranking.merging import merge_group_sums
from friedman_ops.result import Result
from friedman_ops.results import cautions
from friedman_ops.results.build import build_tables
from friedman_ops.results.info import RunInfo
from friedman_ops.results.refusals import check_whole_input, warn_of_nulls
from friedman_ops.sources import conform, unify
from friedman_ops.storage import Location


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Sums of ranks over some blocks. Get one from `summarize`, `merge` or `Summary.load`."""

    _group_sums: GroupSums
    _columns: Columns
    _options: Options
    _schema: pl.Schema
    _files: int
    _window: tuple[str | None, str | None]

    def evaluate(self) -> Result:
        """The result tables, with the options that were given to `summarize`."""
        group_sums, columns, options = self._group_sums, self._columns, self._options
        check_whole_input(group_sums, columns, options)
        tables = build_tables(group_sums, columns, options)
        warn_of_nulls(group_sums)
        for line in cautions.lines(tables.tests, columns.by):
            log.warning("%s", line)
        run = RunInfo(
            columns,
            options,
            self._files,
            group_sums.rows,
            dict(sorted(group_sums.ignored.items())),
            *self._window,
        )
        return Result(tables.tests, tables.treatments, tables.pairs, run)

    def save(self, path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> None:
        """Write one Parquet file, locally or in an object store, that every later release can load."""
        Location(path, storage_options).write_bytes(self._to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> Self:
        """Read a saved summary. A damaged file is a `DataError`."""
        location = Location(path, storage_options)
        try:
            return cls._from_bytes(location.read_bytes(), str(location))[0]
        except (FileNotFoundError, IsADirectoryError):
            raise DataError(f"There is no summary file at {location}.") from None

    def __repr__(self) -> str:
        groups, metrics = len(self._group_sums.layout.k), list(self._columns.metrics)
        return f"<Summary of {self._group_sums.rows:,} rows in {groups:,} groups, metrics {metrics}>"

    def _to_bytes(self, note: str = "") -> bytes:
        about = summary_file.About(
            self._columns, self._options, self._schema, self._files, self._window, note
        )
        return summary_file.encode(self._group_sums, about)

    @classmethod
    def _from_bytes(cls, data: bytes, name: str) -> tuple[Self, str]:
        group_sums, about = summary_file.decode(data, name)
        return cls(
            group_sums, about.columns, about.options, about.schema, about.files, about.window
        ), about.note


def merge_summaries(summaries: Iterable[Summary]) -> Summary:
    parts = list(summaries)
    if not parts or not all(isinstance(part, Summary) for part in parts):
        raise OptionError("merge takes a list of one or more summaries, as summarize returns them.")
    if len(set(map(id, parts))) < len(parts):
        raise OptionError("merge was given one summary twice, which would count its blocks twice.")
    first = parts[0]
    for number, part in enumerate(parts, 1):
        ours, theirs = (vars(one._columns) | vars(one._options) for one in (first, part))
        if changed := [name for name in ours if ours[name] != theirs[name]]:
            raise OptionError(
                f"Summary {number} was made with {changed[0]}={theirs[changed[0]]!r} and summary 1 with "
                f"{ours[changed[0]]!r}. Summarize every part with the same columns and options."
            )
    schema = unify(
        {f"summary {number}": part._schema for number, part in enumerate(parts, 1)}, first._columns
    )
    group_sums = merge_group_sums([_retyped(part, schema) for part in parts], first._columns, first._options)
    starts, ends = zip(*(part._window for part in parts), strict=True)
    window = (None if None in starts else min(starts), None if None in ends else max(ends))
    return Summary(
        group_sums, first._columns, first._options, schema, sum(part._files for part in parts), window
    )


def _retyped(summary: Summary, schema: pl.Schema) -> GroupSums:
    group_sums, columns = summary._group_sums, summary._columns

    def retype(name: str, column: pl.Series) -> pl.Series:
        if summary._schema[name] == schema[name]:
            return column
        if summary._schema[name] == pl.Null:
            column = pl.Series([None] * len(column))
        return plain(conform(column.alias(name).to_frame(), schema).to_series())

    treatments = group_sums.treatments
    if columns.treatment is not None and summary._options.treatments is None:
        treatments = retype(columns.treatment, treatments)
    return replace(group_sums, groups=list(map(retype, columns.by, group_sums.groups)), treatments=treatments)
