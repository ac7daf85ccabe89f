"""What the user asked of each metric, as arrays with one entry for each row of `effects`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from friedman_ops.judging import doubts
from friedman_ops.judging.doubts import Doubt
from friedman_ops.options import Columns, Options, margins
from friedman_ops.ranking import keys
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.frames import coded

COMPARISONS = ("both", "mean", "geomean", "wins")  # the values of `judged_on`


class Limits(NamedTuple):
    """For each row, the size of its margin or NaN, and whether that is a share of the control's mean."""

    size: Array
    relative: Array

    @classmethod
    def of(cls, given: margins.Margins, metrics: Sequence[str], metric: Array) -> Self:
        """`metric` has each row's index in `metrics`."""
        own = [margins.for_metric(given, name) for name in metrics]
        size = np.array([margin.size if margin else np.nan for margin in own])
        relative = np.array([bool(margin and margin.relative) for margin in own], bool)
        return cls(size[metric], relative[metric])

    @property
    def given(self) -> Array:
        return ~np.isnan(self.size)

    def amount(self, mean_a: Array) -> Array:
        """In the metric's units."""
        return np.where(self.relative, self.size * np.abs(mean_a), self.size)


@dataclass(frozen=True)
class Terms:
    options: Options
    higher: Array  # higher values are better
    primary: Array
    limits: Limits
    compare: Array  # indices in `COMPARISONS`

    @classmethod
    def of(cls, options: Options, metrics: Sequence[str], metric: Array) -> Self:
        """`metric` has each row's index in `metrics`."""
        higher = np.array([options.better_for(name) == "higher" for name in metrics], bool)
        primary = np.array([name in options.primary for name in metrics], bool)
        compare = np.array(
            [COMPARISONS.index(options.compare_for(name) or "both") for name in metrics], np.int8
        )
        limits = Limits.of(options.margin, metrics, metric)
        return cls(options, higher[metric], primary[metric], limits, compare[metric])

    @classmethod
    def of_rows(cls, options: Options, table: pl.DataFrame) -> Self:
        metric, metrics = keys.encode(table.get_column("metric"))
        return cls.of(options, metrics.to_list(), metric)

    def compares(self, *ways: str) -> Array:
        return np.isin(self.compare, [COMPARISONS.index(way) for way in ways])

    def judged_on(self) -> pl.Series:
        return coded(COMPARISONS, self.compare)


def assumptions(options: Options, columns: Columns) -> dict[Doubt, bool]:
    """The doubts that follow from what the call leaves unsaid, whatever its data."""
    decides = options.control is not None
    return {
        doubts.ASSUMED_DIRECTION: decides and options.better is None,
        doubts.ASSUMED_INDEPENDENCE: decides and options.cluster_by is None and len(columns.block) > 1,
    }
