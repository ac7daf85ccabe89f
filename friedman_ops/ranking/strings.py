"""Strings as numbers, read straight from Arrow's string views, which is where Polars keeps them.

A view is 16 bytes: the length, the first four bytes, and then either the rest of a string of up to 12
bytes, padded with zeros, or the buffer and offset of a longer one. Four words hold any string of up to
28 bytes whole. For a longer one the third word is a hash of the middle, so its bytes are compared too.
"""

from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from friedman_ops.ranking.machine import GOLDEN, load_byte, load_word, prefetch, prefetch_address, slot_of
from friedman_ops.runtime.kernels import Array, inlined, uncounted
from friedman_ops.runtime.threads import each, shares

_INLINE, _WHOLE = 12, 28
_LOW_HALF = 0xFFFFFFFF
_RECENT_BITS = 14
_BATCH = 128  # rows whose table slots are fetched ahead together
_MIX = GOLDEN - 2**64
_AHEAD = 16  # rows whose strings are fetched before they are needed
_SHORT_CHUNK = 4096
_UUID_BYTES, _UUID_TEXT = 16, 36
_EACH_BYTE = 0x0101010101010101
_DASH_PLACES, _DASHES = 0xFF00000000FF, 0x2D000000002D
_LOWER_CASE, _UPPER_CASE = ord("a") - ord("9") - 1, ord("A") - ord("9") - 1


def without_short_chunks(column: pl.Series) -> pl.Series:
    """Thousands of small files give as many chunks, which cost more to visit than to copy."""
    return column.rechunk() if len(column) < _SHORT_CHUNK * column.n_chunks() else column


def is_text(column: pl.Series) -> bool:
    """Whether `Views` can read the column."""
    return column.dtype in (pl.String, pl.Binary) and not column.has_nulls()


def as_word_pairs(column: pl.Series) -> list[pl.Series] | None:
    """Two Int64 columns that tell the keys apart exactly, if all are UUIDs of one form or all are short."""
    if not is_text(column) or column.is_empty():
        return None
    first = column[0]
    length = max(len(first.encode() if isinstance(first, str) else first), _INLINE)
    if length not in (_INLINE, _UUID_BYTES, _UUID_TEXT):
        return None
    front, back = np.empty(len(column), np.int64), np.empty(len(column), np.int64)

    def pack(rows: slice, case: int) -> bool:
        return Views(column[rows]).pack(length, case, front[rows], back[rows])

    for case in (_LOWER_CASE, _UPPER_CASE) if length == _UUID_TEXT else (0,):
        if all(each(partial(pack, case=case), shares(len(column)))):
            return [pl.Series(front), pl.Series(back)]
    return None


class Views:
    """The addresses of a column's views and buffers. It keeps the arrays, and so the memory, alive."""

    def __init__(self, column: pl.Series) -> None:
        pieces = without_short_chunks(column).get_chunks()
        self._arrays = [piece.to_arrow(compat_level=pl.CompatLevel.newest()) for piece in pieces]
        chunks, addresses = [], list[int]()
        for array in filter(len, self._arrays):
            assert array.type in (pa.string_view(), pa.binary_view())
            _, views, *data = array.buffers()
            chunks.append((views.address + 16 * array.offset, len(array), len(addresses)))
            addresses += [0 if buffer is None else buffer.address for buffer in data]
        self._chunks, self._buffers = np.array(chunks, np.int64).reshape(-1, 3), np.array(addresses, np.int64)

    def intern(self, slots: Array, bits: int, first: Array, codes: Array) -> int:
        seen, where = np.empty((len(first), 4), np.int64), np.empty(len(first), np.int64)
        recent = np.full((1 << _RECENT_BITS, 3), -1, np.int64)
        batch, twin = np.empty((_BATCH, 7), np.int64), np.empty(_BATCH, np.uint32)
        return _intern(
            self._chunks, self._buffers, slots, bits, seen, where, recent, batch, twin, first, codes
        )

    def pack(self, length: int, case: int, front: Array, back: Array) -> bool:
        return _pack(self._chunks, self._buffers, length, case, front, back)

    def stable_hashes(self) -> Array:
        hashes = np.empty(self._chunks[:, 1].sum(), np.uint64)
        _hash_bytes(self._chunks, self._buffers, hashes)
        return hashes.view(np.int64)


