"""Monte Carlo can be stopped, and stopping leaves nothing running."""

import signal
import threading
import time

import numpy as np
import pytest

import friedman_ops as fo
from friedman_ops.runtime import interrupts
from tests.support import GROUPED, long_frame


@pytest.mark.parametrize("shape", [(1, 2_000, 4), (400, 5, 4)], ids=["one group", "many groups"])
@pytest.mark.parametrize("how", ["signal", "switch"])
@pytest.mark.usefixtures("ctrl_c_interrupts")
def test_an_interruption_ends_the_resampling(shape, how):
    frame = long_frame(np.random.default_rng(0).normal(size=shape))
    fo.evaluate(frame, **GROUPED, method="monte_carlo", resamples=9)  # compiles
    switch, before, stopped_at = interrupts.Switch(), set(threading.enumerate()), []

    def stop():
        stopped_at.append(time.monotonic())
        if how == "signal":
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        else:
            switch.stopped = True

    timer = threading.Timer(0.5, stop)
    with pytest.raises(KeyboardInterrupt if how == "signal" else interrupts.Interrupted):  # noqa: PT012
        timer.start()
        with interrupts.obeying(switch):
            fo.evaluate(frame, **GROUPED, method="monte_carlo", resamples=10**9)
    assert time.monotonic() - stopped_at[0] < 2
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
        assert not thread.is_alive()
