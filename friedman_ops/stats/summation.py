"""Sums of doubles that do not depend on the order of addition.

Each double is cut at fixed binary positions into 32-bit digits, and digits add as integers with no
carry. An accumulator keeps the four highest positions that any term reached, at least 85 bits. This
is the binning idea of Demmel and Nguyen's reproducible summation, on integers.
"""

from typing import Any, cast

import numpy as np

from friedman_ops.runtime.kernels import Array, inlined, kernel, over_segments, read_only, uncounted

_DIGITS = 4
_TOP, _INFINITIES = 4, 5  # columns after the digits: position of the lowest digit of the largest term; flags
WIDTH = 6
TILE = 256  # terms that are added at a time: few enough to stay in the processor's first cache

_NOT_FINITE = 0x7FF  # as an exponent
_BASE = 2.0**32
# Added to a whole number, this leaves that number in the low bits of the double, where integers can add it.
_OFFSET, _OFFSET_BITS = 1.5 * 2.0**52, 0x4338000000000000

# Terms that wait to be added: a tile for each of some accumulators, and how full each is.
Waiting = tuple[Array, Array]


def accumulate(terms: Array, position: Array, term_start: Array, sum_start: Array) -> Array:
    """One accumulator for each position of each segment. The offsets delimit a segment's terms and sums."""
    sums = np.zeros((sum_start[-1], WIDTH), np.int64)
    terms = read_only(terms, np.float64)

    def add(first: int, stop: int) -> None:
        waiting = room_for(np.diff(sum_start[first : stop + 1]).max(initial=0))
        _accumulate(terms, position, term_start[first : stop + 1], sum_start[first : stop + 1], waiting, sums)

    over_segments(add, term_start)
    return sums


def tiles(count: int, dtype: type[np.generic] = np.float64) -> Array:
    """The rows are a little longer than a tile, or all would compete for the same lines of the cache."""
    return np.empty((count, TILE + 8), dtype)


def room_for(sums: int) -> Waiting:
    return tiles(sums), np.zeros(sums, np.int64)