@uncounted
def _hash_bytes(chunks: Array, buffers: Array, hashes: Array) -> None:
    """64-bit FNV-1a."""
    row = np.uint64(0)
    for chunk in range(len(chunks)):
        end, first_buffer = chunks[chunk, 0] + 16 * chunks[chunk, 1], chunks[chunk, 2]
        for view in range(chunks[chunk, 0], end, 16):
            _fetch_ahead(buffers, first_buffer, view, end)
            length, word = load_word(view) & _LOW_HALF, np.uint64(0xCBF29CE484222325)
            first = _address(buffers, first_buffer, view) if length > _INLINE else view + 4
            for address in range(first, first + length):
                word = (word ^ np.uint64(load_byte(address))) * np.uint64(0x100000001B3)
            hashes[row] = word
            row += np.uint64(1)


@inlined
def _fetch_ahead(buffers: Array, first_buffer: int, view: int, end: int) -> None:
    """Strings from a Parquet dictionary lie in any order."""
    ahead = min(view + 16 * _AHEAD, end - 16)
    length = load_word(ahead) & _LOW_HALF
    if length > _INLINE:
        address = _address(buffers, first_buffer, ahead)
        prefetch_address(address)
        prefetch_address(address + length - 1)


@uncounted
def _pack(chunks: Array, buffers: Array, length: int, case: int, front: Array, back: Array) -> bool:
    """Stops and returns False at the first string of another form."""
    row = np.uint64(0)
    for chunk in range(len(chunks)):
        end, first_buffer = chunks[chunk, 0] + 16 * chunks[chunk, 1], chunks[chunk, 2]
        for view in range(chunks[chunk, 0], end, 16):
            _fetch_ahead(buffers, first_buffer, view, end)
            first, second = load_word(view), load_word(view + 8)
            if max(first & _LOW_HALF, _INLINE) != length:
                return False
            if length > _INLINE:
                address = _address(buffers, first_buffer, view)
                first, second = load_word(address), load_word(address + 8)
                if length == _UUID_TEXT:  # 8, 4, 4, 4 and 12 digits, with dashes between
                    third = load_word(address + 18)
                    wrong = ((second ^ _DASHES) | (third ^ _DASHES)) & _DASH_PLACES
                    first, odd = _hex(first, (second >> 8) & _LOW_HALF | load_word(address + 14) << 32, case)
                    third = (third >> 8) & _LOW_HALF | load_word(address + 24) << 32
                    second, also_odd = _hex(third, load_word(address + 28), case)
                    if wrong | odd | also_odd:
                        return False
            front[row], back[row] = first, second
            row += np.uint64(1)
    return True


@inlined
def _address(buffers: Array, first_buffer: int, view: int) -> int:
    """Where the bytes of a string are that does not fit in its view."""
    place = load_word(view + 8)
    start: int = buffers[np.uint64(first_buffer + (place & _LOW_HALF))]
    return start + ((place >> 32) & _LOW_HALF)


@inlined
def _hex(first: int, second: int, case: int) -> tuple[int, int]:
    """16 hexadecimal digits as one word, and a number that is 0 only if spelling it gives them back."""
    packed = wrong = 0
    for text in (first, second):
        digits = ((text & 15 * _EACH_BYTE) + 9 * (text >> 6 & _EACH_BYTE)) & 15 * _EACH_BYTE
        letters = (digits + 6 * _EACH_BYTE) >> 4 & _EACH_BYTE
        wrong |= text ^ (digits + ord("0") * _EACH_BYTE + case * letters)
        packed = packed << 4 | digits
    return packed, wrong


