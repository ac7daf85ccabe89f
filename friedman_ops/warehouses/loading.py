"""Fetching the rows of stored runs. They are picked by write id and counted, so no snapshot is needed."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import TypeVar

import polars as pl

from friedman_ops.connections.failures import patiently
from friedman_ops.errors import UnavailableError, WarehouseError
from friedman_ops.warehouses.arguments import checked_name
from friedman_ops.warehouses.base import Warehouse
from friedman_ops.warehouses.records import Span, StoredRun

_Loaded = TypeVar("_Loaded")

_LISTED = 10


class _ReplacedError(UnavailableError):
    """A writer replaced or deleted a result while it was being read."""


def steadily(load: Callable[[], _Loaded]) -> _Loaded:
    """Load again for as long as writers replace what is being loaded."""
    return patiently(load, lambda error: isinstance(error, _ReplacedError))


def runs_of(warehouse: Warehouse, evaluation: str | None, as_of: datetime | None) -> list[StoredRun]:
    """The runs of one evaluation, oldest first; at least one."""
    if evaluation is None:
        names = _evaluations(warehouse)
        if len(names) > 1:
            raise WarehouseError(f"{warehouse.target} holds several evaluations. Name one: {some(names)}.")
        evaluation = names[0] if names else None
    runs = [] if evaluation is None else warehouse.runs(Span(checked_name("evaluation", evaluation), as_of))
    if not runs:
        raise not_found(warehouse, Span(evaluation, as_of))
    return runs


def whole(warehouse: Warehouse, run: StoredRun, table: str, stored: pl.DataFrame) -> pl.DataFrame:
    """A run's table as it was written, out of stored rows that may be of several runs."""
    frame = run.restore(table, stored)
    if frame is None:
        raise WarehouseError(
            f"{warehouse.prefix}{table} in {warehouse.target} no longer has exactly the {run.count(table)} "
            f"rows that were written for {run.key}. Write that result again, or delete it."
        )
    return frame


def each_whole(
    warehouse: Warehouse,
    runs: Sequence[StoredRun],
    table: str,
    derive: Callable[[StoredRun, pl.DataFrame], pl.DataFrame] | None = None,
) -> tuple[list[tuple[StoredRun, pl.DataFrame]], list[str]]:
    """The table of each run that still has it whole, and what is wrong with each of the others.

    `derive` turns a run's table into what is returned for it.
    """
    together: dict[str, pl.DataFrame] = {}  # by write id, the rows that one request fetched for several runs
    loaded: list[tuple[StoredRun, pl.DataFrame]] = []

    def fetch(alike: Sequence[StoredRun]) -> None:
        together.update(dict.fromkeys((run.write_id for run in alike), warehouse.rows(table, alike)))

    def load(run: StoredRun) -> None:
        stored = together[run.write_id] if run.write_id in together else warehouse.rows(table, [run])
        rows = whole(warehouse, run, table, stored)
        loaded.append((run, derive(run, rows) if derive else rows))

    for alike in _by_columns(runs):
        if len(alike) > 1:  # if one damaged file fails this, they are fetched one by one
            warehouse.refusal(partial(fetch, alike))
    return loaded, [fault for run in runs if (fault := warehouse.refusal(partial(load, run)))]


def _by_columns(runs: Sequence[StoredRun]) -> list[list[StoredRun]]:
    """The runs that one request can fetch together, without those too damaged to tell."""
    alike = defaultdict(list)
    for run in runs:
        with suppress(WarehouseError):
            alike[run.key.evaluation, *run.kinds("tests").items()].append(run)
    return list(alike.values())


def tests_if_whole(warehouse: Warehouse, run: StoredRun) -> pl.DataFrame | None:
    loaded, _ = each_whole(warehouse, [run], "tests")
    return loaded[0][1] if loaded else None


def check_unchanged(warehouse: Warehouse, runs: Sequence[StoredRun]) -> None:
    """Rows that seem lost may just have been replaced. If so, `steadily` starts over."""
    evaluation = runs[0].key.evaluation
    current = warehouse.runs(Span.of(runs[0].key) if len(runs) == 1 else Span(evaluation))
    if {run.write_id for run in runs} - {run.write_id for run in current}:
        raise _ReplacedError(
            f"Other writers keep replacing results of {evaluation!r} in {warehouse.target}. Try again."
        )


def not_found(warehouse: Warehouse, span: Span) -> WarehouseError:
    """What the warehouse holds in place of the span's results."""
    evaluation, moment = span.evaluation, span.as_of or span.before
    if moment is not None and evaluation is not None and (runs := warehouse.runs(Span(evaluation))):
        times = [run.key.as_of.isoformat() for run in (runs if span.before else reversed(runs))]
        return WarehouseError(
            f"{warehouse.target} has no result of evaluation {evaluation!r} "
            f"{'before' if span.before else 'as of'} {moment.isoformat()}. It has them as of {some(times)}."
        )
    if names := _evaluations(warehouse):
        return WarehouseError(f"{warehouse.target} has no evaluation {evaluation!r}. It has {some(names)}.")
    schema = f"{warehouse.schema}." if warehouse.schema else ""
    return WarehouseError(
        f"{warehouse.target} has no results in {schema}{warehouse.prefix}runs. "
        "Check the URI, table_prefix and schema, or write a result first."
    )


def _evaluations(warehouse: Warehouse) -> list[str]:
    return sorted({run.key.evaluation for run in warehouse.runs(Span())})


def some(items: Sequence[str]) -> str:
    rest = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(repr, items[:_LISTED])) + rest
