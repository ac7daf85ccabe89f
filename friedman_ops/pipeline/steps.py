"""Ranking rows in steps. Each thread takes a whole step from its files to its sums.

A short step stays in the processor's cache, and no thread waits for another between the passes over it.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from threading import Lock

import polars as pl

from friedman_ops.pipeline import memory
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.progress import Progress
from friedman_ops.pipeline.run_sums import RunSums, merge_run_sums, sum_scopes
from friedman_ops.pipeline.running_total import RunningTotal
from friedman_ops.ranking import keys
from friedman_ops.ranking.safe_names import with_safe_names
from friedman_ops.runtime.threads import cores, each
from friedman_ops.sources.dataset import runs_within
from friedman_ops.stats.clusters import MOST_UNITS

_SHORTEST_STEP, _LONGEST_STEP = 400_000, 4_000_000
# Rows that must be regrouped before they can be cut into steps are taken at once up to this number.
_AT_ONCE_ROWS = 20_000_000
# Each step makes sums of its own, which must be merged. To be worth that, it needs so many rows for each
# group, for each unit of clusters, and for each entry or slice.
_ROWS_PER_GROUP, _ROWS_PER_UNIT, _ROWS_PER_SCOPE = 400, 80, 80_000
_SAMPLE_ROWS = 50_000


@dataclass(frozen=True)
class Budget:
    """How many rows to take at a time."""

    rows: int  # the most that fit in memory

    @property
    def at_once(self) -> int:
        return min(self.rows, _AT_ONCE_ROWS)

    @property
    def step(self) -> int:
        """The most that each core may hold."""
        return min(max(self.rows // cores(), 1), _LONGEST_STEP)

    @property
    def batch(self) -> int:
        """Rows to read at a time while others wait to be regrouped."""
        return min(self.rows // 4 + 1, _LONGEST_STEP)


def new_total(job: Job) -> RunningTotal[RunSums]:
    limit = memory.limit_of(job)
    return RunningTotal(partial(merge_run_sums, request=job.request, memory_limit=limit), limit)


class Steps:
    """Ranks frames and adds up their sums. The frames have safe names, and share no block."""

    def __init__(self, job: Job, budget: Budget, progress: Progress, skipped: Collection[str] = ()) -> None:
        self.job, self.budget, self._progress, self._skipped = job, budget, progress, skipped
        self._running, self._lock = new_total(job), Lock()

    def rank(self, frame: pl.DataFrame) -> None:
        sums = sum_scopes(frame, self.job, memory.limit_of(self.job), self._skipped)
        with self._lock:
            self._running.add(sums)
            self._progress.advance(frame.height)

    def rank_pieces(self, sizes: Sequence[int], load: Callable[[Sequence[int]], pl.DataFrame]) -> list[int]:
        """Rank pieces that have so many rows, a few to a step. `load` gives those with the given numbers.

        Returns the numbers of the pieces that were left, because one for each core would not fit.
        """
        most = self.budget.step
        short = [number for number, size in enumerate(sizes) if size <= most]
        total, held = sum(sizes[number] for number in short), dict[int, pl.DataFrame]()

        def rank(numbers: list[int]) -> None:
            frames = [held.pop(number) for number in numbers if number in held]
            if others := numbers[len(frames) :]:
                frames.append(load(others))
            self.rank(pl.concat(frames, rechunk=False))

        length = _SHORTEST_STEP
        if len(short) > 1 and total > length:
            short.sort(key=lambda number: -sizes[number])  # and so no thread ends on a long one
            held[short[0]] = load(short[:1])
            length = max(length, self._worthwhile(held[short[0]]))
        if total <= min(length, self.budget.at_once):
            runs = [slice(None)] if short else []
        else:
            runs = _even_runs([sizes[number] for number in short], min(length, most), cores())
        each(rank, [short[run] for run in runs])
        return [number for number, size in enumerate(sizes) if size > most]

    def _worthwhile(self, piece: pl.DataFrame) -> int:
        """The least length of a step, if the other pieces are like this one."""
        request, sample = self.job.request, piece.gather_every(piece.height // _SAMPLE_ROWS + 1)
        key = keys.of(sample, (*request.columns.by, *request.slices))
        groups = int(keys.encode_rows(key, sample.height)[0].max(initial=0)) + 1
        per_group = _ROWS_PER_UNIT * MOST_UNITS if request.options.clusters else _ROWS_PER_GROUP
        return max(groups * per_group, len(request.scopes) * _ROWS_PER_SCOPE)

    def total(self, schema: pl.Schema) -> RunSums:
        if not self._running:
            self.rank(with_safe_names(pl.DataFrame(schema=schema)))
        return self._running.total()


def _even_runs(sizes: Sequence[int], limit: int, threads: int) -> list[slice]:
    """Runs within the limit, shortened so that each thread gets as many."""
    rounds = ceil(sum(sizes) / (limit * threads))
    even = ceil(sum(sizes) / (rounds * threads) + sum(sizes) / len(sizes))
    return list(runs_within(sizes, min(limit, even)))
