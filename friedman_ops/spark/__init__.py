"""Summarising a Spark DataFrame on its own cluster. Nothing here loads pyspark until such a frame is met."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from friedman_ops.pipeline.job import Job
    from friedman_ops.pipeline.summary import Summary


def is_spark_frame(source: object) -> bool:
    """Whether the source is a classic or a Connect DataFrame."""
    modules = (sys.modules.get(f"pyspark.sql.{name}") for name in ("dataframe", "connect.dataframe"))
    return any(module is not None and isinstance(source, module.DataFrame) for module in modules)


def summarize_on_spark(job: "Job") -> "Summary":
    from friedman_ops.spark.driver import summarize

    return summarize(job)
