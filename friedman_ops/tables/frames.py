"""Arrays as the columns of a result table."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.schemas import polars_schema


def coded(names: Sequence[str] | pl.Series, codes: Array) -> pl.Series:
    """`names[codes]`, with null for NaN."""
    index = pl.Series(codes if codes.dtype.kind == "f" else codes.astype(np.uint32), nan_to_null=True)
    return pl.Series(names, dtype=pl.String)[index.cast(pl.UInt32)]


def frame(
    schema: pa.Schema, keys: list[pl.Series], columns: Mapping[str, Array | pl.Series | str | None]
) -> pl.DataFrame:
    """A result table. NaN becomes null, and so does a column that was not computed."""
    size, kinds = len(keys[-1]), polars_schema(schema)

    def column(name: str) -> pl.Series:
        given = columns.get(name)
        if given is None or isinstance(given, str):
            return pl.Series(name, [given], kinds[name]).new_from_index(0, size)
        series = given if isinstance(given, pl.Series) else pl.Series(given, nan_to_null=True)
        return series.cast(kinds[name]).alias(name)

    return pl.DataFrame([*keys, *map(column, schema.names[1:])])
