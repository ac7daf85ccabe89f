"""A value column as one double per cell, keeping the order and the ties of the original values."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import polars as pl

from friedman_ops.errors import DataError, OptionError, SchemaError
from friedman_ops.options import Options
from friedman_ops.options.hints import Aggregate
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.keys import as_array
from friedman_ops.runtime.kernels import Array, kernel, over_segments, take
from friedman_ops.stats.midranks import noise

_AGGREGATES = _MEAN, _MEDIAN, _SUM, _MIN, _MAX = range(5)
_AGGREGATE_NAMES = ("mean", "median", "sum", "min", "max")
_TICKS_PER_SECOND = {"ms": 3, "us": 6, "ns": 9}  # powers of ten

# Whole numbers and decimals below these are safe as doubles: to compare, and to add and subtract.
_COMPARABLE, _SUBTRACTABLE = 10**15, 10**12
_NARROW = (pl.Int8, pl.Int16, pl.Int32, pl.UInt8, pl.UInt16, pl.UInt32)  # which cannot reach them


@dataclass(frozen=True)
class Measure:
    """Per cell, with NaN for missing. The first three are one array unless doubles cannot hold the values."""

    value: Array  # for means and medians
    level: Array  # for differences within a block
    order: Array  # for comparisons within a block
    slack: Array | None = None  # rounding error that aggregation may have left in `level`
    rows: Array | None = None  # how many with a value were aggregated; None when no cell has several

    def select(self, index: Array) -> "Measure":
        value = take(self.value, index)
        level, order = (
            value if array is self.value else take(array, index) for array in (self.level, self.order)
        )
        slack, rows = (None if array is None else take(array, index) for array in (self.slack, self.rows))
        return Measure(value, level, order, slack, rows)

    def full_slack(self) -> Array:
        if self.slack is not None:
            return self.slack
        slack = np.empty(len(self.level))
        _fill_noise(self.level, slack)
        return slack


def measure(
    column: pl.Series, name: str, cells: Cells, options: Options, *, aggregate: Aggregate | None
) -> Measure:
    if isinstance(column.dtype, pl.Enum) and options.uses_differences:
        raise SchemaError(
            f"Column {name!r} is an Enum: its levels have an order but no distances, which Quade's test, "
            "aligned ranks, Wilcoxon's test, tie_tolerance and the aggregates mean, median and sum need."
        )
    if isinstance(column.dtype, pl.Enum) and (compare := options.compare_for(name)) in ("mean", "geomean"):
        raise OptionError(
            f"compare={compare!r} cannot apply to {name!r}, whose levels have an order but no mean. "
            "Give that metric compare='wins', or convert it to numbers."
        )
    options = replace(options, aggregate=aggregate)
    doubles, whole, scale = _as_doubles(column, options)
    value, slack, rows = take(doubles, cells.row), None, None
    if cells.row_start is not None:
        rows = np.add.reduceat(~np.isnan(value), cells.row_start[:-1], dtype=np.int64)
    if options.aggregate:
        value, slack = _aggregate(value, cells, _AGGREGATE_NAMES.index(options.aggregate))
    if whole is None or _fits_doubles(whole, value, scale, options):
        return Measure(value, value, value, slack, rows)
    adding = cells.row_start is not None and options.aggregate not in ("min", "max")
    terms = int(np.diff(cast(Array, cells.row_start)).max()) if adding else 1
    if terms * _magnitude(whole) >= 2**127:  # Polars would wrap around in silence
        raise DataError(f"The values of column {name!r}, or their sums, pass 127 bits. Cast it to Float64.")
    return Measure(value, *_exact_levels(whole, scale, cells, options), rows=rows)


def _as_doubles(column: pl.Series, options: Options) -> tuple[Array, pl.Series | None, int]:
    """The nearest doubles and, for exact types, the integers and the power of ten that divides them."""
    kind = column.dtype
    if kind.is_float() or kind in (pl.Boolean, pl.Null):
        if kind.is_float() and kind != pl.Float64 and options.uses_differences:
            column = column.cast(pl.Float32).cast(pl.String)  # 0.1f stands for 0.1, not for 0.100000001490116
        return as_array(column.cast(pl.Float64), np.float64), None, 0
    scale = kind.scale if isinstance(kind, pl.Decimal) else 0
    scale = _TICKS_PER_SECOND[kind.time_unit] if isinstance(kind, pl.Duration) else scale
    whole = column.to_physical()
    direct = whole.dtype not in (pl.Int128, pl.UInt128) and not whole.has_nulls()  # NumPy casts as it joins
    doubles = as_array(whole if direct else whole.cast(pl.Float64), np.float64)
    return doubles / 10.0**scale if scale else doubles, whole, scale


def _fits_doubles(whole: pl.Series, value: Array, scale: int, options: Options) -> bool:
    limit = _SUBTRACTABLE if options.uses_differences else _COMPARABLE
    if options.aggregate == "sum" and np.fmax.reduce(np.abs(value), initial=0.0) * 10.0**scale >= limit:
        return False
    return whole.dtype in _NARROW or _magnitude(whole) < limit


def _magnitude(whole: pl.Series) -> int:
    return max(-cast(int, whole.min() or 0), cast(int, whole.max() or 0))


def _exact_levels(whole: pl.Series, scale: int, cells: Cells, options: Options) -> tuple[Array, Array]:
    """Aggregate, rank and subtract the block's least value in 128-bit integers; only then round."""
    size = len(cells.treatment)
    frame = pl.DataFrame({"whole": whole.cast(pl.Int128).gather(cells.row), "fraction": 0.0})
    if cells.row_start is not None:
        own = pl.col("whole")
        count, ordered = own.count().cast(pl.Int128), own.drop_nulls().sort()
        middle = ordered.slice((own.count().cast(pl.Int64) - 1) // 2, 2 - own.count() % 2)
        total, divisor = {
            "mean": (own.sum(), count),
            "median": (middle.sum(), middle.len().cast(pl.Int128)),
        }.get(str(options.aggregate), (getattr(own, str(options.aggregate))(), pl.lit(1, pl.Int128)))
        frame = (
            frame.with_columns(cell=np.repeat(np.arange(size), np.diff(cells.row_start)))
            .group_by("cell", maintain_order=True)
            .agg(total=pl.when(count > 0).then(total), divisor=divisor)
            .select(
                whole=pl.col("total") // pl.col("divisor"),
                fraction=(pl.col("total") % pl.col("divisor")).cast(pl.Float64)
                / pl.col("divisor").cast(pl.Float64),
            )
        )
    block = np.repeat(np.arange(len(cells.block_start) - 1), np.diff(cells.block_start))
    least = pl.col("whole").min().over("block")
    above = pl.col("whole") - least
    # Two 38-digit decimals can differ by more than 128 bits hold.
    distance = (
        pl.when(above >= 0)
        .then(above.cast(pl.Float64))
        .otherwise(pl.col("whole").cast(pl.Float64) - least.cast(pl.Float64))
    )
    out = frame.with_columns(block=block).select(
        level=(distance + pl.col("fraction")) / 10.0**scale,
        order=pl.when(pl.col("whole").is_not_null()).then(
            pl.struct("whole", "fraction").rank("dense").cast(pl.Float64)
        ),
    )
    return out["level"].to_numpy(writable=True), out["order"].to_numpy(writable=True)


def _aggregate(rows: Array, cells: Cells, how: int) -> tuple[Array, Array | None]:
    row_start = np.arange(len(rows) + 1) if cells.row_start is None else cells.row_start
    value, slack = np.empty(len(row_start) - 1), np.empty(len(row_start) - 1)
    over_segments(
        lambda first, stop: _reduce_cells(rows, row_start, first, stop, how, value, slack), row_start
    )
    return value, None if how in (_MIN, _MAX) else slack


@kernel
def _reduce_cells(
    rows: Array, row_start: Array, first: int, stop: int, how: int, value: Array, slack: Array
) -> None:
    """Each cell's values are sorted first, in place, so that row order cannot change a rounding."""
    for cell in range(first, stop):
        own, count = rows[row_start[cell] : row_start[cell + 1]], 0
        for x in own:
            if not np.isnan(x):
                i = count
                while i and len(own) <= 32 and own[i - 1] > x:
                    own[i] = own[i - 1]
                    i -= 1
                own[i] = x
                count += 1
        if len(own) > 32:
            own[:count].sort()
        low, high = 0, count
        if how == _MEDIAN:
            low, high = (count - 1) // 2, count // 2 + 1
        elif how in (_MIN, _MAX):
            low = 0 if how == _MIN else count - 1
            high = low + 1
        if not count:
            value[cell], slack[cell] = np.nan, 0.0
            continue
        total, lost, error = 0.0, 0.0, 0.0
        for x in own[low:high]:  # Neumaier's compensated sum
            grown = total + x
            lost += (total - grown) + x if abs(total) >= abs(x) else (x - grown) + total
            total, error = grown, error + noise(x)
        divisor = 1 if how == _SUM else high - low
        value[cell] = (total + lost if np.isfinite(total) else total) / divisor
        slack[cell] = error / divisor + noise(value[cell])


@kernel
def _fill_noise(values: Array, slack: Array) -> None:
    for i in range(len(values)):
        slack[i] = noise(values[i])
