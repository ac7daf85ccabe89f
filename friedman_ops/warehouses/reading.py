"""Reading results back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime
from functools import partial
from typing import Any

import polars as pl

from friedman_ops.connections.failures import patiently
from friedman_ops.errors import UnavailableError, WarehouseError
from friedman_ops.options.checks import whole_number
from friedman_ops.result import Result
from friedman_ops.results.schemas import RESULT_SCHEMAS
from friedman_ops.warehouses.arguments import checked_name, utc_time
from friedman_ops.warehouses.base import Warehouse
from friedman_ops.warehouses.runs import StoredRun
from friedman_ops.warehouses.stored_format import DTYPES
from friedman_ops.warehouses.targets import Target, warehouse_for

_LISTED = 10

Loaded = list[tuple[StoredRun, dict[str, pl.DataFrame]]]


class _ReplacedError(UnavailableError):
    """A writer replaced a result while it was being read."""


def read(
    uri: Target,
    *,
    evaluation: str | None = None,
    as_of: date | str | None = None,
    table_prefix: str = "friedman_",
    schema: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Result:
    """Read a stored result: the tables of one write, with the types and row order that they had.

    Args:
        uri: The warehouse, as `write` takes it; so too `table_prefix`, `schema` and `storage_options`.
        evaluation: Its name. It may be left out when the warehouse holds only one.
        as_of: Exactly the time given to `write`. By default, the latest.

    Raises:
        WarehouseError: There is no such result, or its rows are no longer whole.
    """
    moment = None if as_of is None else utc_time(as_of)
    with warehouse_for(uri, table_prefix, schema, storage_options).opened(writing=False) as warehouse:
        [(run, tables)] = _load(warehouse, lambda: _runs(warehouse, evaluation, moment)[-1:], RESULT_SCHEMAS)
    earlier = partial(
        history,
        uri,
        evaluation=run.key.evaluation,
        until=run.key.as_of,
        table_prefix=table_prefix,
        schema=schema,
        storage_options=storage_options,
    )
    return Result(tables["tests"], tables["treatments"], tables["pairs"], run.run(), earlier)


def history(
    uri: Target,
    *,
    evaluation: str | None = None,
    table_prefix: str = "friedman_",
    schema: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    last: int = 60,
    until: date | str | None = None,
) -> pl.DataFrame:
    """`as_of` and the columns of `tests`, oldest first, for the `last` runs up to and including `until`.

    Runs with other by columns than the newest of them are left out: their groups are not the same.
    """
    count = whole_number("last", last, 1)
    end = None if until is None else utc_time(until)

    def choose() -> list[StoredRun]:
        runs = [run for run in _runs(warehouse, evaluation, None) if end is None or run.key.as_of <= end]
        if not runs:
            raise _not_found(warehouse, evaluation, end)
        return [run for run in runs if run.kinds("tests") == runs[-1].kinds("tests")][-count:]

    with warehouse_for(uri, table_prefix, schema, storage_options).opened(writing=False) as warehouse:
        loaded = _load(warehouse, choose, ["tests"])
    newest = loaded[-1][1]["tests"].schema
    # Where a by column's type drifted, as an enum's categories do, text is what all runs have in common.
    drifted = [name for name in newest if any(t["tests"].schema[name] != newest[name] for _, t in loaded)]
    as_text = {name: pl.String for name in drifted if not newest[name].is_numeric()}
    frames = [
        tables["tests"]
        .cast(as_text)  # type: ignore[arg-type]
        .select(pl.lit(run.key.as_of, DTYPES["timestamptz"]).alias("as_of"), pl.all())
        for run, tables in reversed(loaded)
    ]
    return pl.concat(frames, how="diagonal_relaxed").sort("as_of", maintain_order=True)


def _runs(warehouse: Warehouse, evaluation: str | None, as_of: datetime | None) -> list[StoredRun]:
    """The runs of one evaluation, oldest first; at least one."""
    if evaluation is None:
        names = sorted({run.key.evaluation for run in warehouse.runs()})
        if len(names) > 1:
            raise WarehouseError(f"{warehouse.target} holds several evaluations. Name one: {_some(names)}.")
        evaluation = names[0] if names else None
    runs = [] if evaluation is None else warehouse.runs(checked_name("evaluation", evaluation), as_of)
    if not runs:
        raise _not_found(warehouse, evaluation, as_of)
    return runs


def _load(warehouse: Warehouse, choose: Callable[[], list[StoredRun]], tables: Iterable[str]) -> Loaded:
    """Rows are picked by write id and counted, so no store needs a snapshot over several tables."""

    def attempt() -> Loaded:
        runs = choose()
        loaded: Loaded = [(run, {}) for run in runs]
        for table in tables:
            stored = warehouse.rows(table, runs)
            for run, restored in loaded:
                frame = run.restore(table, stored)
                if frame is None:
                    raise _incomplete(warehouse, run, table)
                restored[table] = frame
        return loaded

    return patiently(attempt, lambda error: isinstance(error, _ReplacedError))


def _incomplete(warehouse: Warehouse, run: StoredRun, table: str) -> WarehouseError:
    if [current.write_id for current in warehouse.runs(run.key.evaluation, run.key.as_of)] != [run.write_id]:
        return _ReplacedError(f"Other writers keep replacing {run.key} in {warehouse.target}. Try again.")
    return WarehouseError(
        f"{warehouse.prefix}{table} in {warehouse.target} no longer has exactly the "
        f"{run.row[f'{table}_rows']} rows that were written for {run.key}. Write that result again."
    )


def _not_found(warehouse: Warehouse, evaluation: str | None, as_of: datetime | None) -> WarehouseError:
    if as_of is not None and evaluation is not None and (runs := warehouse.runs(evaluation)):
        times = [run.key.as_of.isoformat() for run in reversed(runs)]
        return WarehouseError(
            f"{warehouse.target} has no result of evaluation {evaluation!r} as of {as_of.isoformat()}. "
            f"It has them as of {_some(times)}."
        )
    if names := sorted({run.key.evaluation for run in warehouse.runs()}):
        return WarehouseError(f"{warehouse.target} has no evaluation {evaluation!r}. It has {_some(names)}.")
    return WarehouseError(
        f"{warehouse.target} has no results in {warehouse.prefix}runs. "
        "Check the URI, table_prefix and schema, or write a result first."
    )


def _some(items: Sequence[str]) -> str:
    rest = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(repr, items[:_LISTED])) + rest
