"""Summarising parts of a dataset within the memory limit."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field

import polars as pl

from friedman_ops.pipeline import memory
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.progress import Progress
from friedman_ops.pipeline.spill import Regrouping
from friedman_ops.pipeline.summary import Summary
from friedman_ops.ranking.group_sums import GroupSums, sum_frame
from friedman_ops.ranking.merging import merge_group_sums
from friedman_ops.sources import Dataset, Part
from friedman_ops.sources.dataset import runs_within

_SAMPLE_ROWS = 10_000
# However much memory there is, ranking is quickest in steps of a few million rows. A somewhat larger input
# is still taken at once, which saves regrouping and merging it.
_STEP_ROWS, _AT_ONCE_ROWS = 4_000_000, 20_000_000


@dataclass
class Summarizer:
    job: Job
    dataset: Dataset
    _rows: dict[str, int | None] = field(default_factory=dict)  # by path, for the parts inspected so far

    def inspect(self, parts: Sequence[Part]) -> pl.Schema:
        """Check the parts' footers. No part is read without this."""
        inspection = self.dataset.inspect(parts)
        self._rows.update(zip((part.path for part in parts), inspection.rows, strict=True))
        return inspection.schema

    def summarize(
        self,
        units: Sequence[Sequence[Part]],
        schema: pl.Schema,
        keep: Callable[[pl.DataFrame], pl.DataFrame] | None = None,
    ) -> Summary:
        """Each unit holds whole blocks. `keep` picks one shard's rows from each frame that is read."""
        job, parts = self.job, [part for unit in units for part in unit]
        if unchecked := [part for part in parts if part.path not in self._rows]:
            self.inspect(unchecked)
        total = self._count(parts)
        budget = self._budget(parts, schema, total)
        read, ranked = Progress("Read", total), Progress("Ranked", None if keep else total)

        def rank(frame: pl.DataFrame) -> GroupSums:
            outcome = sum_frame(frame, job.columns, job.options)
            ranked.advance(frame.height)
            return outcome

        with closing(self._frames(units, schema, budget, keep, read)) as frames:
            merged = self.merge(map(rank, frames)) or rank(pl.DataFrame(schema=schema))
        read.finish()
        ranked.finish()
        files = sum(part.version is not None for part in parts)
        return Summary(merged, job.columns, job.options, schema, files, job.reading.window())

    def merge(self, pieces: Iterable[GroupSums]) -> GroupSums | None:
        """Merge whenever the newcomers outweigh the sum so far: linear time, and bounded memory."""
        held: list[GroupSums] = []
        size, allowance = 0, memory.limit_of(self.job) // 32
        for group_sums in pieces:
            held.append(group_sums)
            if (size := size + group_sums.size()) > max(2 * held[0].size(), allowance):
                held = [merge_group_sums(held, self.job.columns, self.job.options)]
                size = held[0].size()
        return merge_group_sums(held, self.job.columns, self.job.options) if held else None

    def _count(self, parts: Sequence[Part]) -> int | None:
        counts = [self._rows[part.path] for part in parts]
        return None if None in counts else sum(filter(None, counts))

    def _budget(self, parts: Sequence[Part], schema: pl.Schema, total: int | None) -> int:
        cautious = memory.row_budget(self.job, memory.GENEROUS_ROW_BYTES + 16 * len(schema))
        if total is not None and total <= cautious:
            return cautious
        if total is None and any(part.version is None for part in parts):  # a query: do not run it twice
            return memory.row_budget(self.job, memory.assumed_row_bytes(schema))
        sample = next(filter(len, self.dataset.batches(parts, schema, _SAMPLE_ROWS)), None)
        return cautious if sample is None else memory.row_budget(self.job, memory.row_bytes(sample))

    def _frames(
        self,
        units: Sequence[Sequence[Part]],
        schema: pl.Schema,
        budget: int,
        keep: Callable[[pl.DataFrame], pl.DataFrame] | None,
        progress: Progress,
    ) -> Generator[pl.DataFrame, None, None]:
        """Frames of whole blocks, or of whole groups if the options need them, each within the budget."""

        def noted(frame: pl.DataFrame) -> pl.DataFrame:
            progress.advance(frame.height)
            return keep(frame) if keep else frame

        at_once, step = min(budget, _AT_ONCE_ROWS), min(budget, _STEP_ROWS)
        counts = [self._count(unit) for unit in units]
        sizes = [at_once + 1 if rows is None else rows for rows in counts]
        for run in runs_within(sizes, at_once if sum(sizes) <= at_once else step):
            parts = [part for unit in units[run] for part in unit]
            if sum(sizes[run]) <= at_once:
                yield noted(self.dataset.read(parts, schema))
                continue
            batches = map(noted, self.dataset.batches(parts, schema, min(budget // 4 + 1, step)))
            if (together := self.job.split_keys) is None:
                yield from batches
            else:
                short = at_once if None in counts[run] else step
                yield from Regrouping(self.job.columns, together, budget, step).frames(batches, short)
