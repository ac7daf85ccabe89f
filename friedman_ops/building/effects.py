"""The `effects` table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, partial

import numpy as np
import polars as pl

from friedman_ops.building.grid import Grid
from friedman_ops.judging import decisions, doubts
from friedman_ops.judging.doubts import Doubt
from friedman_ops.judging.row_doubts import RowDoubts
from friedman_ops.judging.terms import Terms, assumptions
from friedman_ops.judging.verdicts import Judgement, Numbers, Verdict, judge, surely_worse
from friedman_ops.options import checks
from friedman_ops.ranking.layout import EffectPairs
from friedman_ops.runtime.kernels import Array, ragged_range, starts
from friedman_ops.stats import clusters, effects, health, summation
from friedman_ops.stats.adjust import adjust_runs
from friedman_ops.stats.signs import Record
from friedman_ops.stats.sums import LEVELS, MERGING, MetricSums
from friedman_ops.tables import schemas
from friedman_ops.tables.frames import coded, frame


@dataclass(frozen=True)
class Effects:
    """One grid's rows, in the order of the table, before the correction for their number."""

    grid: Grid
    rows: Array  # in `tests`
    a: Array  # slots of the layout
    b: Array
    sums: dict[str, Array]  # the accumulators as means
    moments: effects.Moments
    only_a: Array  # blocks that have a value for a and none for b
    only_b: Array
    units: clusters.PairUnits | None  # only with clusters

    @classmethod
    def of(cls, grid: Grid) -> "Effects | None":
        """None where the options ask for none, or the sums came from a summary that had none."""
        layout, options = grid.group_sums.layout, grid.options
        metrics = [grid.group_sums.metrics[name] for name in grid.columns.metrics]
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
        pick = partial(_pick, metrics, metric)
        n, both = pick("shared", pair), pick("meetings", pair)
        sums = {
            name: summation.total(pick(name, pair), n) if MERGING[name] == "real" else pick(name, pair)
            for name in metrics[0].filled()
            if LEVELS[name] == "effect"
        }
        only_a, only_b = pick("present", a) - both, pick("present", b) - both
        units = _pair_units(grid, metric, pair, pairs)
        moments = effects.moments(sums, units.scatter if units else effects.scatter_of_blocks(sums))
        return cls(grid, rows, a, b, sums, moments, only_a, only_b, units)

    @cached_property
    def p_value(self) -> Array:
        record = self.units.record if self.units else Record(self.sums["rises"], self.sums["falls"])
        return np.where(self.moments.n > 0, record.p(self.grid.options), np.nan)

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
        reach, rises, falls = self._reach(level), self.sums["rises"], self.sums["falls"]
        numbers = {
            "n_blocks": moments.n,
            "n_better": np.where(terms.higher, rises, falls),
            "n_worse": np.where(terms.higher, falls, rises),
            "n_tied": moments.n - rises - falls,
            "p_value": self.p_value,
            "p_adjusted": p_adjusted,
        } | self._estimates(terms, reach)
        if self.units:
            numbers["n_block_clusters"] = self.units.clusters
        numbers["margin"] = terms.limits.amount(numbers["mean_a"])
        judgement = judge(numbers, terms, self._doubts(terms, level, reach, p_adjusted))
        treatment = grid.group_sums.layout.treatment
        words = {
            "treatment_a": coded(grid.labels, treatment[self.a]),
            "treatment_b": coded(grid.labels, treatment[self.b]),
            "decision": self._decisions(numbers, judgement, level),
            "judged_on": terms.judged_on(),
        }
        names = [*schemas.key_names("effects", grid.columns.by), "metric"]
        keys = [key.alias(name) for key, name in zip(grid.keys(self.rows), names, strict=True)]
        return frame(schemas.EFFECTS, keys, numbers | judgement.columns() | words)

    def _reach(self, level: Array) -> Array:
        options = self.grid.options
        return effects.reach(self.moments.n, self.moments.units, level, options.planned_blocks, options.alpha)

    def _estimates(self, terms: Terms, reach: Array) -> dict[str, Array]:
        return effects.estimates(self.moments, reach, terms.compares("geomean"))

    def _decisions(self, numbers: Numbers, judgement: Judgement, level: Array) -> pl.Series | None:
        options, terms, raised = self.grid.options, judgement.terms, judgement.doubts
        if not options.primary or self.grid.sliced:
            return None
        # Any one metric can stop a candidate, so that needs a correction for their number, but only one.
        is_corrected = options.adjust_groups is not None and "metric" not in options.family
        metrics = 1 if is_corrected else len(self.grid.columns.metrics)
        reach = self._reach(level / metrics)
        strict = surely_worse(
            {**numbers, **self._estimates(terms, reach)},
            terms,
            raised.replacing({doubts.MEAN_UNCONFIRMED: self._unconfirmed(terms, reach)}),
            options.alpha / metrics,
        )
        stops = strict & (judgement.verdict == Verdict.WORSE)
        rows = decisions.Judged(judgement.verdict, judgement.evidence, raised, terms, self.moments.n, stops)
        return decisions.decide(self.b, rows)

    def _unconfirmed(self, terms: Terms, reach: Array) -> Array:
        rising = self.sums["rises"] > self.sums["falls"]
        found: Array = terms.compares("both") & effects.unconfirmed(self.moments, reach, rising)
        return found

    def _doubts(self, terms: Terms, level: Array, reach: Array, p_adjusted: Array) -> RowDoubts:
        grid, options, sums, n = self.grid, self.grid.options, self.sums, self.moments.n
        significant, has_no_mean = p_adjusted <= options.alpha, (n > 0) & np.isnan(self.moments.difference)
        infinities = np.where(terms.higher, sums["extra_lows"], sums["extra_highs"])
        # More rows in a cell leave its mean unbiased, but not how often it wins, nor any other aggregate.
        uneven, on_means = self._uneven_replicates(), options.cell_aggregate == "mean"
        gaps = self.units.gaps if self.units else Record(self.only_a, self.only_b)
        defeat = self.units.defeat if self.units else Record(np.zeros_like(n), n)
        uneven_missing = health.lopsided(gaps)
        raised: dict[Doubt, Array | bool] = {
            doubts.NO_BLOCKS: n == 0,
            doubts.TOO_FEW_BLOCKS: (n > 0) & (defeat.least_p(options) > level) & ~significant,
            doubts.UNEVEN_MISSING: uneven_missing,
            doubts.UNEVEN_REPLICATES: uneven & on_means,
            doubts.UNEVEN_AGGREGATE: uneven & (not on_means),
            doubts.UNEVEN_COMPARISON: uneven & on_means & terms.compares("geomean", "wins"),
            doubts.NO_MEAN: has_no_mean & terms.compares("mean"),
            doubts.NO_GEOMEAN: has_no_mean & terms.compares("geomean"),
            doubts.MORE_INFINITIES: infinities > 0,
            doubts.FEWER_INFINITIES: infinities < 0,
            doubts.MEAN_UNCONFIRMED: significant & ~uneven & self._unconfirmed(terms, reach),
            doubts.TOO_EARLY: self._too_early(),
            doubts.OLDER_SUMMARY: n < sums["meetings"],
            doubts.PAST_END: grid.past_end,
        }
        if grid.warning and grid.warning.doubt in doubts.ABOUT_EVERY_PAIR:
            raised[grid.warning.doubt] = True
        raised |= self._cluster_doubts()
        if options.control is not None:
            raised[doubts.ASSUMED_RANDOM_GAPS] = (
                health.mostly_b_is_missing(self.only_a, self.only_b, gaps) & ~uneven_missing
            )
        if options.control is not None and options.cluster_by is not False and "crowded_times" in sums:
            raised[doubts.ASSUMED_INDEPENDENCE] = sums["crowded_times"] > 0
        return RowDoubts(len(n)).adding(raised).adding(assumptions(options, grid.columns))

    def _cluster_doubts(self) -> dict[Doubt, Array | bool]:
        grid, units, n = self.grid, self.grid.group_sums.units, self.moments.n
        if units is None or self.units is None:
            return {}
        kept, lost = units.rows[self.rows // len(grid.columns.metrics)].T
        # Where the cluster is one of the block's columns, it is no mistake if nobody has returned yet.
        may_be_too_fine = len(grid.columns.block) > 1 and not set(grid.options.clusters) <= set(
            grid.columns.block
        )
        return {
            doubts.FEW_CLUSTERS: (n > 0) & (self.units.defeat.tosses()[1] < clusters.FEW),
            doubts.CLUSTERED_BY_TIME: units.by_time,
            doubts.BARELY_CLUSTERED: (self.units.clusters > 0.9 * n) & may_be_too_fine,
            doubts.ASSUMED_RANDOM_NULLS: (lost > 0.05 * (kept + lost)) & (grid.options.control is not None),
        }

    def _uneven_replicates(self) -> Array:
        if "excess" not in self.sums:
            return np.zeros(len(self.rows), bool)
        if self.units and self.units.excess:
            return health.lopsided(self.units.excess)
        n = self.moments.n
        return health.unevenly_replicated_pairs(n * self.sums["excess"], n * self.sums["excess_squares"])

    def _too_early(self) -> Array | bool:
        if (wanted := self.grid.options.min_duration) is None:
            return False
        span = self.sums["latest"] + self.sums["negated_earliest"]
        found: Array = span < checks.duration("min_duration", wanted) / timedelta(microseconds=1)
        return found


def _pair_units(grid: Grid, metric: Array, pair: Array, pairs: EffectPairs) -> clusters.PairUnits | None:
    """For rows of `effects`, given each one's metric and its entry in `pairs`."""
    if (units := grid.group_sums.units) is None:
        return None
    group, layout = pairs.group[pair], grid.unit_layout
    runs, unit = clusters.Runs(units.count[group]), units.of_groups(group)
    within = pair - starts(grid.group_sums.layout.effect_counts(grid.options))[group]
    entry = starts(layout.effect_counts(grid.options))[unit] + runs.to_units(within)
    a, b = (layout.slot_start[unit] + runs.to_units(side[pair]) for side in (pairs.a, pairs.b))
    pick = partial(_pick, [units.metrics[name] for name in grid.columns.metrics], runs.to_units(metric))
    sums = {name: pick(name, entry) for name in ("shared", "rises", "falls", "negated_least_hash")}
    for name in ["differences", "bases"] + ["excess"] * grid.options.may_be_unevenly_replicated:
        sums[name] = summation.total(pick(name, entry).reshape(-1, summation.WIDTH))  # flat if it is empty
    return clusters.pair_units(runs, sums, pick("present", a) - pick("present", b), units.folded[group])


def _pick(metrics: Sequence[MetricSums], metric: Array, name: str, index: Array) -> Array:
    """Entries of one sum, each from its own metric."""
    arrays = [getattr(own, name) for own in metrics]
    picked: Array = arrays[0].take(index, axis=0) if len(arrays) == 1 else np.stack(arrays)[metric, index]
    return picked
