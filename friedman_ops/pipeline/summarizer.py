"""Summarising parts of a dataset, or a stream of frames, within the memory limit."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from friedman_ops.pipeline import memory
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.progress import Progress
from friedman_ops.pipeline.run_sums import RunSums
from friedman_ops.pipeline.spill import rank_regrouped
from friedman_ops.pipeline.steps import Budget, Steps
from friedman_ops.ranking.safe_names import with_safe_names
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.sources import Dataset, Part

_SAMPLE_ROWS = 10_000


@dataclass
class Summarizer:
    """Reads as many rows at a time as fit, ranks them, and adds up the sums."""

    job: Job
    dataset: Dataset
    _rows: dict[str, int | None] = field(default_factory=dict)  # by path, for the parts inspected so far

    def inspect(self, parts: Sequence[Part]) -> pl.Schema:
        """Check the parts' footers. No part is read without this."""
        checkpoint()
        inspection = self.dataset.inspect(parts)
        self._rows.update(zip((part.path for part in parts), inspection.rows, strict=True))
        return inspection.schema

    def summarize(
        self,
        units: Sequence[Sequence[Part]],
        schema: pl.Schema,
        *,
        keep: Callable[[pl.DataFrame], pl.DataFrame] | None = None,
        skipped: Collection[str] = (),
    ) -> RunSums:
        """Each unit holds whole blocks. `keep` picks one shard's rows, and `skipped` is for `sum_scopes`."""
        parts = [part for unit in units for part in unit]
        if unchecked := [part for part in parts if part.path not in self._rows]:
            self.inspect(unchecked)
        total = self._count(parts)
        budget = Budget(self._row_budget(parts, schema, total))
        read, ranked = Progress("Read", total), Progress("Ranked", None if keep else total)
        steps = Steps(self.job, budget, ranked, skipped)

        def entered(frame: pl.DataFrame) -> pl.DataFrame:
            checkpoint()
            read.advance(frame.height)
            return with_safe_names(keep(frame) if keep else frame)

        def load(numbers: Sequence[int]) -> pl.DataFrame:
            return entered(self.dataset.read([part for i in numbers for part in units[i]], schema))

        counts = [self._count(unit) for unit in units]
        sizes = [budget.at_once + 1 if rows is None else rows for rows in counts]
        for i in steps.rank_pieces(sizes, load):
            if sizes[i] <= budget.at_once:
                steps.rank(load([i]))
            else:
                batches = map(entered, self.dataset.batches(units[i], schema, budget.batch))
                rank_regrouped(batches, steps, budget.at_once if counts[i] is None else budget.step)
        sums = steps.total(schema)
        read.finish()
        ranked.finish()
        return sums

    def _count(self, parts: Sequence[Part]) -> int | None:
        counts = [self._rows[part.path] for part in parts]
        return None if None in counts else sum(filter(None, counts))

    def _row_budget(self, parts: Sequence[Part], schema: pl.Schema, total: int | None) -> int:
        """Rows are sampled for their width only where a generous guess would not let all of them fit."""
        cautious = memory.row_budget(self.job, memory.GENEROUS_ROW_BYTES + 16 * len(schema))
        if total is not None and total <= cautious:
            return cautious
        if total is None and any(part.version is None for part in parts):  # a query: do not run it twice
            return memory.row_budget(self.job, memory.assumed_row_bytes(schema))
        sample = next(filter(len, self.dataset.batches(parts, schema, _SAMPLE_ROWS)), None)
        return cautious if sample is None else memory.row_budget(self.job, memory.row_bytes(sample))


def sum_stream(job: Job, frames: Iterable[pl.DataFrame], schema: pl.Schema) -> RunSums:
    budget = Budget(memory.row_budget(job, memory.assumed_row_bytes(schema)))
    steps = Steps(job, budget, Progress("Ranked", None))
    rank_regrouped(_evened(map(with_safe_names, frames), budget.batch), steps, budget.at_once)
    return steps.total(schema)


def count_files(parts: Iterable[Part]) -> int:
    return sum(part.version is not None for part in parts)


def _evened(frames: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """The same rows in frames of up to `rows`: short frames are joined and long ones cut."""
    held, height = list[pl.DataFrame](), 0
    for piece in (piece for frame in frames for piece in frame.iter_slices(rows)):
        checkpoint()
        if height + piece.height > rows:
            yield pl.concat(held)
            held, height = [], 0
        held.append(piece)
        height += piece.height
    if held:
        yield pl.concat(held)
