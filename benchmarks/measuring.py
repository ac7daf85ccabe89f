"""Timing a call in a process of its own, so that its peak memory is its own."""

import argparse
import os
import platform
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

_LONG_SECONDS = 5


class Measurement(NamedTuple):
    seconds: float  # the best of the runs
    peak_gib: float
    outcome: Any


def best_of(runs: int, call: Callable[..., Any], *arguments: Any) -> Measurement:
    best, outcome = float("inf"), None
    for _ in range(runs):
        started = time.perf_counter()
        outcome = call(*arguments)
        best = min(best, time.perf_counter() - started)
    return Measurement(best, _peak_bytes() / 2**30, outcome)


def steady(call: Callable[..., Any], *arguments: Any) -> Measurement:
    """The best of three calls. A call that takes over five seconds is made only twice."""
    tries = [best_of(1, call, *arguments) for _ in range(2)]
    if tries[-1].seconds < _LONG_SECONDS:
        tries.append(best_of(1, call, *arguments))
    return tries[-1]._replace(seconds=min(one.seconds for one in tries))


def span(values: Iterable[float], digits: int = 2) -> str:
    """The lowest and the highest of some runs."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{value:,.{digits}f}" for value in (ordered[0], ordered[-1])))


def chosen_parts(description: str | None, parts: Sequence[str]) -> tuple[list[str], int]:
    """The parts and the number of runs that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--runs", type=int, default=3, help="how many runs the ranges are taken over")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in parts]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(parts)}")
    return arguments.parts or list(parts), arguments.runs


def apart(call: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(call, *arguments).result()


def _peak_bytes() -> int:
    with suppress(OSError):  # on Linux, ru_maxrss starts from the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def print_machine() -> None:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("polars", "duckdb", "scipy", "numba"))
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip(" \t:")
    print(f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}, {libraries}")


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |", flush=True)
