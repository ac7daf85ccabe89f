"""The calls that turn a source into tables or into a summary."""

from collections.abc import Iterable

from friedman_ops.options import hints
from friedman_ops.options.signatures import takes_options
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.run import summarize_dataset
from friedman_ops.pipeline.settings_file import Settings
from friedman_ops.pipeline.summary import Summary, merge_summaries
from friedman_ops.result import Result
from friedman_ops.sources import Source
from friedman_ops.spark import is_spark_frame, summarize_on_spark


@takes_options
def evaluate(
    source: Source,
    *,
    # options: all (written by scripts/write_options.py)
    value: hints.Names | None = None,
    treatment: str | None = None,
    block: hints.Names | None = None,
    by: hints.Names | None = None,
    wide: hints.Wide | None = None,
    treatments: hints.Labels | None = None,
    control: object = None,
    better: hints.Directions | None = None,
    margin: hints.Margins = None,
    primary: hints.Names | None = (),
    compare: hints.Comparisons | None = None,
    min_duration: hints.Duration | None = None,
    cluster_by: hints.Clusters | None = None,
    effects: bool | None = None,
    planned_blocks: int | None = None,
    settings: Settings | None = None,
    slices: hints.Names | None = None,
    test: hints.Test = "friedman",
    incomplete: hints.Incomplete = "drop",
    aggregate: hints.Aggregate | None = None,
    tie_correction: bool = True,
    tie_tolerance: float = 0.0,
    method: hints.Method = "auto",
    resamples: int = 9999,
    seed: int = 0,
    alpha: float = 0.05,
    trend: hints.Trend | None = None,
    posthoc: hints.Posthoc | None = "auto",
    alternative: hints.Alternative = "two-sided",
    adjust: hints.AdjustPairs | None = "holm",
    adjust_groups: hints.Adjust | None = None,
    family: hints.Names | None = (),
    medians: bool = False,
    where: hints.Condition | None = None,
    time_column: str | None = None,
    start: hints.Time | None = None,
    end: hints.Time | None = None,
    until: hints.Time | None = None,
    hive_schema: hints.Keyed | None = None,
    storage_options: hints.Keyed | None = None,
    sql: str | None = None,
    parameters: hints.Parameters | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    date_format: str | None = None,
    input_format: hints.InputFormat | None = None,
    column_names: hints.Header | None = None,
    skip_rows_after_header: int = 0,
    levels: hints.Levels | None = None,
    cache: hints.Folder | None = None,
    memory_limit: int | str | None = None,
    # end of options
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
    job = Job.of(**locals())
    return summarize_job(job).evaluate()


@takes_options
def summarize(
    source: Source,
    *,
    # options: all (written by scripts/write_options.py)
    value: hints.Names | None = None,
    treatment: str | None = None,
    block: hints.Names | None = None,
    by: hints.Names | None = None,
    wide: hints.Wide | None = None,
    treatments: hints.Labels | None = None,
    control: object = None,
    better: hints.Directions | None = None,
    margin: hints.Margins = None,
    primary: hints.Names | None = (),
    compare: hints.Comparisons | None = None,
    min_duration: hints.Duration | None = None,
    cluster_by: hints.Clusters | None = None,
    effects: bool | None = None,
    planned_blocks: int | None = None,
    settings: Settings | None = None,
    slices: hints.Names | None = None,
    test: hints.Test = "friedman",
    incomplete: hints.Incomplete = "drop",
    aggregate: hints.Aggregate | None = None,
    tie_correction: bool = True,
    tie_tolerance: float = 0.0,
    method: hints.Method = "auto",
    resamples: int = 9999,
    seed: int = 0,
    alpha: float = 0.05,
    trend: hints.Trend | None = None,
    posthoc: hints.Posthoc | None = "auto",
    alternative: hints.Alternative = "two-sided",
    adjust: hints.AdjustPairs | None = "holm",
    adjust_groups: hints.Adjust | None = None,
    family: hints.Names | None = (),
    medians: bool = False,
    where: hints.Condition | None = None,
    time_column: str | None = None,
    start: hints.Time | None = None,
    end: hints.Time | None = None,
    until: hints.Time | None = None,
    hive_schema: hints.Keyed | None = None,
    storage_options: hints.Keyed | None = None,
    sql: str | None = None,
    parameters: hints.Parameters | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    date_format: str | None = None,
    input_format: hints.InputFormat | None = None,
    column_names: hints.Header | None = None,
    skip_rows_after_header: int = 0,
    levels: hints.Levels | None = None,
    cache: hints.Folder | None = None,
    memory_limit: int | str | None = None,
    # end of options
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
    job = Job.of(**locals())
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
