"""Between panels of groups with equally many treatments and the rows of the result tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from friedman_ops.building.refusals import check_panel, unbalanced
from friedman_ops.judging.doubts import Warned
from friedman_ops.options import Columns, Options
from friedman_ops.ranking import labels
from friedman_ops.ranking.group_sums import GroupSums
from friedman_ops.ranking.layout import Layout
from friedman_ops.runtime.kernels import Array, ragged_range, starts
from friedman_ops.stats import health
from friedman_ops.stats.anova import TESTS, Anova
from friedman_ops.stats.clusters import Runs, UnitPanel
from friedman_ops.stats.sums import MetricSums
from friedman_ops.tables.frames import coded


@dataclass(frozen=True)
class Panel:
    """The testable groups of one metric that have k treatments."""

    k: int
    rows: Array  # in `tests`
    treatment: Array  # (groups, k)
    sums: MetricSums
    units: UnitPanel | None  # only with clusters
    anova: Anova
    merit: Array  # mean ranks, turned so that larger is better


@dataclass(frozen=True)
class Grid:
    """The rows of `tests`: every group by every metric."""

    group_sums: GroupSums
    columns: Columns
    options: Options
    sliced: bool = False  # its groups are slices: they get no decision, and are a family of their own
    warning: Warned | None = None  # for all its rows
    past_end: bool = False  # its entry of the settings let in rows beyond the call's end

    @cached_property
    def k(self) -> Array:
        return np.repeat(self.group_sums.layout.k, len(self.columns.metrics))

    @property
    def size(self) -> int:
        return len(self.k)

    @cached_property
    def labels(self) -> pl.Series:
        return labels.as_text(self.group_sums.treatments)

    @cached_property
    def control(self) -> int | None:
        """The control's code; -1 if no row has it."""
        return labels.code_of(self.group_sums.treatments, self.options.control)

    @cached_property
    def uneven_replicates(self) -> Array:
        """Per row: the number of rows in a cell depends on the treatment."""
        uneven = np.zeros(self.size, bool)
        for panel in self.panels:
            if len(panel.sums.imbalance):
                uneven[panel.rows] = health.uneven_replicates(panel.k, panel.sums, panel.units)
        return uneven

    @cached_property
    def unbalanced_slices(self) -> Array:
        """Per row: a slice that the test cannot take. Nobody designs a slice, so it must not fail the run."""
        if not self.sliced:
            return np.zeros(self.size, bool)
        found = [unbalanced(self.group_sums, metric, self.options) for metric in self.columns.metrics]
        return np.stack(found, axis=1).ravel()

    @cached_property
    def panels(self) -> list[Panel]:
        layout, metrics = self.group_sums.layout, len(self.columns.metrics)
        testable = (self.k > 1) & (self.per_row("used") > 0) & ~self.unbalanced_slices
        return [
            self._panel(index, k, groups)
            for index in range(metrics)
            for k, groups in layout.by_size(testable[index::metrics])
        ]

    def narrow(self, panel: Panel, chosen: Array) -> Panel:
        groups, index = np.divmod(panel.rows[chosen], len(self.columns.metrics))
        return panel if chosen.all() else self._panel(int(index[0]), panel.k, groups)

    def _panel(self, index: int, k: int, groups: Array) -> Panel:
        layout, metrics = self.group_sums.layout, self.columns.metrics
        sums = layout.panel(self.group_sums.metrics[metrics[index]], k, groups, self.options)
        check_panel(k, sums, groups, self.group_sums, self.columns, self.options)
        anova = TESTS[self.options.test](k, sums)
        merit = anova.mean_rank if self.options.better_for(metrics[index]) == "higher" else -anova.mean_rank
        treatment = layout.treatment[layout.slots(k, groups)]
        units = self._unit_panel(metrics[index], k, groups)
        return Panel(k, groups * len(metrics) + index, treatment, sums, units, anova, merit)

    def _unit_panel(self, metric: str, k: int, groups: Array) -> UnitPanel | None:
        if (units := self.group_sums.units) is None:
            return None
        sums = self.unit_layout.panel(units.metrics[metric], k, units.of_groups(groups), self.options)
        return UnitPanel(Runs(units.count[groups]), sums)

    @cached_property
    def unit_layout(self) -> Layout:
        assert self.group_sums.units is not None
        return self.group_sums.layout.repeated(self.group_sums.units.count)

    def keys(self, rows: Array) -> list[pl.Series]:
        """The `by` columns and `metric` for some rows of `tests`."""
        group, metric = np.divmod(rows.astype(np.uint32), np.uint32(len(self.columns.metrics)))
        by = zip(self.columns.by, self.group_sums.groups, strict=True)
        return [
            *(column[pl.Series(group)].alias(name) for name, column in by),
            coded(self.columns.metrics, metric).alias("metric"),
        ]

    @cached_property
    def row_of_slot(self) -> Array:
        """For each row of `treatments`, its row in `tests`."""
        return np.repeat(np.arange(self.size), self.k)

    def per_row(self, name: str) -> Array:
        return np.stack(
            [getattr(self.group_sums.metrics[metric], name) for metric in self.columns.metrics], axis=1
        ).ravel()

    @cached_property
    def slot_start(self) -> Array:
        """Offsets of each row of `tests` in `treatments`."""
        return starts(self.k)

    def slots(self, panel: Panel) -> Array:
        return self.slot_start[panel.rows, None] + np.arange(panel.k)

    def per_slot(self, name: str) -> Array:
        return self._interleave(
            [getattr(self.group_sums.metrics[metric], name) for metric in self.columns.metrics]
        )

    @cached_property
    def treatment_per_slot(self) -> Array:
        return self._interleave([self.group_sums.layout.treatment] * len(self.columns.metrics))

    def _interleave(self, per_metric: list[Array]) -> Array:
        if len(per_metric) == 1:
            return per_metric[0]
        first = self.group_sums.layout.slot_start[:-1, None] + np.arange(len(per_metric)) * len(per_metric[0])
        return np.concatenate(per_metric)[ragged_range(first.ravel(), self.k)]


def spread(size: int, pieces: Sequence[tuple[Array, Mapping[str, Array]]]) -> dict[str, Array]:
    """Put each piece's arrays at its positions in columns of `size` rows, with NaN elsewhere."""
    if len(pieces) == 1 and pieces[0][0].size == size:
        positions, arrays = pieces[0]
        return {name: np.broadcast_to(array, positions.shape).ravel() for name, array in arrays.items()}
    columns: dict[str, Array] = {}
    for positions, arrays in pieces:
        for name, array in arrays.items():
            if name not in columns:
                columns[name] = np.full(size, np.nan)
            columns[name][positions] = array
    return columns
