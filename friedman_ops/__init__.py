"""Grouped Friedman tests on matched data, from Parquet to a warehouse.

The names in `__all__`, and those of `friedman_ops.airflow`, are the public interface. They load on
first use, so that importing the package in a DAG file stays cheap.
"""

from typing import TYPE_CHECKING

from friedman_ops.errors import (
    DataError,
    FriedmanError,
    FriedmanWarning,
    OptionError,
    SchemaError,
    WarehouseError,
)
from friedman_ops.runtime.lazy import keep_importable, lazy_names

if TYPE_CHECKING:
    from friedman_ops.evaluation import evaluate, merge, summarize
    from friedman_ops.expressions import block_rank, friedman, friedman_wide
    from friedman_ops.matrix import MatrixResult, critical_difference, critical_value, friedman_test
    from friedman_ops.pipeline.summary import Summary
    from friedman_ops.planning import blocks_needed
    from friedman_ops.result import Check, Result
    from friedman_ops.tables.info import RunInfo
    from friedman_ops.warehouses import delete, history, read, runs, write

__version__ = "0.3.0"

__all__ = [
    "Check",
    "DataError",
    "FriedmanError",
    "FriedmanWarning",
    "MatrixResult",
    "OptionError",
    "Result",
    "RunInfo",
    "SchemaError",
    "Summary",
    "WarehouseError",
    "block_rank",
    "blocks_needed",
    "critical_difference",
    "critical_value",
    "delete",
    "evaluate",
    "friedman",
    "friedman_test",
    "friedman_wide",
    "history",
    "merge",
    "read",
    "runs",
    "summarize",
    "write",
]

_HOMES = {
    "Check": "result",
    "MatrixResult": "matrix",
    "Result": "result",
    "RunInfo": "tables.info",
    "Summary": "pipeline.summary",
    "block_rank": "expressions",
    "blocks_needed": "planning",
    "critical_difference": "matrix",
    "critical_value": "matrix",
    "delete": "warehouses",
    "evaluate": "evaluation",
    "friedman": "expressions",
    "friedman_test": "matrix",
    "friedman_wide": "expressions",
    "history": "warehouses",
    "merge": "evaluation",
    "read": "warehouses",
    "runs": "warehouses",
    "summarize": "evaluation",
    "write": "warehouses",
}

if not TYPE_CHECKING:
    __getattr__ = lazy_names(__name__, _HOMES)

# Pickled results name their classes by the modules that these once had.
keep_importable(f"{__name__}.results", f"{__name__}.tables")
keep_importable(f"{__name__}.results.info", f"{__name__}.tables.info")
keep_importable(f"{__name__}.results.check", f"{__name__}.result")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
