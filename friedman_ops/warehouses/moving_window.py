"""Always-valid p-values hold only for data that grows from a fixed start."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import polars as pl

from friedman_ops.errors import OptionError, WarehouseError
from friedman_ops.judging import doubts
from friedman_ops.judging.doubts import Warned
from friedman_ops.tables.info import Entry, describe
from friedman_ops.tables.result_tables import ResultTables
from friedman_ops.warehouses.arguments import utc_time
from friedman_ops.warehouses.records import StoredRun


def moving_windows(
    result: ResultTables, others: Sequence[StoredRun], tests_of: Callable[[StoredRun], pl.DataFrame | None]
) -> Iterator[tuple[Warned, Mapping[str, str | None]]]:
    """A warning, and the key of its groups, for each window that starts elsewhere than in another run.

    `others` is oldest first. `tests_of` reads a run's tests, or gives None if they are no longer whole.
    """
    tests, info = result.tests, result.info
    watched = [(entry, rows) for entry, rows in info.split(tests) if entry.options.planned_blocks is not None]
    if not watched:
        return
    # Of the runs that gave the same groups the same start, the newest speaks for all.
    starts = {
        (tuple(theirs.key.items()), _instant(theirs.window_start)): (run, theirs)
        for run in others
        for theirs in _looks(run, info.scopes()[0])
    }
    newest_first = sorted(starts.values(), key=lambda found: found[0].key.as_of, reverse=True)
    earlier = [(run, theirs, _within(theirs, tests).rows(tests)) for run, theirs in newest_first]
    stored_tests = cache(lambda place: tests_of(earlier[place][0]))
    for ours, rows in watched:
        for place, (run, theirs, their_rows) in enumerate(earlier):
            moved = rows & their_rows
            if _instant(theirs.window_start) == _instant(ours.window_start) or not moved.any():
                continue
            if ours.key and not theirs.key and not _was_tested(ours, stored_tests(place)):
                continue  # the experiment is newer than that run, which had no settings
            yield _warning(ours, theirs, run), {**_within(theirs, tests).key, **ours.key}
            rows = rows & ~moved


def _looks(run: StoredRun, model: Entry) -> list[Entry]:
    """The scopes in which a stored run saw data."""
    try:
        info = run.info()
    except WarehouseError:  # a damaged record may still have its start
        start = run.row["window_start"]
        return [] if start is None else [replace(model, key={}, window_start=start)]
    return [entry for entry in info.scopes() if entry.newest_data or not info.newest_data]


def _within(entry: Entry, tests: pl.DataFrame) -> Entry:
    """The entry as it applies to a table that may have other by columns."""
    return replace(entry, key={name: text for name, text in entry.key.items() if name in tests})


def _was_tested(entry: Entry, tests: pl.DataFrame | None) -> bool:
    if tests is None:
        return True
    # A run that lost its settings on writing does not tell where its groups started.
    lost = pl.Series(doubts.EFFECTS_LOST.warned_in(tests))
    return (_within(entry, tests).rows(tests) & ~lost).any()


def _warning(ours: Entry, theirs: Entry, run: StoredRun) -> Warned:
    group = describe(ours.key)
    return doubts.MOVING_WINDOW.warning(
        f"{f'the window of {group}' if group else 'this window'} starts at "
        f"{ours.window_start or 'the first row'}, but that of the run as of {run.key.as_of.isoformat()} at "
        f"{theirs.window_start or 'the first row'}. Always-valid p-values (planned_blocks) do not hold on a "
        "rolling window: fix the start, or begin a new evaluation."
    )


def _instant(start: str | None) -> object:
    with suppress(OptionError):
        return None if start is None else utc_time(start)
    return start
