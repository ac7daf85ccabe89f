"""One frame to the sums of every scope of a request, and adding such sums together."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

from friedman_ops.errors import DataError
from friedman_ops.pipeline import times
from friedman_ops.pipeline.dealing import deal
from friedman_ops.pipeline.inventory import Inventory, owners
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.request import Request, Scope, scope_name
from friedman_ops.pipeline.settings import naming
from friedman_ops.ranking import keys, labels
from friedman_ops.ranking.group_sums import GroupSums, sum_frame
from friedman_ops.ranking.layout import check_pairs, count_pairs
from friedman_ops.ranking.merging import merge_group_sums
from friedman_ops.ranking.safe_names import column_of
from friedman_ops.ranking.units import Room
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.info import describe

_Share = tuple[list[Scope], pl.DataFrame]  # an entry's scopes, and its rows


@dataclass(frozen=True)
class RunSums:
    """All that a run keeps of some rows. An entry that has none of them is absent."""

    scopes: Mapping[str, GroupSums]  # by the scope's name
    newest: Mapping[str, datetime]  # by the name of each entry's whole scope
    inventory: Inventory

    @classmethod
    def restored(
        cls, scopes: Mapping[str, GroupSums], newest: Mapping[str, datetime], inventory: Inventory | None
    ) -> "RunSums":
        """A run without settings is stored with no inventory, since its one entry has counted every row."""
        return cls(scopes, newest, inventory or Inventory.undivided(scopes[scope_name({})].rows))

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """Release 0.2.0 left that inventory out of its pickles too."""
        vars(self).update(vars(self.restored(**state)))

    def size(self) -> int:
        """Bytes, roughly."""
        return 4 * self.inventory.rows.nbytes + sum(group_sums.size() for group_sums in self.scopes.values())

    def only(self, names: Collection[str]) -> "RunSums":
        scopes = {name: group_sums for name, group_sums in self.scopes.items() if name in names}
        return RunSums(
            scopes, {name: time for name, time in self.newest.items() if name in names}, self.inventory
        )


class PairCount:
    """Holds all entries together to the limit on pairs. As without settings, each slice counts apart."""

    def __init__(self) -> None:
        self._by_slice = Counter[str | None]()

    def add(self, scope: Scope, sums: GroupSums) -> None:
        self._by_slice[scope.slice] += count_pairs(
            sums.layout.k, len(scope.columns.metrics), scope.entry.options
        )
        check_pairs(self._by_slice[scope.slice])


def sum_scopes(frame: pl.DataFrame, job: Job, memory_limit: int, skipped: Collection[str] = ()) -> RunSums:
    """The frame has safe names and whole blocks. `skipped` names the whole scopes that need no sums."""
    time_column, room = job.reading.time_column, Room(memory_limit)
    inventory, shares = _divided(frame, job, skipped)
    sums, newest, pairs = {}, {}, PairCount()
    for (whole, *slices), rows in shares:
        sums[whole.name], time = _sum_scope(rows, whole, time_column, room)
        pairs.add(whole, sums[whole.name])
        if time is not None:
            newest[whole.name] = time
        for scope in slices:
            sums[scope.name] = _sum_slice(rows, scope, sums[whole.name], time_column, room)
            pairs.add(scope, sums[scope.name])
    return RunSums(sums, newest, inventory)


def merge_run_sums(parts: Sequence[RunSums], request: Request, memory_limit: int) -> RunSums:
    """The sums of all rows, given that no block is split between parts. Keys must have equal types."""
    if len(parts) == 1:
        return parts[0]
    sums, newest, pairs, room = {}, {}, PairCount(), Room(memory_limit)
    for scope in request.scopes:
        checkpoint()
        if own := [part.scopes[scope.name] for part in parts if scope.name in part.scopes]:
            sums[scope.name] = merge_group_sums(own, scope.columns, scope.entry.options, room)
            pairs.add(scope, sums[scope.name])
        if known := [part.newest[scope.name] for part in parts if scope.name in part.newest]:
            newest[scope.name] = max(known)
    return RunSums(sums, newest, Inventory.merged([part.inventory for part in parts]))


def _divided(frame: pl.DataFrame, job: Job, skipped: Collection[str]) -> tuple[Inventory, Iterable[_Share]]:
    """Count the rows, and give each entry its own."""
    request, time_column = job.request, job.reading.time_column
    if not request.has_settings:  # the one entry takes every row, and the source has applied its window
        return Inventory.undivided(frame.height), [(request.scopes, frame)]
    group, groups = keys.encode_rows(keys.of(frame, request.columns.by), frame.height)
    dated = time_column is not None and job.cache is not None
    inventory = Inventory.of(group, groups, column_of(frame, str(time_column)) if dated else None)
    owner = owners(request.entries, request.columns.by, groups)
    return inventory, _shares(frame, owner, group, job, skipped)


def _shares(
    frame: pl.DataFrame, owner: Array, group: Array, job: Job, skipped: Collection[str]
) -> Iterator[_Share]:
    """Each entry's scopes, with the rows of its groups that lie in its window."""
    entries = job.request.scopes_by_entry
    _, *dealt = deal(frame, (owner + 1).astype(np.uint32)[group], len(entries) + 1)
    for index, pieces in enumerate(dealt):
        whole = entries[index][0]
        if not pieces or whole.name in skipped:
            continue
        rows, entry = pl.concat(pieces, rechunk=True), whole.entry
        if entry.window_start or entry.window_end:
            when = column_of(rows, str(job.reading.time_column))
            with naming(f"The settings for {describe(entry.key)}"):
                rows = rows.filter(times.within(when, entry.window_start, entry.window_end))
        if rows.height:
            yield entries[index], rows


