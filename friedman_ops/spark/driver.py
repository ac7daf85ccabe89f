"""The Spark query: select, filter, shuffle, summarise each partition, and merge on the executors."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any
from uuid import uuid4

import pyarrow as pa
import pyspark
from pyspark import cloudpickle

from friedman_ops import __version__
from friedman_ops.errors import OptionError, warn
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.run import summarize_frames
from friedman_ops.pipeline.summary import Summary
from friedman_ops.runtime.interrupts import interruptibly
from friedman_ops.spark import messages
from friedman_ops.spark.executor import Task
from friedman_ops.spark.narrowing import narrowed
from friedman_ops.spark.selection import Selection, is_connect

# The partitions' summaries are merged by this many tasks, and theirs by one. So the driver receives a single
# summary, however many partitions there are.
_MERGERS = 32


def summarize(job: Job) -> Summary:
    frame: Any = job.source
    if not hasattr(type(frame), "toArrow"):
        raise OptionError("A Spark DataFrame can be a source from Spark 4.0 on. Upgrade pyspark.")
    if frame.isStreaming:
        raise OptionError("A streaming DataFrame has no end. Evaluate the table that the stream writes to.")
    if job.cache is not None:
        warn("cache is not used: it needs files, and Spark does not tell which have changed.")
    selection = Selection.of(frame, job)
    sent = replace(job, source=(), cache=None, reading=replace(job.reading, storage_options=None))
    task = Task(sent, selection.sample)
    schema = task.schema()  # refuses unsuitable columns and options before the cluster does any work

    rows = selection.shuffled(narrowed(selection, job.read_filter, job.columns), job.split_keys)
    summaries = rows.mapInArrow(_on_executor(task.summarize), messages.SCHEMA)
    for mergers in (_MERGERS, 1):
        gathered = summaries.repartition(selection.functions.col("sender") % mergers)
        summaries = gathered.sortWithinPartitions("sender", "piece").mapInArrow(
            _on_executor(task.merge), messages.SCHEMA
        )
    received = _collected(summaries).sort_by([("sender", "ascending"), ("piece", "ascending")])
    return next(messages.read(received.to_batches()), None) or summarize_frames(sent, [], schema)


def _on_executor(work: Callable[..., Iterator[pa.RecordBatch]]) -> Callable[..., Iterator[pa.RecordBatch]]:
    """`run` is sent as code, and names nothing of this package, so it works where the package does not."""
    pickled, version, refusal = cloudpickle.dumps(work), __version__, messages.INSTALLATION

    def run(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        from pyspark import TaskContext

        task = TaskContext.get()
        os.environ.setdefault("POLARS_MAX_THREADS", str(task.cpus()))  # Polars reads it when it is loaded
        try:
            import friedman_ops

            if (found := friedman_ops.__version__) != version:
                raise ImportError(f"it has version {found}")
            loaded = cloudpickle.loads(pickled)
        except Exception as error:
            text = (
                f"A Spark executor cannot run friedman-ops {version}: {' '.join(str(error).split())}. "
                "Install the same versions of friedman-ops and Polars on the executors as on the driver."
            )
            row = {"sender": task.partitionId(), "piece": 0, "kind": refusal, "data": text.encode()}
            yield pa.RecordBatch.from_pylist([row])
        else:
            yield from loaded(batches, task.partitionId(), task.cpus())

    return run


def _collected(frame: Any) -> pa.Table:
    """Run the query so that an interruption cancels it on the cluster."""
    session, tag = frame.sparkSession, f"friedman-ops-{uuid4()}"
    if is_connect(frame):
        tags, add_tag, cancel = {tag, *session.getTags()}, session.addTag, session.interruptTag
    else:  # a classic session's own tags can be cancelled only from the thread that set them
        context = session.sparkContext
        tags, add_tag, cancel = {tag}, context.addJobTag, context.cancelJobsWithTag

    def collect() -> pa.Table:
        for own in tags:
            add_tag(own)
        return frame.toArrow()

    # The caller's tags, job group and scheduler pool belong to its thread, and must follow the work.
    work = collect if is_connect(frame) else pyspark.inheritable_thread_target(session)(collect)
    return interruptibly(work, cancel=lambda: cancel(tag))
