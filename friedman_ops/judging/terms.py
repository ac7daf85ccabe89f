"""What the user asked of each metric, as arrays with one entry for each row of `effects`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from friedman_ops.options import Options, margins
from friedman_ops.ranking import keys
from friedman_ops.runtime.kernels import Array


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

    @classmethod
    def of(cls, options: Options, metrics: Sequence[str], metric: Array) -> Self:
        """`metric` has each row's index in `metrics`."""
        higher = np.array([options.better_for(name) == "higher" for name in metrics], bool)
        primary = np.array([name in options.primary for name in metrics], bool)
        return cls(options, higher[metric], primary[metric], Limits.of(options.margin, metrics, metric))

    @classmethod
    def of_rows(cls, options: Options, table: pl.DataFrame) -> Self:
        metric, metrics = keys.encode(table.get_column("metric"))
        return cls.of(options, metrics.to_list(), metric)
