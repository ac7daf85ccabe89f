"""Running a job, or some of its files, in this process."""

import polars as pl

from friedman_ops.pipeline.cache import Cache
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.summarizer import Summarizer
from friedman_ops.pipeline.summary import Summary
from friedman_ops.sources import Dataset


def summarize_dataset(job: Job, dataset: Dataset, schema: pl.Schema | None = None) -> Summary:
    """`schema` is given where the dataset is one shard of many."""
    summarizer, units = Summarizer(job, dataset), job.units(dataset)
    if job.cache is not None:
        return Cache(summarizer, job.location(job.cache)).summarize(units, schema)
    return summarizer.summarize(units, schema or summarizer.inspect(dataset.parts))
