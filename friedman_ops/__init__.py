"""Grouped Friedman tests on matched data, from Parquet to a warehouse.

The names in `__all__`, and those of `friedman_ops.airflow`, are the public interface. They load on
first use, so that importing the package in a DAG file stays cheap.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from friedman_ops.errors import (
    DataError,
    FriedmanError,
    FriedmanWarning,
    OptionError,
    SchemaError,
    WarehouseError,
)

if TYPE_CHECKING:
    from friedman_ops.evaluation import evaluate, merge, summarize
    from friedman_ops.expressions import block_rank, friedman, friedman_wide
    from friedman_ops.matrix import critical_value, friedman_test
    from friedman_ops.pipeline.summary import Summary
    from friedman_ops.planning import blocks_needed
    from friedman_ops.result import Result
    from friedman_ops.warehouses import read, write

__version__ = "0.1.0"

__all__ = [
    "DataError",
    "FriedmanError",
    "FriedmanWarning",
    "OptionError",
    "Result",
    "SchemaError",
    "Summary",
    "WarehouseError",
    "block_rank",
    "blocks_needed",
    "critical_value",
    "evaluate",
    "friedman",
    "friedman_test",
    "friedman_wide",
    "merge",
    "read",
    "summarize",
    "write",
]

_HOMES = {
    "Result": "result",
    "Summary": "pipeline.summary",
    "block_rank": "expressions",
    "blocks_needed": "planning",
    "critical_value": "matrix",
    "evaluate": "evaluation",
    "friedman": "expressions",
    "friedman_test": "matrix",
    "friedman_wide": "expressions",
    "merge": "evaluation",
    "read": "warehouses",
    "summarize": "evaluation",
    "write": "warehouses",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
