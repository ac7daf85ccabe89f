"""Stacking one table of several runs, under the by columns of the newest.

Runs have the same groups if their by columns have the same names, in any case and order, apart from the two
that `slices` adds.
"""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from friedman_ops.errors import WarehouseError
from friedman_ops.tables.info import SLICE_KEYS
from friedman_ops.tables.schemas import key_names
from friedman_ops.warehouses.by_types import is_blank, nulls
from friedman_ops.warehouses.records import StoredRun
from friedman_ops.warehouses.stored_format import DTYPES


def comparable(runs: Sequence[StoredRun], last: int | None) -> tuple[list[StoredRun], list[StoredRun]]:
    """The last runs with the newest one's groups, and those with other groups that were passed over.

    A run that is too damaged to tell is among the first, so that loading it says what is wrong.
    """
    chosen: list[StoredRun] = []
    others: list[StoredRun] = []
    newest = None
    for run in reversed(runs):
        if len(chosen) == last:
            break
        groupings = _groupings(run)
        newest = newest or groupings
        (others if groupings and newest.isdisjoint(groupings) else chosen).append(run)
    return chosen[::-1], others[::-1]


def _groupings(run: StoredRun) -> set[frozenset[str]]:
    """The run's by columns, with and without those of its slices. Empty if its record is damaged."""
    found = set()
    with suppress(WarehouseError):
        names = frozenset(map(str.lower, run.by_kinds()))
        found.add(names)
        if names.issuperset(SLICE_KEYS) and run.info().slices:
            found.add(names.difference(SLICE_KEYS))
    return found


def stacked(table: str, loaded: Sequence[tuple[StoredRun, pl.DataFrame]]) -> pl.DataFrame:
    """`as_of` and the rows of comparable runs, which are given oldest first.

    The rows start with the by columns of `table`. A further column that some runs lack is null for those.
    """
    by = list(loaded[-1][0].by_kinds())
    frames = [_regrouped(table, run, rows, by) for run, rows in loaded]
    for name in key_names(table, by):
        columns = _of_one_type([frame.get_column(name) for frame in frames])
        frames = [
            frame.with_columns(column.alias(name)) for frame, column in zip(frames, columns, strict=True)
        ]
    widest = max(frames, key=lambda frame: frame.width)  # it sets the order of the columns
    return pl.concat([widest.clear(), *frames], how="diagonal_relaxed")


def _regrouped(table: str, run: StoredRun, rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """A run's rows under these by columns. Where only one side has slices, the whole groups remain."""
    places = {name.lower(): place for place, name in enumerate(run.by_kinds())}
    if len(places) > len(by):
        rows = rows.filter(rows.to_series(places["slice"]).is_null())
    whole = nulls(pl.String(), rows.height)
    keys = [
        (rows.to_series(places[name.lower()]) if name.lower() in places else whole).alias(key)
        for name, key in zip(by, key_names(table, by), strict=True)
    ]
    as_of = pl.repeat(run.key.as_of, rows.height, dtype=DTYPES["timestamptz"], eager=True).alias("as_of")
    return pl.DataFrame([as_of, *keys, *rows.get_columns()[len(places) :]])


def _of_one_type(columns: Sequence[pl.Series]) -> list[pl.Series]:
    """One by column of each run. Nulls alone say nothing of its type, and numbers widen on stacking."""
    types = [column.dtype for column in columns if not is_blank(column)] or [columns[-1].dtype]
    if len(set(types)) > 1 and not all(dtype.is_numeric() for dtype in types):
        # Where the type drifted, as an enum's categories do, text is what all runs have in common.
        return [column.cast(pl.String) for column in columns]
    return [nulls(types[-1], len(column)) if is_blank(column) else column for column in columns]
