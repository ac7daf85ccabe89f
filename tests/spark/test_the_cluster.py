"""Errors, interruptions, lost executors, and what the driver and the executors take of their machines."""

import os
import signal
import subprocess
import threading
import time

import polars as pl
import pytest
from pyspark import TaskContext

import friedman_ops as fo
from friedman_ops.errors import EmptyInputError
from friedman_ops.runtime import interrupts
from friedman_ops.spark import driver
from tests.support import GROUPED, assert_identical, messy_frame


def on_executors(action):
    """A `where` that keeps every row, and calls `action` in each task that summarises."""

    def keep(values):
        if TaskContext.get() is not None:
            action()
        return values.is_null() | True

    return pl.col("y").map_batches(keep, return_dtype=pl.Boolean, is_elementwise=True)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_bad_data_is_one_line_of_our_own(spark, spread):
    frame = pl.concat([messy_frame(), messy_frame().head(1)])
    with pytest.raises(fo.DataError) as locally:
        fo.evaluate(frame, **GROUPED)
    with pytest.raises(fo.DataError, match="Duplicate cell") as on_spark:
        fo.evaluate(spread(spark, frame), **GROUPED)
    assert str(on_spark.value) == str(locally.value)


def test_no_rows(connect, spread):
    with pytest.raises(EmptyInputError), pytest.warns(fo.FriedmanWarning, match="cache is not used"):
        fo.evaluate(spread(connect, messy_frame()), **GROUPED, where="day > 9", cache="unused")


def test_mistakes_are_refused_by_name(classic, spread):
    frame = spread(classic, messy_frame()).selectExpr("*", "INTERVAL 1 YEAR AS age", "'a' AS word")
    for mistake, error, message in [
        ({"value": "yy"}, fo.SchemaError, "'yy' is missing from the Spark DataFrame"),
        ({"value": "word"}, fo.SchemaError, "'word' of the Spark DataFrame holds text"),
        ({"value": "age"}, fo.SchemaError, "'age' of the Spark DataFrame has type interval year"),
        ({"sql": "SELECT 1"}, fo.OptionError, "sql"),
        ({"separator": ";"}, fo.OptionError, "separator does not apply"),
    ]:
        with pytest.raises(error, match=message):
            fo.evaluate(frame, **GROUPED | mistake)
    with pytest.raises(fo.OptionError, match="streaming"):
        fo.evaluate(classic.readStream.format("rate").load(), **GROUPED)


def test_another_version_on_the_executors(classic, spread, monkeypatch):
    monkeypatch.setattr(driver, "__version__", "9.9.9")
    with pytest.raises(
        fo.OptionError, match=f"cannot run friedman-ops 9.9.9: it has version {fo.__version__}"
    ):
        fo.evaluate(spread(classic, messy_frame()), **GROUPED)


def test_executors_take_one_thread_each_and_the_driver_one_summary(classic, spread, tmp_path, monkeypatch):
    def note_threads():
        (tmp_path / f"task-{TaskContext.get().partitionId()}").write_text(str(pl.thread_pool_size()))

    received, load = [], fo.Summary._from_bytes
    monkeypatch.setattr(fo.Summary, "_from_bytes", lambda *saved: received.append(saved) or load(*saved))
    fo.evaluate(spread(classic, messy_frame()), **GROUPED, where=on_executors(note_threads))
    assert [file.read_text() for file in tmp_path.glob("task-*")] == ["1"] * 3
    assert len(received) == 1


def test_an_interruption_cancels_the_query(classic, spark, spread, tmp_path):
    started, switch = tmp_path / "started", interrupts.Switch()

    def stop():
        wait_until(started.exists)
        switch.stopped = True

    frame, stuck = spread(spark, messy_frame()), on_executors(lambda: started.touch() or time.sleep(300))
    threading.Thread(target=stop, daemon=True).start()
    with pytest.raises(interrupts.Interrupted), interrupts.obeying(switch):
        fo.evaluate(frame, **GROUPED, where=stuck)
    wait_until(lambda: not classic.sparkContext.statusTracker().getActiveJobsIds())


def test_an_executor_killed_after_the_shuffle_changes_nothing(classic, spread, tmp_path):
    killed = tmp_path / "killed"

    def kill_own_executor_once():
        def ask(field, process):
            return subprocess.check_output(["ps", "-ww", "-o", f"{field}=", "-p", str(process)], text=True)

        if TaskContext.get().partitionId() == 2 and not killed.exists():
            executor = int(ask("ppid", os.getppid()))  # a worker is forked by a daemon that Java starts
            assert "CoarseGrainedExecutorBackend" in ask("args", executor)
            killed.touch()
            os.kill(executor, signal.SIGKILL)
            os._exit(1)

    frame = messy_frame()
    result = fo.evaluate(spread(classic, frame), **GROUPED, where=on_executors(kill_own_executor_once))
    assert killed.exists()
    assert_identical(result, fo.evaluate(frame, **GROUPED))
