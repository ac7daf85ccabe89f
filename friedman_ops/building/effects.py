"""The `effects` table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from friedman_ops.building.grid import Grid
from friedman_ops.judging import verdicts
from friedman_ops.judging.verdicts import Caveat, Limits
from friedman_ops.runtime.kernels import Array, ragged_range, starts
from friedman_ops.stats import effects, health, summation
from friedman_ops.stats.adjust import adjust_runs
from friedman_ops.stats.sums import LEVELS, MERGING
from friedman_ops.tables import schemas
from friedman_ops.tables.frames import coded, frame


@dataclass(frozen=True)
class Effects:
    """One grid's rows, in the order of the table, before the correction for their number."""

    grid: Grid
    rows: Array  # in `tests`
    a: Array  # slots of the layout
    b: Array
    sums: dict[str, Array]
    moments: effects.Moments
    missing_unevenly: Array

    @classmethod
    def of(cls, grid: Grid) -> "Effects | None":
        """None where the options ask for none, or the sums came from a summary that had none."""
        layout, options, metrics = (
            grid.group_sums.layout,
            grid.options,
            list(grid.group_sums.metrics.values()),
        )
        if not len(metrics[0].rises):
            return None
        pairs = layout.effect_pairs(options, grid.control)
        real = np.flatnonzero(pairs.real)
        counts = np.bincount(pairs.group[real], minlength=len(layout.k))
        per_test = np.repeat(counts, len(metrics))
        rows = np.repeat(np.arange(grid.size), per_test)
        pair = real[ragged_range(np.repeat(starts(counts)[:-1], len(metrics)), per_test)]
        metric, first_slot = rows % len(metrics), layout.slot_start[pairs.group[pair]]
        a, b = first_slot + pairs.a[pair], first_slot + pairs.b[pair]

        def pick(name: str, index: Array) -> Array:
            arrays = [getattr(grid.group_sums.metrics[own], name) for own in grid.columns.metrics]
            picked: Array = (
                arrays[0].take(index, axis=0) if len(arrays) == 1 else np.stack(arrays)[metric, index]
            )
            return picked

        both = pick("meetings", pair)
        n = both if options.uses_incomplete_blocks else pick("used", pairs.group[pair])
        sums = {
            name: summation.total(pick(name, pair), n) if MERGING[name] == "real" else pick(name, pair)
            for name in metrics[0].filled()
            if LEVELS[name] == "effect"
        }
        if options.uses_incomplete_blocks:
            means = sums["bases"], sums["rivals"]
        else:
            means = summation.total(pick("values", a), n), summation.total(pick("values", b), n)
        uneven = health.missing_unevenly(pick("present", a) - both, pick("present", b) - both)
        return cls(grid, rows, a, b, sums, effects.moments(n, *means, sums), uneven)

    @cached_property
    def p_value(self) -> Array:
        p = effects.sign_p(self.sums["rises"], self.sums["falls"], self.grid.options)
        return np.where(self.moments.n > 0, p, np.nan)

    def corrected_alone(self) -> tuple[Array, Array]:
        """Adjusted p-values and the number of pairs, where each test is a family."""
        correction = self.grid.options.adjust
        if correction is None:
            return self.p_value, np.ones(len(self.rows))
        # Shaffer's logic needs equality to be transitive, which "wins as often as it loses" is not.
        adjusted = adjust_runs(
            self.p_value, np.bincount(self.rows), "holm" if correction == "shaffer" else correction
        )
        return adjusted, np.bincount(self.rows, self.moments.n > 0)[self.rows]

    def table(self, p_adjusted: Array, family_size: Array) -> pl.DataFrame:
        grid, options, moments, metrics = (
            self.grid,
            self.grid.options,
            self.moments,
            self.grid.columns.metrics,
        )
        metric, level = self.rows % len(metrics), options.alpha / np.maximum(family_size, 1)
        higher = np.array([options.better_for(name) == "higher" for name in metrics])[metric]
        limits = Limits.of([options.margin_for(name) for name in metrics], metric)
        rises, falls = self.sums["rises"], self.sums["falls"]
        numbers = {
            "n_blocks": moments.n,
            "n_better": np.where(higher, rises, falls),
            "n_worse": np.where(higher, falls, rises),
            "n_tied": moments.n - rises - falls,
            "p_value": self.p_value,
            "p_adjusted": p_adjusted,
            "mean_a": moments.mean_a,
            "mean_b": moments.mean_b,
            "difference": moments.difference,
            "margin": limits.amount(moments.mean_a),
        } | self._intervals(level)
        caveats = self._caveats(higher, level, p_adjusted)
        finding = verdicts.judge(numbers, higher, limits, caveats, options.alpha)
        words = verdicts.in_words(finding, higher, caveats)
        if options.primary and not grid.sliced:
            verdict = verdicts.verdict_of(finding)
            strict = numbers | self._intervals(level / len(metrics))
            again = verdicts.judge(strict, higher, limits, caveats, options.alpha / len(metrics))
            surely_worse = (verdict == verdicts.WORSE) & (verdicts.verdict_of(again) == verdicts.WORSE)
            decision = verdicts.decide(
                self.b, verdict, caveats, surely_worse, self._ready(verdict, metric, limits)
            )
            words["decision"] = coded(verdicts.DECISIONS, decision)
        treatment, keys = grid.group_sums.layout.treatment, grid.keys(self.rows)
        words |= {
            "treatment_a": coded(grid.labels, treatment[self.a]),
            "treatment_b": coded(grid.labels, treatment[self.b]),
        }
        words["better"] = coded(("lower", "higher"), higher)
        names = [*schemas.key_names("effects", grid.columns.by), "metric"]
        return frame(
            schemas.EFFECTS, [key.alias(name) for key, name in zip(keys, names, strict=True)], numbers | words
        )

    def _intervals(self, level: Array) -> dict[str, Array]:
        options = self.grid.options
        return effects.intervals(
            self.moments, effects.reach(self.moments.n, level, options.planned_blocks, options.alpha)
        )

    def _ready(self, verdict: Array, metric: Array, limits: Limits) -> Array:
        """Which rows do not stand in the way of shipping."""
        options, has_margin = self.grid.options, ~np.isnan(limits.size)
        primary = np.isin(self.grid.columns.metrics, options.primary)[metric]
        # Without a margin a guardrail passes by silence, so it must have had the planned time to speak.
        heard = has_margin | (self.moments.n >= (options.planned_blocks or 0))
        return np.where(primary, verdict == verdicts.BETTER, verdicts.harmless(verdict, has_margin) & heard)

    def _caveats(self, higher: Array, level: Array, p_adjusted: Array) -> Array:
        options, n = self.grid.options, self.moments.n
        defeat = effects.sign_p(np.zeros_like(n), n, options) if options.planned_blocks else 0.5 ** (n - 1.0)
        infinities = np.where(higher, self.sums["extra_lows"], self.sums["extra_highs"])
        on_means = options.cell_aggregate == "mean"
        found = {
            Caveat.NO_BLOCKS: n == 0,
            Caveat.TOO_FEW_BLOCKS: (n > 0) & (defeat > level) & ~(p_adjusted <= options.alpha),
            Caveat.UNEVEN_MISSING: self.missing_unevenly,
            Caveat.BIASED_COUNTS if on_means else Caveat.UNEVEN_AGGREGATE: self.grid.uneven_replicates[
                self.rows
            ],
            Caveat.MORE_INFINITIES: infinities > 0,
            Caveat.FEWER_INFINITIES: infinities < 0,
        }
        caveats = np.zeros(len(n), np.int64)
        for caveat, rows in found.items():
            caveats[rows] |= int(caveat)
        return caveats
