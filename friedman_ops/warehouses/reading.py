"""Reading results back."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal, Self

import polars as pl

from friedman_ops.connections.uris import scheme_of
from friedman_ops.errors import WarehouseError, hint, warn
from friedman_ops.judging import decisions
from friedman_ops.judging.rejudging import distrust
from friedman_ops.judging.stored import with_current_columns
from friedman_ops.options.checks import one_of, whole_number
from friedman_ops.result import Result
from friedman_ops.tables.result_tables import ResultTables
from friedman_ops.tables.schemas import ALL_SCHEMAS, RESULT_SCHEMAS
from friedman_ops.warehouses import loading, stacking
from friedman_ops.warehouses.arguments import utc_time
from friedman_ops.warehouses.base import Warehouse
from friedman_ops.warehouses.records import Span, StoredRun
from friedman_ops.warehouses.targets import Target, warehouse_for
from friedman_ops.warehouses.write_warnings import effects_lost

_REPORTED_RUNS = 60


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
        uri: The warehouse, as `write` takes it.
        evaluation: The result's name. It may be left out when the warehouse holds only one.
        as_of: Exactly the time given to `write`. By default, the latest.
        table_prefix: What stands before the tables' names.
        schema: The schema, dataset or subfolder of the tables.
        storage_options: Credentials and settings of an object store, for Delta and Parquet.

    Returns:
        The result. Its report shows the earlier runs too.

    Raises:
        WarehouseError: There is no such result, or its rows are no longer whole.

    Example:
        ```python
        latest = fo.read("duckdb:///results.duckdb", evaluation="checkout")
        ```
    """
    moment = None if as_of is None else utc_time(as_of)
    with warehouse_for(uri, table_prefix, schema, storage_options).opened(writing=False) as warehouse:
        run, tables, obstacle = loading.steadily(lambda: _latest(warehouse, evaluation, moment))
    earlier = _EarlierRuns(uri, storage_options, table_prefix, schema, run.key.evaluation, run.key.as_of)
    info = run.info()
    if "effects" in tables:
        tables["effects"] = with_current_columns(tables["effects"], info)
    result = Result(**tables, info=info, load_history=earlier)
    if obstacle is None:
        return result
    warning = effects_lost(f"Let this reader select from {table_prefix}effects. {obstacle}")
    warn(str(warning))
    return distrust(result, warning)


def _latest(
    warehouse: Warehouse, evaluation: str | None, as_of: datetime | None
) -> tuple[StoredRun, dict[str, pl.DataFrame], str | None]:
    """A run, its tables, and why its effects are not among them: a reader may lack the right to those."""
    run = loading.runs_of(warehouse, evaluation, as_of)[-1]
    stored = {table: warehouse.rows(table, [run]) for table in RESULT_SCHEMAS}
    obstacle = warehouse.refusal(lambda: stored.update(effects=warehouse.rows("effects", [run])))
    try:
        return (
            run,
            {table: loading.whole(warehouse, run, table, rows) for table, rows in stored.items()},
            obstacle,
        )
    except WarehouseError:
        loading.check_unchanged(warehouse, [run])
        raise


