"""Spreading work over threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import polars as pl

from friedman_ops.runtime.interrupts import checkpoint, on_threads

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")

# Below this many elements a second thread costs more than it saves.
_SMALLEST_SHARE = 20_000
# Threads that wait for an object store use no core, so there may be many.
REQUESTS_AT_ONCE = 16


def each(
    work: Callable[[_Item], _Outcome], items: Sequence[_Item], threads: int | None = None
) -> list[_Outcome]:
    """`map` on threads, by default as many as Polars has.

    Of several failures, that of the earliest item is raised.
    """
    checkpoint()
    if len(items) < 2:
        return [work(item) for item in items]
    waiting = iter(range(len(items)))
    outcomes: dict[int, _Outcome] = {}
    failures: dict[int, Exception] = {}

    def drain() -> None:
        while not failures and (index := next(waiting, None)) is not None:
            checkpoint()
            try:
                outcomes[index] = work(items[index])
            except Exception as error:
                failures[index] = error

    on_threads([drain] * min(len(items), threads or pl.thread_pool_size()))
    if failures:
        raise failures[min(failures)]
    return [outcomes[index] for index in range(len(items))]


def shares(size: int, cost: int = 1) -> list[slice]:
    """Cut `range(size)` into one run per thread; `cost` is the work per element."""
    count = max(1, min(pl.thread_pool_size(), size, size * cost // _SMALLEST_SHARE))
    return [slice(size * part // count, size * (part + 1) // count) for part in range(count)]
