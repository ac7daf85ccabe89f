"""The doubts of many rows of `effects` at once."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from friedman_ops.judging.doubts import REGISTRY, Doubt, Weight, listed_in
from friedman_ops.ranking import keys
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.frames import coded


@dataclass(frozen=True)
class RowDoubts:
    """The doubts of some rows of `effects`: for each doubt, a mask of the rows that have it."""

    size: int
    masks: Mapping[Doubt, Array] = field(default_factory=dict)

    @classmethod
    def of_codes(cls, codes: pl.Series) -> Self:
        return cls._decoded(codes, listed_in)

    @classmethod
    def of_reasons(cls, reasons: pl.Series) -> Self:
        """Only for rows that were stored without `doubt_codes`."""
        known = REGISTRY.values()
        return cls._decoded(
            reasons, lambda text: [doubt for doubt in known if doubt.sentence in (text or "")]
        )

    @classmethod
    def _decoded(cls, column: pl.Series, read: Callable[[str | None], list[Doubt]]) -> Self:
        text, texts = keys.encode(column)  # there are few distinct ones
        found = [read(one) for one in texts]
        every = {doubt for doubts in found for doubt in doubts}
        return cls(len(column), {doubt: np.array([doubt in own for own in found])[text] for doubt in every})

    def __getitem__(self, doubt: Doubt) -> Array:
        return self.masks[doubt] if doubt in self.masks else np.zeros(self.size, bool)

    def any(self, weight: Weight, *, besides: Collection[Doubt] = ()) -> Array:
        """Which rows have a doubt of this weight."""
        found = np.zeros(self.size, bool)
        for doubt, rows in self.masks.items():
            if doubt.weight is weight and doubt not in besides:
                found |= rows
        return found

    def replacing(self, masks: Mapping[Doubt, Array | bool]) -> "RowDoubts":
        full = {doubt: np.broadcast_to(rows, self.size) for doubt, rows in masks.items()}
        return RowDoubts(self.size, {**self.masks, **full})

    def adding(self, masks: Mapping[Doubt, Array | bool]) -> "RowDoubts":
        return self.replacing({doubt: self[doubt] | rows for doubt, rows in masks.items()})

    @cached_property
    def combinations(self) -> tuple[Array, list[list[Doubt]]]:
        """The distinct sets of doubts, and each row's place among them. Text is then made once for each."""
        raised = [doubt for doubt in REGISTRY.values() if doubt in self.masks and self.masks[doubt].any()]
        bits = np.zeros(self.size, np.int64)
        for place, doubt in enumerate(raised):
            bits[self.masks[doubt]] |= 1 << place
        combination, distinct = keys.encode(pl.Series(bits))
        sets = [[doubt for place, doubt in enumerate(raised) if own >> place & 1] for own in distinct]
        return combination, sets

    def codes(self) -> pl.Series:
        """The column `doubt_codes`, which is null where there are none."""
        combination, sets = self.combinations
        texts = [",".join(doubt.code for doubt in own) or None for own in sets]
        return coded(pl.Series(texts, dtype=pl.String), combination)
