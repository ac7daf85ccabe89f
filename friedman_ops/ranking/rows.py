"""Long and wide frames in one form: arranged rows with coded treatments. The frames have safe names."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from friedman_ops.errors import SchemaError
from friedman_ops.options import Columns, Options
from friedman_ops.options.columns import WIDE_METRIC
from friedman_ops.ranking import keys, labels
from friedman_ops.ranking.arrange import Arrangement, arrange, arrange_wide
from friedman_ops.ranking.safe_names import column_of
from friedman_ops.runtime.kernels import Array


@dataclass(frozen=True)
class Rows:
    arranged: Arrangement
    height: int  # rows of the frame that were kept
    block: list[pl.Series]
    values: Mapping[str, pl.Series]  # by metric
    treatments: pl.Series
    seen: Array  # per treatment: some row has it
    all_required: bool  # every group has all of `treatments`, with rows or without
    ignored: Mapping[str, int]
    kept: Array | None  # a mask of the frame's rows; None for all


def long_rows(frame: pl.DataFrame, group: Array, groups: int, columns: Columns, options: Options) -> Rows:
    block = keys.of(frame, columns.block)
    values = {name: column_of(frame, name) for name in columns.metrics}
    treatment, treatments = keys.encode(keys.plain(column_of(frame, str(columns.treatment))))
    unwanted = _null_blocks(block)
    place = np.arange(len(treatments)) - treatments.null_count()
    if treatments.has_nulls():
        unwanted["null_treatment"] = treatment == 0
    if options.treatments is not None:
        place = labels.places_in(treatments, options.treatments)
        if (place < 0).any():
            unwanted["other_treatment"] = place[treatment] < 0
    treatments = treatments.drop_nulls() if options.treatments is None else pl.Series(options.treatments)
    seen = np.bincount(place[place >= 0], minlength=len(treatments)) > 0
    if not np.array_equal(place, np.arange(len(place))):
        treatment = place.astype(np.uint32)[treatment]

    keep, ignored = _count_reasons(unwanted)
    if keep is not None:
        group, treatment, block = group[keep], treatment[keep], [column.filter(keep) for column in block]
        values = {name: column.filter(keep) for name, column in values.items()}
    arranged = arrange(group, groups, block, treatment, len(treatments))
    return Rows(
        arranged, len(group), block, values, treatments, seen, options.treatments is not None, ignored, keep
    )


def wide_rows(frame: pl.DataFrame, group: Array, groups: int, columns: Columns, options: Options) -> Rows:
    names = options.treatments or columns.wide
    block = keys.of(frame, columns.block)
    values = [column_of(frame, name) for name in names]
    if len({column.dtype for column in values}) > 1:
        raise SchemaError(f"The wide columns {list(names)} are compared with each other: give them one type.")
    keep, ignored = _count_reasons(_null_blocks(block))
    if keep is not None:
        group, block, values = group[keep], [c.filter(keep) for c in block], [c.filter(keep) for c in values]
    height, k = len(group), len(names)
    if block:
        treatment = np.repeat(np.arange(k, dtype=np.uint32), height)
        arranged = arrange(np.tile(group, k), groups, [pl.concat([c] * k) for c in block], treatment, k)
    else:
        arranged = arrange_wide(group, groups, k)
    stacked = {WIDE_METRIC: pl.concat(values)}
    return Rows(arranged, height, block, stacked, pl.Series(names), np.ones(k, bool), True, ignored, keep)


def _null_blocks(block: list[pl.Series]) -> dict[str, Array]:
    nulls = [column.is_null().to_numpy() for column in block if column.has_nulls()]
    return {"null_block": np.logical_or.reduce(nulls)} if nulls else {}


def _count_reasons(unwanted: Mapping[str, Array]) -> tuple[Array | None, dict[str, int]]:
    """The rows to keep, or None for all; and the others, each counted under its first reason."""
    keep, counts = None, {}
    for reason, rows in unwanted.items():
        if count := int(np.count_nonzero(rows if keep is None else rows & keep)):
            counts[reason] = count
            keep = ~rows if keep is None else keep & ~rows
    return keep, counts
