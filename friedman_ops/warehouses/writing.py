"""Storing a result."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from friedman_ops.errors import OptionError, WarehouseError, log, warn
from friedman_ops.result import Result
from friedman_ops.results.schemas import check_group_names
from friedman_ops.warehouses.arguments import checked_name, utc_time
from friedman_ops.warehouses.base import TableNames
from friedman_ops.warehouses.runs import Key, to_stored
from friedman_ops.warehouses.stored_format import TRAILER
from friedman_ops.warehouses.targets import Target, warehouse_for
from friedman_ops.warehouses.windows import moving_window, with_warning


def write(
    result: Result,
    to: Target,
    *,
    evaluation: str,
    as_of: date | str,
    table_prefix: str = "friedman_",
    schema: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Store a result, replacing any with the same `evaluation` and `as_of`. It all happens, or none of it.

    Args:
        result: What `evaluate` or `read` returned.
        to: `duckdb:///relative`, `duckdb:////absolute`, `postgresql://...`, `snowflake://...`,
            `bigquery://project/dataset`, `delta+<path or URL>` or `parquet+<path or URL>`.
        evaluation: The name under which a recurring evaluation keeps its history.
        as_of: The time that the result stands for: a date, a datetime or ISO text. UTC unless it has a zone.
        table_prefix: What stands before `tests`, `treatments`, `pairs` and `runs` in the tables' names.
        schema: The schema, dataset or subfolder of the tables. It is created if need be.
        storage_options: Credentials and settings of an object store, for Delta and Parquet.

    Raises:
        WarehouseError: The warehouse is down, or refuses: a type clash, a foreign table, a newer format.
    """
    if not isinstance(result, Result):
        raise OptionError(f"write takes the Result that evaluate returns, not a {type(result).__name__}.")
    key = Key(checked_name("evaluation", evaluation), utc_time(as_of))
    run = result.info
    check_group_names(run.columns.by)
    if clashes := [name for name in run.columns.by if name.lower() in TRAILER.names]:
        raise WarehouseError(f"The by column {clashes[0]!r} has a name that warehouses reserve. Rename it.")
    tables = to_stored(result.validated(), run, key)
    warning = None
    with warehouse_for(to, table_prefix, schema, storage_options).opened(writing=True) as warehouse:
        if run.options.planned_blocks is not None:
            warning = moving_window(run.window_start, key, warehouse.runs(key.evaluation))
        if warning:
            tables["tests"] = with_warning(tables["tests"], warning)
        warehouse.write(key, tables)
    log.info("Wrote %d tests of %s to %s.", result.tests.height, key, warehouse.target)
    if warning:
        warn(warning)


def table_names(to: Target, table_prefix: str = "friedman_", schema: str | None = None) -> TableNames:
    """Where `write` puts each table. It does not connect."""
    return warehouse_for(to, table_prefix, schema).table_names()
