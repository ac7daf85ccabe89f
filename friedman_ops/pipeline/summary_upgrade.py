"""Summaries of format 2, whose effects were summed over the blocks that the test used, in today's terms."""

from dataclasses import replace

import numpy as np
import polars as pl

from friedman_ops.pipeline.request import Request, Scope
from friedman_ops.pipeline.run_sums import RunSums
from friedman_ops.ranking import instants, labels
from friedman_ops.ranking.group_sums import GroupSums
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats import summation
from friedman_ops.stats.sums import MetricSums


def upgraded(sums: RunSums, request: Request, schema: pl.Schema) -> RunSums:
    """Sums of any other format come back as they are."""
    scopes = dict(sums.scopes)
    for scope in request.scopes:
        if (own := scopes.get(scope.name)) is not None:
            metrics = {name: _upgraded(metric, own, scope, schema) for name, metric in own.metrics.items()}
            scopes[scope.name] = replace(own, metrics=metrics)
    return replace(sums, scopes=scopes)


def _upgraded(sums: MetricSums, group_sums: GroupSums, scope: Scope, schema: pl.Schema) -> MetricSums:
    if len(sums.shared) or not len(sums.rises):
        return sums
    layout, options, block = group_sums.layout, scope.entry.options, scope.columns.block
    pairs = layout.effect_pairs(options, labels.code_of(group_sums.treatments, options.control))
    a, b = (layout.slot_start[pairs.group] + side for side in (pairs.a, pairs.b))
    shared = sums.meetings if options.uses_incomplete_blocks else sums.used[pairs.group] * pairs.real
    added = {
        "shared": shared,
        "largest_rise": np.where(sums.rises > 0, sums.largest_rise, 0.0),
        "largest_fall": np.where(sums.falls > 0, sums.largest_fall, 0.0),
    }
    if not options.uses_incomplete_blocks:
        added |= {
            "bases": sums.values[a] * pairs.real[:, None],
            "rivals": sums.values[b] * pairs.real[:, None],
        }
    if options.cell_aggregate:  # whether a cell had several rows was not kept, so take it that one had
        is_time = len(block) == 1 and instants.is_time(pl.Series(block[0], dtype=schema[block[0]]), None)
        added["crowded_times"] = shared * is_time
    if len(sums.imbalance):
        # Half the gap between two of k shares, and its variance under permutation. At k = 2 both are exact.
        share, variance = summation.total(sums.imbalance), summation.total(sums.imbalance_variance)
        k = layout.k[pairs.group]
        added["excess"] = _accumulators((share[a] - share[b]) / 2 * pairs.real)
        added["excess_squares"] = _accumulators(
            (variance[a] + variance[b]) * k / np.maximum(4 * k - 4, 1) * pairs.real
        )
    return replace(sums, **added)


def _accumulators(totals: Array) -> Array:
    each_alone = np.arange(len(totals) + 1)
    return summation.accumulate(totals, np.zeros(len(totals), np.uint32), each_alone, each_alone)
