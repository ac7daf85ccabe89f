"""What runs in the Python workers of the executors."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import polars as pl
import pyarrow as pa

from friedman_ops.errors import FriedmanError
from friedman_ops.pipeline import memory
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.run import summarize_frames
from friedman_ops.pipeline.summary import Summary, merge_summaries
from friedman_ops.sources import Dataset, open_source
from friedman_ops.sources.arrow import from_arrow
from friedman_ops.spark import messages

NAME = "the Spark DataFrame"

_FRAME_ROWS = 100_000  # Spark's batches are too short to convert and filter one by one
_LEAST_MEMORY = 1 << 30

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Task:
    job: Job  # without its source
    sample: pa.Table  # no rows, but the names and types that Spark's batches stand for

    def schema(self) -> pl.Schema:
        try:
            dataset = self._dataset(self.sample)
            return dataset.inspect(dataset.parts).schema
        except FriedmanError as error:
            raise _about_spark(error) from None

    def summarize(
        self, batches: Iterable[pa.RecordBatch], sender: int, cpus: int
    ) -> Iterator[pa.RecordBatch]:
        job, schema = replace(self.job, memory_limit=self._memory(cpus)), self.schema()
        datasets = map(self._dataset, self._tables(batches))
        frames = (dataset.read(dataset.parts, schema) for dataset in datasets)
        return _reply(lambda frames: summarize_frames(job, frames, schema), frames, sender)

    def merge(self, batches: Iterable[pa.RecordBatch], sender: int, cpus: int) -> Iterator[pa.RecordBatch]:
        limit = self._memory(cpus)
        return _reply(lambda summaries: merge_summaries(summaries, limit), messages.read(batches), sender)

    def _memory(self, cpus: int) -> int:
        """By default, the task's share by cores of what the executor's Java process may leave free."""
        share = memory.machine_limit() // 2 * cpus // (os.cpu_count() or 1)
        return self.job.memory_limit or max(share, _LEAST_MEMORY)

    def _tables(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
        held, rows = list[pa.RecordBatch](), 0
        for batch in chain(batches, [None]):
            if batch is not None:
                held.append(batch)
                rows += len(batch)
            if rows >= (1 if batch is None else _FRAME_ROWS):
                table = pa.Table.from_batches(held).rename_columns(self.sample.column_names)
                yield table.cast(self.sample.schema).combine_chunks()
                held, rows = [], 0

    def _dataset(self, table: pa.Table) -> Dataset:
        """Lazy, so that the types come from Spark's schema and never from the values of one batch."""
        columns = [from_arrow(name, table.column(name), NAME) for name in table.column_names]
        return open_source(pl.DataFrame(columns).lazy(), self.job.read_columns, self.job.read_filter)


def _reply(
    work: Callable[[Iterator[_Item]], Summary], items: Iterator[_Item], sender: int
) -> Iterator[pa.RecordBatch]:
    """The summary of the items or the error that they cause, as rows. No items give no rows."""
    try:
        if (first := next(items, None)) is not None:
            yield from messages.write(work(chain([first], items)), sender)
    except FriedmanError as error:
        yield from messages.write(_about_spark(error), sender)


def _about_spark(error: FriedmanError) -> FriedmanError:
    """The rows are read as a LazyFrame, which the caller has never seen."""
    error.args = (str(error).replace("the LazyFrame", NAME),)
    return error
