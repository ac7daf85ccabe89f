"""Drivers' errors: wait out the brief ones, and turn the rest into ours, free of secrets."""

import random
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from friedman_ops.errors import FriedmanError, UnavailableError, WarehouseError, log
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.runtime.secrets import hide

T = TypeVar("T")

PATIENCE_SECONDS = 120.0


@contextmanager
def translated(
    action: str,
    secrets: Iterable[str],
    is_outage: Callable[[Exception], bool],
    refusal: type[FriedmanError] = WarehouseError,
) -> Iterator[None]:
    try:
        yield
    except FriedmanError:
        raise
    except Exception as error:
        checkpoint()  # a statement that was cancelled fails too
        kind = UnavailableError if is_outage(error) else refusal
        reason = hide(str(error), secrets).strip()
        failure = kind(f"Could not {action}. {type(error).__name__}: {reason}")
        try:
            raise failure from None
        finally:
            # `from None` only hides the driver's error, and Airflow's logs show hidden ones too.
            failure.__context__ = None


def patiently(attempt: Callable[[], T], is_busy: Callable[[Exception], bool]) -> T:
    """Repeat `attempt`, with growing random pauses, for as long as another writer is in its way."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    pause = 0.05
    while True:
        checkpoint()
        try:
            return attempt()
        except Exception as error:
            if not is_busy(error) or time.monotonic() > deadline:
                raise
        if pause == 0.8:
            log.info("The warehouse is busy; waiting for up to %.0f s.", PATIENCE_SECONDS)
        time.sleep(random.uniform(pause / 2, pause))
        pause = min(2 * pause, 1.0)
