"""Spreading work over threads."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

import polars as pl

from friedman_ops.runtime.interrupts import checkpoint, on_threads

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")

# Below this many elements a second thread costs more than it saves.
_SMALLEST_SHARE = 20_000
# Threads that wait for an object store use no core, so there may be many.
REQUESTS_AT_ONCE = 16


@dataclass
class _Crew:
    """The threads of one call to `each`."""

    cores: int
    busy: list[None]  # one element for each thread, because `pop` needs no lock


_crew: ContextVar[_Crew | None] = ContextVar("crew", default=None)


def cores() -> int:
    """How many the caller may use: as many as Polars has, shared among the threads that are still at work."""
    crew = _crew.get()
    return pl.thread_pool_size() if crew is None else max(1, crew.cores // max(len(crew.busy), 1))


def each(
    work: Callable[[_Item], _Outcome], items: Sequence[_Item], threads: int | None = None
) -> list[_Outcome]:
    """`map` on threads, by default one for each of `cores`.

    Of several failures, that of the earliest item is raised.
    """
    checkpoint()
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

    def join_crew() -> None:
        token = _crew.set(crew)
        try:
            drain()
        finally:
            _crew.reset(token)
            crew.busy.pop()

    if (count := min(len(items), threads or cores())) < 2:
        drain()
    else:
        crew = _Crew(cores(), [None] * count)
        on_threads([join_crew] * count)
    if failures:
        raise failures[min(failures)]
    return [outcomes[index] for index in range(len(items))]


def shares(size: int, cost: int = 1) -> list[slice]:
    """Cut `range(size)` into one run per thread; `cost` is the work per element."""
    count = max(1, min(cores(), size, size * cost // _SMALLEST_SHARE))
    return [slice(size * part // count, size * (part + 1) // count) for part in range(count)]
