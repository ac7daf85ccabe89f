"""Result tables with plain names for their by columns.

A user's column may be called anything: Polars takes `*` or `^x$` for a pattern, and `state` or `row` would
clash with a working column. So code that queries a table renames its keys once, here, and gives the names
back at the end.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from friedman_ops.ranking import keys
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables import schemas
from friedman_ops.tables.info import Entry, RunInfo


def renamed(table: pl.DataFrame, old: Sequence[str], new: Sequence[str]) -> pl.DataFrame:
    names = dict(zip(old, new, strict=True))
    return pl.DataFrame([column.alias(names.get(column.name, column.name)) for column in table])


@dataclass(frozen=True)
class Keys:
    """The by columns of one result."""

    info: RunInfo

    @property
    def names(self) -> list[str]:
        return [f"key {place}" for place in range(len(self.info.columns.by))]

    @property
    def column_of(self) -> dict[str, str]:
        """For each by column and "metric", its name in a keyed table."""
        return dict(zip([*self.info.columns.by, "metric"], [*self.names, "metric"], strict=True))

    @property
    def of_group(self) -> list[str]:
        """Without those of the slices."""
        return self.names[:-2] if self.info.slices else self.names

    @property
    def is_whole(self) -> pl.Expr:
        """Whether a row is of a whole group, rather than of a slice."""
        return pl.col(self.names[-2]).is_null() if self.info.slices else pl.lit(True)

    def keyed(self, table: pl.DataFrame, name: str = "tests") -> pl.DataFrame:
        """`name` says which of the result's tables it is."""
        return renamed(table, schemas.key_names(name, self.info.columns.by), self.names)

    def named(self, keyed: pl.DataFrame, name: str = "tests") -> pl.DataFrame:
        """The inverse of `keyed`."""
        return renamed(keyed, self.names, schemas.key_names(name, self.info.columns.by))

    def rows_of(self, entry: Entry, keyed: pl.DataFrame) -> pl.Series:
        """A mask of the rows that belong to an entry of the settings."""
        return entry.rows(self._groups(keyed))

    def split(self, keyed: pl.DataFrame) -> Iterator[tuple[Entry, pl.Series]]:
        """Each entry that has rows in the table, with a mask of those rows."""
        return self.info.split(self._groups(keyed))

    def numbered(self, keyed: pl.DataFrame, *further: str) -> Array:
        """A number for each row, which it shares with the rows that agree in the keys and further columns."""
        columns = [keys.plain(keyed[name]) for name in (*self.names, *further)]
        return keys.encode_rows(columns, keyed.height)[0]

    def test_of(self, keyed: pl.DataFrame, tests: pl.DataFrame) -> Array:
        """For each row of a keyed table, the place of its test among the keyed `tests`, or -1."""
        both = pl.concat([table.select(*self.names, "metric") for table in (tests, keyed)])
        number = self.numbered(both, "metric")
        place = np.full(both.height, -1)
        place[number[: tests.height]] = np.arange(tests.height)
        found: Array = place[number[tests.height :]]
        return found

    def _groups(self, keyed: pl.DataFrame) -> pl.DataFrame:
        return self.named(keyed.select(*self.names, "metric"))