def _sum_scope(
    rows: pl.DataFrame, scope: Scope, time_column: str | None, room: Room
) -> tuple[GroupSums, datetime | None]:
    checkpoint()
    return sum_frame(rows, scope.columns, scope.entry.options, time_column, room)


def _sum_slice(
    rows: pl.DataFrame, scope: Scope, whole: GroupSums, time_column: str | None, room: Room
) -> GroupSums:
    """A slice that cuts a block makes more blocks than the whole has. Only then are the rows searched."""
    try:
        sliced, _ = _sum_scope(rows, scope, time_column, room)
    except DataError:  # the whole groups had no such fault, so cutting a block may have caused it
        _check_constant(rows, scope)
        raise
    metric = scope.columns.metrics[0]
    if sliced.metrics[metric].blocks.sum() != whole.metrics[metric].blocks.sum():
        _check_constant(rows, scope)
    return sliced


def _check_constant(rows: pl.DataFrame, scope: Scope) -> None:
    """Refuse the first block in which the slice column has two values."""
    if not scope.columns.block:
        return
    names = [*scope.columns.by[:-1], *scope.columns.block]
    rows = rows.filter(_accepted(rows, scope))
    _, distinct = keys.encode_rows(keys.of(rows, [*names, str(scope.slice)]), rows.height)
    block, _ = keys.encode_rows(distinct[:-1], len(distinct[-1]))
    for row in np.flatnonzero(block[1:] == block[:-1])[:1].tolist():
        values = " and ".join(labels.describe([str(scope.slice)], distinct[-1:], i) for i in (row, row + 1))
        raise DataError(
            f"A slice column must have one value in each block, but the block "
            f"{labels.describe(names, distinct[:-1], row)} has {values}. Add {scope.slice!r} to block, or "
            "slice by something that does not change, such as its first value."
        )


def _accepted(rows: pl.DataFrame, scope: Scope) -> Array:
    """The rows that the ranking does not ignore."""
    columns, listed = scope.columns, scope.entry.options.treatments
    accepted = np.ones(rows.height, bool)
    for key in keys.of(
        rows, [*columns.block, *scope.entry.options.clusters, *filter(None, [columns.treatment])]
    ):
        accepted &= key.is_not_null().to_numpy()
    if listed is not None and columns.treatment is not None:
        accepted &= labels.matching(keys.plain(column_of(rows, columns.treatment)), listed).to_numpy()
    return accepted
