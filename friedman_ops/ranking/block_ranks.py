"""Ranks within blocks, back in the order of the rows."""

from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from friedman_ops.options import Options
from friedman_ops.ranking import keys
from friedman_ops.ranking.arrange import arrange
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.measure import measure
from friedman_ops.ranking.ranks import rank_blocks
from friedman_ops.ranking.safe_names import column_of, with_safe_names
from friedman_ops.runtime.kernels import Array, starts


def rank_rows(
    frame: pl.DataFrame, value: str, block: Sequence[str], group: Array, lengths: Array, options: Options
) -> pl.Series:
    """One list of ranks for each group; a group's rows are consecutive."""
    frame = with_safe_names(frame)
    column, blocks = column_of(frame, value), keys.of(frame, block)
    kept = np.flatnonzero(
        np.logical_and.reduce([key.is_not_null().to_numpy() for key in (keys.plain(column), *blocks)])
    )
    if len(kept) < frame.height:
        column, blocks, group = column.gather(kept), [key.gather(kept) for key in blocks], group[kept]
    arranged = arrange(group, len(lengths), blocks, np.zeros(len(kept), np.uint32), 1)
    cells = Cells(arranged.row, None, arranged.treatment, arranged.block_start, arranged.group_start)
    centred = rank_blocks(
        measure(column, value, cells, options, aggregate=None), cells.block_start, options.tie_tolerance
    )
    sizes, ranks = np.diff(cells.block_start), np.full(frame.height, np.nan)
    ranks[kept[cells.row]] = (centred + np.repeat(sizes + 1, sizes)) / 2
    flat = pl.Series(ranks, nan_to_null=True).to_arrow()
    return pl.Series(pa.LargeListArray.from_arrays(pa.array(starts(lengths)), flat))
