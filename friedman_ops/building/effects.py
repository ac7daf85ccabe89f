"""The `effects` table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from friedman_ops.building.grid import Grid
from friedman_ops.judging import decisions, doubts
from friedman_ops.judging.doubts import RowDoubts
from friedman_ops.judging.terms import Terms
from friedman_ops.judging.verdicts import Judgement, Numbers, Verdict, judge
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
        grid, moments, metrics = self.grid, self.moments, self.grid.columns.metrics
        terms = Terms.of(grid.options, metrics, self.rows % len(metrics))
        level = grid.options.alpha / np.maximum(family_size, 1)
        rises, falls = self.sums["rises"], self.sums["falls"]
        numbers = {
            "n_blocks": moments.n,
            "n_better": np.where(terms.higher, rises, falls),
            "n_worse": np.where(terms.higher, falls, rises),
            "n_tied": moments.n - rises - falls,
            "p_value": self.p_value,
            "p_adjusted": p_adjusted,
            "mean_a": moments.mean_a,
            "mean_b": moments.mean_b,
            "difference": moments.difference,
            "margin": terms.limits.amount(moments.mean_a),
        } | self._intervals(level)
        judgement = judge(numbers, terms, self._doubts(terms, level, p_adjusted))
        treatment = grid.group_sums.layout.treatment
        words = {
            "treatment_a": coded(grid.labels, treatment[self.a]),
            "treatment_b": coded(grid.labels, treatment[self.b]),
            "decision": self._decisions(numbers, judgement, level),
            "judged_on": "both",
        }
        names = [*schemas.key_names("effects", grid.columns.by), "metric"]
        keys = [key.alias(name) for key, name in zip(grid.keys(self.rows), names, strict=True)]
        return frame(schemas.EFFECTS, keys, numbers | judgement.columns() | words)

    def _intervals(self, level: Array) -> dict[str, Array]:
        options = self.grid.options
        return effects.intervals(
            self.moments, effects.reach(self.moments.n, level, options.planned_blocks, options.alpha)
        )

    def _decisions(self, numbers: Numbers, judgement: Judgement, level: Array) -> pl.Series | None:
        options, terms, raised = self.grid.options, judgement.terms, judgement.doubts
        if not options.primary or self.grid.sliced:
            return None
        # Any one metric can stop a candidate, so that needs a correction for their number, but only one.
        is_corrected = options.adjust_groups is not None and "metric" not in options.family
        metrics = 1 if is_corrected else len(self.grid.columns.metrics)
        strict = judge(
            {**numbers, **self._intervals(level / metrics)}, terms, raised, options.alpha / metrics
        )
        surely_worse = (judgement.verdict == Verdict.WORSE) & (strict.verdict == Verdict.WORSE)
        rows = decisions.Judged(
            judgement.verdict, judgement.evidence, raised, terms, self.moments.n, surely_worse
        )
        return decisions.decide(self.b, rows)

    def _doubts(self, terms: Terms, level: Array, p_adjusted: Array) -> RowDoubts:
        options, n = self.grid.options, self.moments.n
        defeat = effects.sign_p(np.zeros_like(n), n, options) if options.planned_blocks else 0.5 ** (n - 1.0)
        infinities = np.where(terms.higher, self.sums["extra_lows"], self.sums["extra_highs"])
        # More rows in a cell leave its mean unbiased, but not how often it wins, nor any other aggregate.
        uneven, on_means = self.grid.uneven_replicates[self.rows], options.cell_aggregate == "mean"
        raised = {
            doubts.NO_BLOCKS: n == 0,
            doubts.TOO_FEW_BLOCKS: (n > 0) & (defeat > level) & ~(p_adjusted <= options.alpha),
            doubts.UNEVEN_MISSING: self.missing_unevenly,
            doubts.UNEVEN_REPLICATES: uneven & on_means,
            doubts.UNEVEN_AGGREGATE: uneven & (not on_means),
            doubts.MORE_INFINITIES: infinities > 0,
            doubts.FEWER_INFINITIES: infinities < 0,
        }
        return RowDoubts(len(n), raised)
