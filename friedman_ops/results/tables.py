"""The data of a result, without the ways to show it."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from friedman_ops.results.info import RunInfo
from friedman_ops.results.schemas import validate


@dataclass(frozen=True, eq=False, repr=False)
class ResultTables:
    tests: pl.DataFrame
    treatments: pl.DataFrame
    pairs: pl.DataFrame
    info: RunInfo
    load_history: Callable[[], pl.DataFrame] | None = None  # set by `read`; reads the warehouse again

    def validated(self) -> dict[str, pl.DataFrame]:
        """The tables by name, each checked against its Arrow schema."""
        tables = {"tests": self.tests, "treatments": self.treatments, "pairs": self.pairs}
        for name, frame in tables.items():
            validate(name, frame, self.info.columns.by)
        return tables
