"""The cache of compiled code, threads and interruptions."""

import os
import signal
import subprocess
import sys
import threading

import polars as pl
import pytest

from friedman_ops.runtime import interrupts
from friedman_ops.runtime.threads import cores, each

OUTER = """
from friedman_ops.runtime.kernels import kernel
from inner import middle
from limits import OFFSET

@kernel
def outer(x):
    return middle(x) + OFFSET
"""
INNER = """
from friedman_ops.runtime.kernels import inlined, kernel

@kernel
def middle(x):
    return inner(x)

@inlined
def inner(x):
    return x * {factor}
"""


def python(code, folder):
    path = os.pathsep.join([str(folder), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split() or done.stderr


def test_compiled_code_is_reused_until_something_that_it_depends_on_changes(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)

    def run(factor, offset):
        (tmp_path / "inner.py").write_text(INNER.format(factor=factor))
        (tmp_path / "limits.py").write_text(f"OFFSET = {offset}")
        return python("from outer import outer; print(outer(10), len(outer.stats.cache_hits))", tmp_path)

    assert [run(2, 0), run(2, 0), run(3, 0), run(3, 1)] == [
        ["20", "0"],
        ["20", "1"],
        ["30", "0"],
        ["31", "0"],
    ]


def test_evaluate_in_a_thread_that_outlives_the_main_one(tmp_path):
    code = """
import threading, numpy as np, polars as pl, friedman_ops as fo
def late():
    threading.main_thread().join()
    frame = pl.DataFrame(np.tile([1.0, 2, 3], (50_000, 1)))
    print(fo.evaluate(frame, wide=frame.columns).tests["statistic"].item())
threading.Thread(target=late).start()
"""
    assert python(code, tmp_path) == ["100000.0"]


def test_the_earliest_failure_is_raised():
    with pytest.raises(ValueError, match="'x'"):
        each(int, ["1", "x", "y", "2"])


def test_threads_share_the_cores_with_those_that_they_start(monkeypatch):
    monkeypatch.setattr(pl, "thread_pool_size", lambda: 6)
    together = threading.Barrier(3, timeout=60)

    def share(_):
        together.wait()
        own = cores()
        together.wait()
        return own

    assert each(share, range(3)) == [2, 2, 2]
    assert cores() == 6


def test_a_timeout_waits_for_the_work_to_wind_down():
    """As Airflow's does, this one raises from a signal handler, in the middle of the wait."""
    cancelled, wound_down = threading.Event(), threading.Event()

    def time_out(*_):
        raise TimeoutError

    def work():
        cancelled.wait(0.02)  # until the caller is waiting
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        cancelled.wait(30)
        wound_down.wait(0.05)  # as a rollback takes its time
        wound_down.set()

    previous = signal.signal(signal.SIGUSR1, time_out)
    try:
        with pytest.raises(TimeoutError):
            interrupts.interruptibly(work, cancelled.set)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert wound_down.is_set()


@pytest.mark.parametrize("how", ["signal", "switch"])
@pytest.mark.usefixtures("ctrl_c_interrupts")
def test_a_blocked_call_is_cancelled_and_work_on_threads_stops(how):
    switch, cancelled, stopped = interrupts.Switch(), threading.Event(), threading.Event()

    def work():
        if how == "signal":
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        else:
            switch.stopped = True
        cancelled.wait(30)
        try:
            interrupts.checkpoint()
        except interrupts.Interrupted:
            stopped.set()

    with (
        interrupts.obeying(switch),
        pytest.raises(KeyboardInterrupt if how == "signal" else interrupts.Interrupted),
    ):
        interrupts.interruptibly(work, cancelled.set)
    assert stopped.wait(30)
    assert cancelled.is_set()
    interrupts.checkpoint()  # the switch binds only inside its block
