"""A hash of keys that is the same on every worker and in every release, which Polars' own is not."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from friedman_ops.ranking.keys import own_words, plain
from friedman_ops.runtime.kernels import Array, kernel, read_only, scramble

_NULL = np.int64(-0x61C8864680B583EB)


def shard_of(frame: pl.DataFrame, keys: Sequence[str], shards: int) -> Array:
    hashes = np.zeros(frame.height, np.uint64)
    for name in keys:
        column = plain(frame.get_column(name))
        _fold(np.where(column.is_null().to_numpy(), _NULL, _words(column)), hashes)
    return hashes % np.uint64(shards)


def _words(column: pl.Series) -> Array:
    """Equal values give equal words; a null gives any word."""
    if column.dtype.is_float():
        doubles: Array = column.cast(pl.Float64).to_numpy() + 0.0  # -0.0 becomes 0.0
        return doubles.view(np.int64)
    if not isinstance(column.dtype, pl.String | pl.Binary | pl.Categorical | pl.Enum):
        whole = column.to_physical().fill_null(strategy="zero")
        if (words := own_words([whole])) is not None:
            return words
        column = whole
    binary = (column if column.dtype == pl.Binary else column.cast(pl.String).cast(pl.Binary)).rechunk()
    array = binary.to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, data = array.buffers()
    words = np.empty(len(column), np.uint64)
    edges = read_only(np.frombuffer(offsets, np.int64)[array.offset :], np.int64)
    _hash_bytes(read_only(np.frombuffer(data or b"", np.uint8), np.uint8), edges, words)
    return words.view(np.int64)


@kernel
def _hash_bytes(data: Array, edges: Array, words: Array) -> None:
    """64-bit FNV-1a."""
    for row in range(len(words)):
        word = np.uint64(0xCBF29CE484222325)
        for i in range(edges[row], edges[row + 1]):
            word = (word ^ np.uint64(data[i])) * np.uint64(0x100000001B3)
        words[row] = word


@kernel
def _fold(words: Array, hashes: Array) -> None:
    for row in range(len(words)):
        hashes[row] = scramble(hashes[row] + scramble(np.uint64(words[row])) + np.uint64(1))
