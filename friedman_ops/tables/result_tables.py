"""The data of a result, without the ways to show it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from friedman_ops.tables import schemas
from friedman_ops.tables.info import RunInfo


@dataclass(frozen=True, eq=False, repr=False)
class ResultTables:
    tests: pl.DataFrame
    treatments: pl.DataFrame
    pairs: pl.DataFrame
    info: RunInfo
    # Set by `read`. It reads a table of the earlier runs from the warehouse; by default `tests`.
    load_history: Callable[..., pl.DataFrame] | None = None
    effects: pl.DataFrame = field(default_factory=pl.DataFrame, kw_only=True)

    def __post_init__(self) -> None:
        if not self.effects.width:
            object.__setattr__(self, "effects", schemas.empty("effects", self.tests, self.info.columns.by))

    def validated(self) -> dict[str, pl.DataFrame]:
        """The tables by name, each checked against its Arrow schema."""
        tables = {name: getattr(self, name) for name in schemas.ALL_SCHEMAS}
        for name, frame in tables.items():
            schemas.validate(name, frame, self.info.columns.by)
        return tables
