"""The calls that turn a source into tables or into a summary."""

import os
from collections.abc import Iterable
from typing import Unpack

from friedman_ops.options import Names, ReadingOptions, TableOptions
from friedman_ops.options.columns import Wide
from friedman_ops.options.signatures import spells_out_options
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.run import summarize_dataset
from friedman_ops.pipeline.settings_file import Settings
from friedman_ops.pipeline.summary import Summary, merge_summaries
from friedman_ops.result import Result
from friedman_ops.sources import Source
from friedman_ops.spark import is_spark_frame, summarize_on_spark


class _JobOptions(TableOptions, ReadingOptions, total=False):
    settings: Settings | None
    slices: Names | None
    cache: str | os.PathLike[str] | None
    memory_limit: int | str | None


@spells_out_options
def evaluate(
    source: Source,
    *,
    value: Names | None = None,
    treatment: str | None = None,
    block: Names | None = None,
    by: Names | None = None,
    wide: Wide | None = None,
    **options: Unpack[_JobOptions],
) -> Result:
    """Compare treatments on matched data, with one test for each group and metric.

    Data is matched when each block, such as a user or a query, has seen every treatment. Long data has a row
    for each block and treatment: name its `value`, `treatment` and `block` columns. Wide data has a row for
    each block: list its treatment columns in `wide`. The default test is Friedman's (1937).

    Args:
        source: A Polars, pandas, Arrow or Spark table; files, as paths, folders, globs or object-store URLs;
            a mapping from each treatment to its own file or table; or, with `sql`, a database.

    Returns:
        A `Result` with four Polars frames. `tests` has a row for each group and metric, `treatments` a row
        for each treatment, and `pairs` the post-hoc tests. `effects` says by how much one treatment beats
        another, and gives the verdicts. `info` says what was read.

    Raises:
        OptionError: An argument is invalid, or does not go with another.
        SchemaError: A column is missing, or has a type that cannot be used.
        DataError: The rows cannot be tested as they are, for example because they are not matched.

    Examples:
        >>> import polars as pl
        >>> times = pl.DataFrame({"old": [9, 8, 7, 9, 8, 9], "new": [7, 7, 6, 5, 6, 8]})
        >>> result = evaluate(times, wide=["old", "new"], control="old", better="lower")
        >>> result.pairs.select("treatment_b", "win_rate", "significant").row(0)
        ('new', 0.0, True)
    """
    job = Job.of(source, value=value, treatment=treatment, block=block, by=by, wide=wide, **options)
    return summarize_job(job).evaluate()


@spells_out_options
def summarize(
    source: Source,
    *,
    value: Names | None = None,
    treatment: str | None = None,
    block: Names | None = None,
    by: Names | None = None,
    wide: Wide | None = None,
    **options: Unpack[_JobOptions],
) -> Summary:
    """Reduce part of the data to the sums that the tests need, so that you can `merge` it with other parts.

    Args:
        source: Anything that `evaluate` reads. It must hold all rows of each of its blocks.

    Returns:
        A `Summary`. Call its `evaluate()` for the result tables, or its `save(path)` to keep it.

    Examples:
        >>> import polars as pl
        >>> summarize(pl.DataFrame({"a": [1, 2], "b": [3, 4]}), wide=["a", "b"])
        <Summary of 2 rows in 1 groups, metrics ['value']>
    """
    job = Job.of(source, value=value, treatment=treatment, block=block, by=by, wide=wide, **options)
    return summarize_job(job)


def merge(summaries: Iterable[Summary]) -> Summary:
    """Add up summaries of different blocks. The result is the same to the last bit in any order.

    Keep all rows of a block in one part, and give each part once. A summary holds no block keys, so neither
    can be checked.

    Args:
        summaries: Summaries that were made with the same columns, options, settings and slices. Their time
            windows may differ. A generator is consumed as it goes, so its summaries need not fit in memory.

    Returns:
        The `Summary` of all their rows.

    Examples:
        >>> import polars as pl
        >>> days = [pl.DataFrame({"a": [1, 2], "b": [3, 4]}), pl.DataFrame({"a": [5], "b": [4]})]
        >>> merge([summarize(day, wide=["a", "b"]) for day in days]).evaluate().tests["n_blocks"].item()
        3
    """
    return merge_summaries(summaries)


def summarize_job(job: Job) -> Summary:
    if is_spark_frame(job.source):
        return summarize_on_spark(job)
    return summarize_dataset(job, job.open())