def history(
    uri: Target,
    *,
    evaluation: str | None = None,
    table: Literal["tests", "treatments", "pairs", "effects", "decisions"] = "tests",
    last: int | None = None,
    until: date | str | None = None,
    table_prefix: str = "friedman_",
    schema: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """Read one result table over the stored runs of an evaluation.

    The by columns are those of the newest run. Where that run has no slices, the others give only their
    whole groups. A run with other by columns, or with pruned or damaged rows, is left out with a warning.

    Args:
        uri: The warehouse, as `write` takes it.
        evaluation: Its name. It may be left out when the warehouse holds only one.
        table: The result table to read. "decisions" gives each run's `result.decisions`.
        last: Read only this many runs, the newest. By default, all.
        until: Leave out the runs whose `as_of` is later than this.
        table_prefix: What stands before the tables' names.
        schema: The schema, dataset or subfolder of the tables.
        storage_options: Credentials and settings of an object store, for Delta and Parquet.

    Returns:
        `as_of` and the table's columns, with the oldest run first.

    Raises:
        WarehouseError: The evaluation has no run, or none that is whole.

    Example:
        ```python
        effects = fo.history("duckdb:///results.duckdb", evaluation="checkout", table="effects", last=30)
        ```
    """
    count = None if last is None else whole_number("last", last, 1)
    end = None if until is None else utc_time(until, "until")
    warehouse = warehouse_for(uri, table_prefix, schema, storage_options)
    return _history(warehouse, evaluation, table, count, end, warn)


@dataclass(frozen=True)
class _EarlierRuns:
    """The `load_history` of a result that was read."""

    uri: Target = field(repr=False)
    storage_options: Mapping[str, Any] | None = field(repr=False)
    table_prefix: str
    schema: str | None
    evaluation: str
    until: datetime

    def __call__(self, table: str = "tests", complain: Callable[[str], object] = hint) -> pl.DataFrame:
        """`complain` is told of the runs that are left out."""
        warehouse = warehouse_for(self.uri, self.table_prefix, self.schema, self.storage_options)
        return _history(warehouse, self.evaluation, table, _REPORTED_RUNS, self.until, complain)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles end up in caches and XCom, so whatever may hold a secret is pickled as None."""
        is_path = isinstance(self.uri, str) and scheme_of(self.uri) in ("duckdb", "delta", "parquet")
        if is_path and not self.storage_options:
            return type(self), tuple(vars(self).values())
        return type(None), ()

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _history(
    warehouse: Warehouse,
    evaluation: str | None,
    table: str,
    last: int | None,
    until: datetime | None,
    complain: Callable[[str], object],
) -> pl.DataFrame:
    one_of("table", table, (*ALL_SCHEMAS, "decisions"))
    stored = "effects" if table == "decisions" else table

    def load() -> tuple[list[tuple[StoredRun, pl.DataFrame]], list[str], list[StoredRun]]:
        every = loading.runs_of(warehouse, evaluation, None)
        runs = [run for run in every if until is None or run.key.as_of <= until]
        if not runs:
            raise loading.not_found(warehouse, Span(every[0].key.evaluation, until))
        chosen, others = stacking.comparable(runs, last)
        loaded, faults = loading.each_whole(warehouse, chosen, stored, _DERIVED.get(table))
        if faults:
            loading.check_unchanged(warehouse, chosen)
        return loaded, faults, others

    with warehouse.opened(writing=False):
        loaded, faults, others = loading.steadily(load)
    if not loaded:
        raise WarehouseError(faults[-1])
    total = len(loaded) + len(faults) + len(others)
    if faults:
        complain(f"The history leaves out {len(faults)} of {total} runs. {faults[-1]}")
    if others:
        complain(
            f"The history leaves out {len(others)} of {total} runs, which have other groups than the newest. "
            f"The last of them has the by columns {list(others[-1].by_kinds())}, not "
            f"{list(loaded[-1][0].by_kinds())}. To see it, set until to {others[-1].key.as_of.isoformat()}."
        )
    return stacking.stacked(stored, loaded)


def _completed(run: StoredRun, effects: pl.DataFrame) -> pl.DataFrame:
    with suppress(WarehouseError):  # whole rows are still of use where the record of their options is not
        return with_current_columns(effects, run.info())
    return effects


def _decisions(run: StoredRun, effects: pl.DataFrame) -> pl.DataFrame:
    """Decisions follow from the effects and the run's own options, so the other tables are not fetched."""
    info, unread = run.info(), pl.DataFrame()
    effects = with_current_columns(effects, info)
    return decisions.table(ResultTables(unread, unread, unread, info, effects=effects))


_DERIVED = {"effects": _completed, "decisions": _decisions}