@uncounted
def _intern(
    chunks: Array,
    buffers: Array,
    slots: Array,
    bits: int,
    seen: Array,
    where: Array,
    recent: Array,
    batch: Array,
    twin: Array,
    first: Array,
    codes: Array,
) -> int:
    """Returns the number of distinct strings, or -1 when out of room."""
    found, done, mask = 0, 0, np.uint64(len(slots) - 1)
    for chunk in range(len(chunks)):
        views, rows, first_buffer = chunks[chunk, 0], chunks[chunk, 1], chunks[chunk, 2]
        for low in range(0, rows, _BATCH):
            count, new = min(_BATCH, rows - low), 0
            # Parquet's dictionaries make views repeat. A row whose view was just seen copies that row's code.
            for i in range(count):
                head, front = load_word(views + 16 * (low + i)), load_word(views + 16 * (low + i) + 8)
                front += first_buffer if head & _LOW_HALF > _INLINE else 0
                place = np.uint64((head ^ front * _MIX) * _MIX) >> np.uint64(64 - _RECENT_BITS)
                if (recent[place, 0] ^ head) | (recent[place, 1] ^ front):
                    recent[place, 0], recent[place, 1], recent[place, 2] = head, front, done + i
                    batch[np.uint64(new), 0], batch[np.uint64(new), 1] = head, front
                    batch[np.uint64(new), 6] = done + i
                    new += 1
                twin[i] = recent[place, 2]
            for i in range(new):
                head, front = batch[i, 0], batch[i, 1]
                length, middle, back, address = head & _LOW_HALF, 0, 0, 0
                if length > _INLINE:
                    address = buffers[np.uint64(front & _LOW_HALF)] + ((front >> 32) & _LOW_HALF)
                    front, back = load_word(address + 4), load_word(address + length - 8)
                    middle = load_word(address + min(12, length - 8))
                    if length > _WHOLE:
                        for offset in range(20, length - 8, 8):
                            middle = (middle ^ (middle >> 29)) * _MIX ^ load_word(address + offset)
                word = (head ^ (head >> 29)) * _MIX ^ front
                word = (word ^ (word >> 29)) * _MIX ^ middle
                slot = slot_of((word ^ (word >> 29)) * _MIX ^ back, bits)
                prefetch(slots, slot)
                batch[i, 1], batch[i, 2], batch[i, 3], batch[i, 4], batch[i, 5] = (
                    front,
                    middle,
                    back,
                    address,
                    slot,
                )
            for i in range(new):
                prefetch(seen, 4 * (np.int64(slots[np.uint64(batch[i, 5])]) - 1))
            for i in range(new):
                slot, length = np.uint64(batch[i, 5]), batch[i, 0] & _LOW_HALF
                while slots[slot]:
                    code = np.uint32(slots[slot] - 1)
                    difference = (seen[code, 0] ^ batch[i, 0]) | (seen[code, 1] ^ batch[i, 1])
                    difference |= (seen[code, 2] ^ batch[i, 2]) | (seen[code, 3] ^ batch[i, 3])
                    if length > _WHOLE and not difference:
                        for offset in range(12, length - 8, 8):
                            difference |= load_word(where[code] + offset) ^ load_word(batch[i, 4] + offset)
                    if not difference:
                        break
                    slot = (slot + np.uint64(1)) & mask
                if not slots[slot]:
                    if found == len(first):
                        return -1
                    for part in range(4):
                        seen[found, part] = batch[i, part]
                    where[found], first[found] = batch[i, 4], batch[i, 6]
                    found += 1
                    slots[slot] = found
                codes[np.uint64(batch[i, 6])] = slots[slot] - 1
            for i in range(count):
                codes[np.uint64(done + i)] = codes[twin[i]]
            done += count
    return found
