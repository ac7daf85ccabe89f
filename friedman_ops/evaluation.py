"""The calls that turn a source into tables or into a summary."""

import os
from collections.abc import Iterable, Sequence
from typing import Unpack

from friedman_ops.options import Names, ReadingOptions, TableOptions
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.run import summarize_dataset
from friedman_ops.pipeline.summary import Summary, merge_summaries
from friedman_ops.result import Result
from friedman_ops.sources import Source


class _JobOptions(TableOptions, ReadingOptions, total=False):
    cache: str | os.PathLike[str] | None
    memory_limit: int | str | None


def evaluate(
    source: Source,
    *,
    value: Names | None = None,
    treatment: str | None = None,
    block: Names | None = None,
    by: Names | None = None,
    wide: Sequence[str] | None = None,
    **options: Unpack[_JobOptions],
) -> Result:
    """Run one test for each group and metric, and return the `tests`, `treatments` and `pairs` tables.

    `source` is a Polars, Arrow or pandas table, or files: paths, globs, folders or object-store URLs.
    Long data names its `value`, `treatment` and `block` columns; data with one row per block lists its
    treatment columns in `wide`. docs/api.md describes the options. The default test is Friedman's (1937).

    >>> import polars as pl
    >>> times = pl.DataFrame({"old": [9, 8, 7, 9, 8, 9], "new": [7, 7, 6, 5, 6, 8]})
    >>> evaluate(times, wide=["old", "new"], better="lower").tests.select("p_value", "best_treatment").row(0)
    (0.03125, 'new')
    """
    return summarize(
        source, value=value, treatment=treatment, block=block, by=by, wide=wide, **options
    ).evaluate()


def summarize(
    source: Source,
    *,
    value: Names | None = None,
    treatment: str | None = None,
    block: Names | None = None,
    by: Names | None = None,
    wide: Sequence[str] | None = None,
    **options: Unpack[_JobOptions],
) -> Summary:
    """Reduce a source to sums of ranks, to `merge` with others. Takes the arguments of `evaluate`."""
    job = Job.of(source, value=value, treatment=treatment, block=block, by=by, wide=wide, **options)
    return summarize_dataset(job, job.open())


def merge(summaries: Iterable[Summary]) -> Summary:
    """Add summaries of different blocks. The order does not change a bit of the result.

    All rows of a block must be in one part: a summary holds no block keys, so this cannot be checked.

    >>> import polars as pl
    >>> days = [pl.DataFrame({"a": [1, 2], "b": [3, 4]}), pl.DataFrame({"a": [5], "b": [4]})]
    >>> merge([summarize(day, wide=["a", "b"]) for day in days]).evaluate().tests["n_blocks"].item()
    3
    """
    return merge_summaries(summaries)
