"""Stopping a statement on its server when the wait for it is interrupted."""

from collections.abc import Callable
from threading import Event, Thread
from typing import TypeVar

from friedman_ops.errors import log
from friedman_ops.runtime.interrupts import interruptibly

T = TypeVar("T")

_ATTEMPTS, _PAUSE_SECONDS = 10, 0.5
_WAIT_SECONDS = 1.5  # a server that does not answer must not hold up the interruption


def cancellably(work: Callable[[], T], cancel: Callable[[], object]) -> T:
    """Run `work`. If the wait is interrupted, call `cancel` from another thread until the work has ended."""
    ended = Event()

    def run() -> T:
        try:
            return work()
        finally:
            ended.set()

    def insist() -> None:
        """A request that reaches the server just before the statement does is ignored."""
        for _ in range(_ATTEMPTS):
            try:
                cancel()
            except Exception as error:  # its text may hold a secret
                log.warning("The query could not be cancelled (%s), and may run on.", type(error).__name__)
                return
            if ended.wait(_PAUSE_SECONDS):
                return

    def stop() -> None:
        if not ended.is_set():
            thread = Thread(target=insist, daemon=True)
            thread.start()
            thread.join(_WAIT_SECONDS)

    return interruptibly(run, stop)
