"""A hash of keys that is the same on every worker and in every release, which Polars' own is not."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from friedman_ops.ranking.keys import own_words, plain
from friedman_ops.ranking.strings import Views
from friedman_ops.runtime.kernels import Array, kernel, read_only, scramble
from friedman_ops.runtime.threads import each, shares

_TEXT = pl.String | pl.Binary | pl.Categorical | pl.Enum
_NULL = np.int64(-0x61C8864680B583EB)


def shard_of(frame: pl.DataFrame, keys: Sequence[str], shards: int) -> Array:
    return _hash([plain(frame.get_column(name)) for name in keys], frame.height) % np.uint64(shards)


def hash_of_ids(columns: Sequence[pl.Series]) -> Array:
    """For plain keys without nulls. Equal ids hash alike wherever their types are of one `kind_of_id`."""
    columns = [_narrowed(column) if kind_of_id(column.dtype) == "integers" else column for column in columns]

    def of_rows(rows: slice) -> Array:
        own = [column[rows] for column in columns]
        return _hash(own, len(own[0]))

    return np.concatenate(each(of_rows, shares(len(columns[0]), cost=4)))


def kind_of_id(dtype: pl.DataType) -> str:
    if dtype.is_integer() or (isinstance(dtype, pl.Decimal) and not dtype.scale):
        return "integers"
    return "text" if isinstance(dtype, _TEXT) else f"{dtype} values"


def _narrowed(column: pl.Series) -> pl.Series:
    """Integers of 128 bits as the 64 that the same id has in a narrower type, if it fits one."""
    whole = column.to_physical()
    if whole.dtype not in (pl.Int128, pl.UInt128):
        return whole
    unsigned = whole.cast(pl.UInt64, strict=False).reinterpret(signed=True)
    return whole.cast(pl.Int64, strict=False).fill_null(unsigned).fill_null(pl.Series(_words(whole)))


def _hash(columns: Sequence[pl.Series], height: int) -> Array:
    hashes = np.zeros(height, np.uint64)
    for column in columns:
        words = _words(column)
        words = np.where(column.is_null().to_numpy(), _NULL, words) if column.has_nulls() else words
        _fold(read_only(words, np.int64), hashes)
    return hashes


def _words(column: pl.Series) -> Array:
    """Equal values give equal words; a null gives any word."""
    if column.dtype.is_float():
        doubles: Array = column.cast(pl.Float64).to_numpy() + 0.0  # -0.0 becomes 0.0
        return doubles.view(np.int64)
    if not isinstance(column.dtype, _TEXT):
        whole = column.to_physical().fill_null(strategy="zero")
        if (words := own_words([whole])) is not None:
            return words
        column = whole
    text = column if column.dtype in (pl.String, pl.Binary) else column.cast(pl.String)
    return Views(text.cast(pl.Binary).fill_null(b"") if text.has_nulls() else text).stable_hashes()


@kernel
def _fold(words: Array, hashes: Array) -> None:
    for row in range(len(words)):
        hashes[row] = scramble(hashes[row] + scramble(np.uint64(words[row])) + np.uint64(1))