@uncounted
def _accumulate(
    terms: Array, position: Array, term_start: Array, sum_start: Array, waiting: Waiting, sums: Array
) -> None:
    for segment in range(len(term_start) - 1):
        first, k = sum_start[segment], sum_start[segment + 1] - sum_start[segment]
        for low in range(term_start[segment], term_start[segment + 1], max(k, 1) * TILE):
            high = min(low + k * TILE, term_start[segment + 1])
            own, places = terms[low:high], position[low:high]
            if _take_turns(places, k):
                for row in range(k):
                    deal(own[row:], k, len(own) // k, waiting[0][0])
                    add_tile(waiting[0][0], len(own) // k, sums[first + row])
                continue
            for i in range(len(own)):
                add_term(waiting, places[i], own[i], sums, first + places[i])
            for row in range(k):
                flush(waiting, row, sums, first + row)


@inlined
def _take_turns(position: Array, k: int) -> bool:
    """Whether the positions run from 0 to k - 1, over and over, as in complete blocks."""
    if len(position) % k:
        return False
    later, others = position[k:], 0
    for i in range(k):
        others += position[i] != i
    for i in range(len(later)):
        others += later[i] != position[i]
    return others == 0


@inlined
def deal(source: Array, stride: int, count: int, row: Array) -> None:
    """Fill one row of a tile with `source[::stride]`."""
    for i in range(count):
        row[i] = source[np.uint64(i * stride)]


@inlined
def add_term(waiting: Waiting, row: int, term: float, sums: Array, target: int) -> None:
    """The term reaches its accumulator when the tile is full, or with `flush`."""
    (terms, filled), own = waiting, np.uint64(row)
    count = filled[own]
    terms[own, np.uint64(count)], filled[own] = term, count + 1
    if count + 1 == TILE:
        flush(waiting, row, sums, target)


@inlined
def flush(waiting: Waiting, row: int, sums: Array, target: int) -> None:
    terms, filled = waiting
    add_tile(terms[row], filled[row], sums[target])
    filled[row] = 0


@uncounted
def add_tile(terms: Array, count: int, accumulator: Array) -> None:
    """Add the first `count` terms, in loops that vectorise. Those that are not finite are overwritten."""
    exponent = _highest_exponent(terms, count)
    if exponent == _NOT_FINITE:
        for i in range(count):
            if not np.isfinite(terms[i]):  # NaN counts as both infinities
                accumulator[_INFINITIES] |= 1 if terms[i] > 0 else 2 if terms[i] < 0 else 3
                terms[i] = 0.0
        exponent = _highest_exponent(terms, count)
    rise = (exponent >> 5) - accumulator[_TOP]
    if rise > 0:
        for digit in range(_DIGITS - 1, -1, -1):
            accumulator[digit] = accumulator[digit - rise] if digit >= rise else 0
        accumulator[_TOP] += rise
    # Every step is exact: the scale is a power of two, and so is the base.
    scale = np.int64((1023 + 1075 - 32 * (accumulator[_TOP] + 2)) << 52).view(np.float64)
    first = second = third = fourth = np.uint64(0)
    for i in range(count):
        rest, first = _cut(terms[i] * scale, first)
        rest, second = _cut(rest, second)
        rest, third = _cut(rest, third)
        rest, fourth = _cut(rest, fourth)
    offsets = np.uint64(count) * np.uint64(_OFFSET_BITS)
    for digit, found in enumerate((first, second, third, fourth)):
        accumulator[digit] += np.int64(found - offsets)


@inlined
def _highest_exponent(terms: Array, count: int) -> Any:
    highest = np.int32(0)
    for i in range(count):
        highest = max(highest, np.int32(np.float64(terms[i]).view(np.int64) >> 52 & _NOT_FINITE))
    return highest


@inlined
def _cut(number: float, digits: Any) -> tuple[float, Any]:
    """The fraction, moved up by one digit; and `digits` with the whole part and one offset added."""
    whole = np.trunc(number)
    return (number - whole) * _BASE, digits + np.float64(whole + _OFFSET).view(np.uint64)


def merge(parts: Array, target: Array, size: int) -> Array:
    """Add accumulators into `size` new ones."""
    sums = np.zeros((size, WIDTH), np.int64)
    _merge(read_only(parts, np.int64), read_only(target, np.int64), sums)
    return sums


@kernel
def _merge(parts: Array, target: Array, sums: Array) -> None:
    for row in range(len(parts)):
        sums[target[row], _TOP] = max(sums[target[row], _TOP], parts[row, _TOP])
        sums[target[row], _INFINITIES] |= parts[row, _INFINITIES]
    for row in range(len(parts)):
        drop = sums[target[row], _TOP] - parts[row, _TOP]
        for digit in range(_DIGITS - drop):
            sums[target[row], drop + digit] += parts[row, digit]


def total(sums: Array, divisor: Array | float = 1.0) -> Array:
    """The sums as doubles, divided before they can overflow. Opposite infinities give NaN."""
    rows = np.ascontiguousarray(sums).reshape(-1, WIDTH)
    mantissa = np.empty(len(rows))
    _join_digits(read_only(rows, np.int64), mantissa)
    exponent = (32 * (sums[..., _TOP] + 2) - 1075).astype(np.int32)
    with np.errstate(all="ignore"):
        return cast(Array, np.ldexp(mantissa.reshape(exponent.shape) / divisor, exponent))


@kernel
def _join_digits(sums: Array, out: Array) -> None:
    for row in range(len(sums)):
        carry, fraction = 0, 0.0
        for digit in range(_DIGITS - 1, 0, -1):
            # Carry first: digits of opposite sign would otherwise cancel after rounding.
            whole = sums[row, digit] + carry
            carry = (whole + (1 << 31)) >> 32
            fraction = (fraction + (whole - (carry << 32))) / 4294967296.0
        flags = sums[row, _INFINITIES]
        out[row] = sums[row, 0] + carry + fraction
        if flags:
            out[row] = np.nan if flags == 3 else np.inf if flags == 1 else -np.inf
