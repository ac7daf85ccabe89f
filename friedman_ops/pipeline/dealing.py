"""Dealing the rows of a frame into numbered buckets."""

from itertools import pairwise

import polars as pl

from friedman_ops.runtime.kernels import Array, order_by
from friedman_ops.runtime.threads import each

_SLICE_ROWS = 1 << 18  # few enough to be sorted within the processor's cache
_PIECE_ROWS = 2_000  # on average; shorter pieces cost more to keep apart than to copy


def deal(frame: pl.DataFrame, bucket: Array, buckets: int) -> list[list[pl.DataFrame]]:
    """The rows of each bucket, in their order and in several pieces. `bucket` holds each row's number."""
    length = max(_SLICE_ROWS, _PIECE_ROWS * buckets)

    def split(first: int) -> list[pl.DataFrame | None]:
        order, start = order_by(bucket[first : first + length], buckets)
        rows = frame.slice(first, length).rechunk()[pl.Series(order)]
        return [rows.slice(low, high - low) if high > low else None for low, high in pairwise(start.tolist())]

    slices = each(split, range(0, frame.height, length))
    return [[piece for own in slices if (piece := own[number]) is not None] for number in range(buckets)]
