"""Key columns as integer codes."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import count

import numpy as np
import polars as pl

from friedman_ops.ranking.machine import slot_of
from friedman_ops.ranking.safe_names import column_of, unnamed
from friedman_ops.ranking.strings import Views, is_text, without_short_chunks
from friedman_ops.runtime.kernels import Array, kernel, read_only
from friedman_ops.runtime.threads import each, shares


def plain(column: pl.Series) -> pl.Series:
    """A key with NaN as null, and without its name: the sums keep it, and a result table may supply it."""
    column = unnamed(column)
    if column.dtype.is_float():
        return column.fill_nan(None)
    return column.cast(pl.String) if column.dtype == pl.Null else column


def of(frame: pl.DataFrame, names: Iterable[str]) -> list[pl.Series]:
    """The plain keys with these users' names, from a frame with safe names."""
    return [plain(column_of(frame, name)) for name in names]


def as_array(column: pl.Series, dtype: type[np.generic]) -> Array:
    """Joins the chunks on threads and into NumPy's huge pages, which is quicker than Polars' way."""
    column = without_short_chunks(column)
    if column.n_chunks() == 1:
        return read_only(column.to_numpy().astype(dtype, copy=False), dtype)
    out = np.empty(len(column), dtype)

    def fill(rows: slice) -> None:
        np.concatenate(
            [chunk.to_numpy() for chunk in column[rows].get_chunks()], out=out[rows], casting="unsafe"
        )

    each(fill, shares(len(column)))
    return read_only(out, dtype)


def own_words(columns: Sequence[pl.Series]) -> Array | None:
    """The key itself as one 64-bit word per row, where it fits."""
    column = columns[0].to_physical()
    if len(columns) > 1 or column.has_nulls() or column.dtype in (pl.Int128, pl.UInt128):
        return None
    if not (column.dtype.is_integer() or column.dtype == pl.Boolean):
        return None
    return as_array(column, np.int64)


def hashed_words(columns: Sequence[pl.Series], seed: int) -> Array:
    """A hash per row. Different keys may collide: the caller must check, and try another seed."""
    frame = pl.DataFrame([column.alias(str(i)) for i, column in enumerate(columns)])
    hashes = columns[0].hash(seed) if len(columns) == 1 else frame.hash_rows(seed)
    return as_array(hashes, np.int64)


def encode(column: pl.Series) -> tuple[Array, pl.Series]:
    """A uint32 code per row, and the distinct values that the codes index, sorted with null first."""
    return _number(column.clear(), column, sort=True)


def extend(known: pl.Series, column: pl.Series) -> tuple[Array, pl.Series]:
    """The same, but the distinct values begin with those `known`, whose codes therefore stay valid."""
    return _number(known, column, sort=False)


def _number(known: pl.Series, column: pl.Series, *, sort: bool) -> tuple[Array, pl.Series]:
    """Each thread numbers its own rows; then those numberings are brought into one."""
    codes, parts = np.empty(len(column), np.uint32), shares(len(column))
    found = [known, *each(lambda rows: _factorize(column[rows], codes[rows]), parts)]
    merged = np.arange(sum(map(len, found)), dtype=np.uint32)
    distinct = found[1] if len(merged) == len(found[1]) else _factorize(pl.concat(found), merged)
    if sort and len(distinct) > 1:
        order = distinct.arg_sort().to_numpy()
        place = np.empty(len(order), np.uint32)
        place[order] = np.arange(len(order))
        merged, distinct = place[merged], distinct.gather(order)
    renumbering = np.split(merged, np.cumsum([len(values) for values in found[:-1]]))[1:]
    each(lambda part: _renumber(codes[parts[part]], renumbering[part]), range(len(parts)))
    if distinct.dtype in (pl.String, pl.Binary):  # a copy, or a few strings would keep all the rows' alive
        distinct = pl.Series(distinct.to_arrow(compat_level=pl.CompatLevel.oldest()))
    return codes, distinct


def encode_rows(columns: Sequence[pl.Series], size: int) -> tuple[Array, list[pl.Series]]:
    """The same for a compound key, sorted column by column. With no columns, every row has code 0."""
    if not columns:
        return np.zeros(size, np.uint32), []
    codes, values = encode(columns[0])
    distinct = [values]
    for column in columns[1:]:
        inner, values = encode(column)
        width = np.uint64(max(len(values), 1))
        codes, combined = encode(pl.Series(codes * width + inner))
        outer, inner = np.divmod(combined.to_numpy(), width)
        distinct = [*(earlier.gather(outer) for earlier in distinct), values.gather(inner)]
    return codes, distinct


def _factorize(column: pl.Series, codes: Array) -> pl.Series:
    """Fill `codes` in order of first appearance, and return the distinct values."""
    if is_text(column):
        return column.gather(_first_rows(Views(column).intern, codes))
    if (words := own_words([column])) is not None:
        return column.gather(_first_rows(partial(_intern, words), codes))
    for seed in count():
        distinct = column.gather(_first_rows(partial(_intern, hashed_words([column], seed)), codes))
        if distinct.gather(codes).eq_missing(column).all():
            return distinct
    raise AssertionError("unreachable")


def _first_rows(intern: Callable[[Array, int, Array, Array], int], codes: Array) -> Array:
    """The row at which each code first appears. Starts small, and starts again if the table fills up."""
    bits = 11
    while True:
        first = np.empty(1 << (bits - 2), np.uint32)  # a sparse table keeps the probe loop predictable
        if (found := intern(np.zeros(1 << bits, np.uint32), bits, first, codes)) >= 0:
            return first[:found]
        bits = min(bits + 4, len(codes).bit_length() + 2)


@kernel
def _intern(words: Array, slots: Array, bits: int, first: Array, codes: Array) -> int:
    """Number the distinct words. Returns how many there are, or -1 when out of room."""
    found, mask, seen = 0, np.uint64(len(slots) - 1), np.empty(len(first), np.int64)
    for row in range(len(words)):
        word = words[row]
        slot = slot_of(word, bits)
        while slots[slot] and seen[np.uint32(slots[slot] - 1)] != word:
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            if found == len(seen):
                return -1
            seen[found], first[found] = word, row
            found += 1
            slots[slot] = found
        codes[row] = slots[slot] - 1
    return found


@kernel
def _renumber(codes: Array, new: Array) -> None:
    for row in range(len(codes)):
        codes[row] = new[codes[row]]
