"""The public, mergeable summary of some blocks."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self
from weakref import WeakSet

import polars as pl

from friedman_ops import releases
from friedman_ops.errors import DataError, OptionError, SchemaError
from friedman_ops.options import Options
from friedman_ops.pipeline import memory, summary_file
from friedman_ops.pipeline.outcome import result_of
from friedman_ops.pipeline.request import Request, check_same, spanning
from friedman_ops.pipeline.run_sums import RunSums, merge_run_sums
from friedman_ops.pipeline.running_total import RunningTotal
from friedman_ops.pipeline.summary_upgrade import upgraded
from friedman_ops.ranking.keys import plain
from friedman_ops.ranking.stable_hash import kind_of_id
from friedman_ops.result import Result
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.sources.drift import cast_column, unify
from friedman_ops.storage import Location
from friedman_ops.tables.info import Entry, describe

_NOT_SUMMARIES = "merge takes a list of one or more summaries, as summarize returns them."


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The sums that the tests need from some blocks. Get one from `summarize`, `merge` or `Summary.load`."""

    _request: Request
    _sums: RunSums
    _schema: pl.Schema
    _files: int

    def evaluate(self) -> Result:
        """Compute the result tables, with the options that were given to `summarize`.

        Returns:
            The `Result` that `evaluate` gives for the same rows.

        Example:
            >>> import polars as pl, friedman_ops as fo
            >>> summary = fo.summarize(pl.DataFrame({"a": [1, 2], "b": [3, 4]}), wide=["a", "b"])
            >>> summary.evaluate().tests["n_blocks"].item()
            2
        """
        return result_of(self._request, self._sums, self._schema, self._files)

    def save(self, path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> None:
        """Write the summary as one Parquet file, which this release and every later one can load.

        Args:
            path: A local path or an object-store URL. A file that is there is replaced.
            storage_options: Credentials and other options for an object store.

        Example:
            >>> import polars as pl, friedman_ops as fo
            >>> summary = fo.summarize(pl.DataFrame({"a": [1, 2], "b": [3, 4]}), wide=["a", "b"])
            >>> summary.save("monday.parquet")
        """
        Location(path, storage_options).write_bytes(self._to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> Self:
        """Read a summary that `save` wrote. A damaged file is a `DataError`.

        Args:
            path: A local path or an object-store URL.
            storage_options: Credentials and other options for an object store.

        Returns:
            The summary, ready to `merge` or evaluate.

        Example:
            >>> import polars as pl, friedman_ops as fo
            >>> summary = fo.summarize(pl.DataFrame({"a": [1, 2], "b": [3, 4]}), wide=["a", "b"])
            >>> summary.save("monday.parquet")
            >>> fo.Summary.load("monday.parquet")
            <Summary of 2 rows in 1 groups, metrics ['value']>
        """
        location = Location(path, storage_options)
        try:
            return cls._from_bytes(location.read_bytes(), str(location))
        except (FileNotFoundError, IsADirectoryError):
            raise DataError(f"There is no summary file at {location}.") from None

    def __repr__(self) -> str:
        names = [whole.name for whole in self._request.whole_scopes]
        wholes = self._sums.only(names).scopes.values()
        rows, groups = sum(sums.rows for sums in wholes), sum(len(sums.layout.k) for sums in wholes)
        return (
            f"<Summary of {rows:,} rows in {groups:,} groups, metrics {list(self._request.columns.metrics)}>"
        )

    def _to_bytes(self) -> bytes:
        about = {"schema": summary_file.schema_to_text(self._schema), "files": self._files}
        return summary_file.encode(self._sums, self._request.to_json() | about)

    @classmethod
    def _from_bytes(cls, data: bytes, name: str) -> Self:
        sums, header = summary_file.decode(data, name)
        schema = summary_file.schema_from_text(header["schema"])
        request = Request.from_stored(header)
        return cls(request, upgraded(sums, request, schema), schema, header["files"])

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state, _sums=upgraded(state["_sums"], state["_request"], state["_schema"]))


def summary_of(request: Request, sums: RunSums, schema: pl.Schema, files: int) -> Summary:
    """The time column is left behind, so that parts merge however each of them spells its times."""
    kept = pl.Schema({name: schema[name] for name in request.keyed_columns.required})
    return Summary(request, replace(sums, inventory=replace(sums.inventory, times=None)), kept, files)


class _Typed(NamedTuple):
    """Sums, and the types that their rows were read as."""

    sums: RunSums
    schema: pl.Schema

    def size(self) -> int:
        return self.sums.size()


def merge_summaries(summaries: Iterable[Summary], memory_limit: int | None = None) -> Summary:
    """Takes the summaries one at a time, so that a generator of many need not fit in memory."""
    request: Request | None = None
    schema, files, seen = pl.Schema(), 0, WeakSet[Summary]()
    limit = memory_limit or memory.machine_limit()

    def merge(parts: Sequence[_Typed]) -> _Typed:
        assert request is not None
        retyped = [_retyped(part, request, schema) for part in parts]
        return _Typed(merge_run_sums(retyped, request, limit), schema)

    running = RunningTotal(merge, limit)
    for number, part in enumerate(summaries if isinstance(summaries, Iterable) else (), 1):
        if not isinstance(part, Summary):
            raise OptionError(_NOT_SUMMARIES)
        if part in seen:
            raise OptionError("merge was given one summary twice, which would count its blocks twice.")
        checkpoint()
        seen.add(part)
        request = part._request if request is None else _joined(request, part._request, number)
        if part._schema != schema:
            _check_same_ids(request.options.clusters, schema, part._schema, number)
            schemas = {"an earlier summary": schema, f"summary {number}": part._schema}
            schema = unify(schemas, request.keyed_columns)
        files += part._files
        running.add(_Typed(part._sums, part._schema))
    if request is None:
        raise OptionError(_NOT_SUMMARIES)
    return Summary(request, running.total().sums, schema, files)


def _check_same_ids(names: Sequence[str], ours: pl.Schema, theirs: pl.Schema, number: int) -> None:
    """Only hashes of the clusters' ids are kept, and those cannot be cast as the other keys are."""
    for name in names:
        types = ours.get(name, pl.Null()), theirs[name]
        if pl.Null not in types and kind_of_id(types[0]) != kind_of_id(types[1]):
            raise SchemaError(
                f"The cluster column {name!r} holds {kind_of_id(types[1])} in summary {number} and "
                f"{kind_of_id(types[0])} in an earlier one, so one cluster would count as two. Cast it to "
                "one type, and summarize again."
            )


def _joined(ours: Request, theirs: Request, number: int) -> Request:
    """The request that covers ours and that of summary `number`, which must ask for the same."""
    check_same(vars(ours.columns), vars(theirs.columns), number)
    check_same({"slices": ours.slices}, {"slices": theirs.slices}, number)
    if ours.options.clusters or theirs.options.clusters:
        check_same({"cluster_by": ours.options.cluster_by}, {"cluster_by": theirs.options.cluster_by}, number)
    own, other = ({describe(entry.key): entry for entry in one.settings} for one in (ours, theirs))
    check_same({"settings": sorted(own)}, {"settings": sorted(other)}, number)
    options = summary_file.options_across_formats(ours, theirs, number)
    return Request.of(
        ours.columns,
        options or _joined_options(ours.options, theirs.options, number),
        spanning([ours.window, theirs.window]),
        ours.slices,
        tuple(_joined_entry(entry, other[name], number) for name, entry in own.items()),
        ours.from_format_1 and theirs.from_format_1,
    )


def _joined_entry(ours: Entry, theirs: Entry, number: int) -> Entry:
    place = f" for {describe(ours.key)}"
    check_same({"metrics": ours.metrics}, {"metrics": theirs.metrics}, number, place)
    start, end = spanning((entry.window_start, entry.window_end) for entry in (ours, theirs))
    options = _joined_options(ours.options, theirs.options, number, place)
    closes = spanning((None, entry.closes) for entry in (ours, theirs))[1]
    return replace(ours, options=options, window_start=start, window_end=end, closes=closes)


def _joined_options(ours: Options, theirs: Options, number: int, place: str = "") -> Options:
    """A default merges with the value that it stands for, and the one that was named wins."""
    for name, (default, named) in (releases.DEFAULTS_OF_0_1 | {"cluster_by": (None, False)}).items():
        if [getattr(ours, name), getattr(theirs, name)] in ([default, named], [named, default]):
            settled: dict[str, Any] = {name: named}
            ours, theirs = replace(ours, **settled), replace(theirs, **settled)
    check_same(vars(ours), vars(theirs), number, place)
    return ours


def _retyped(part: _Typed, request: Request, schema: pl.Schema) -> RunSums:
    """The part's sums, with its keys cast to the types that hold those of every part."""
    if part.schema == schema:
        return part.sums

    def retype(name: str, column: pl.Series) -> pl.Series:
        if part.schema[name] == schema[name]:
            return column
        if part.schema[name] == pl.Null:
            column = pl.Series([None] * len(column))
        return plain(cast_column(name, column, schema[name]))

    scopes, inventory = {}, part.sums.inventory
    for scope in request.scopes:
        if (sums := part.sums.scopes.get(scope.name)) is not None:
            if scope.columns.treatment is not None and scope.entry.options.treatments is None:
                sums = replace(sums, treatments=retype(scope.columns.treatment, sums.treatments))
            scopes[scope.name] = replace(sums, groups=list(map(retype, scope.columns.by, sums.groups)))
    inventory = replace(inventory, groups=list(map(retype, request.columns.by, inventory.groups)))
    return RunSums(scopes, part.sums.newest, inventory)
