"""Bringing the rows of each block together, without a global sort.

Rows are dealt into buckets small enough for the processor's cache: runs of small groups, or one hash
range of a large group's blocks. Inside a bucket a small hash table finds the blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import polars as pl

from friedman_ops.ranking.keys import hashed_words, own_words
from friedman_ops.ranking.machine import count_ones, prefetch, slot_of
from friedman_ops.ranking.strings import as_word_pairs
from friedman_ops.runtime.kernels import Array, kernel, over_segments, read_only, scramble, starts, uncounted
from friedman_ops.runtime.threads import each, shares

_BUCKET_ROWS = 1 << 14
_ODD = 0x632BE59BD9B4E019
_FEW_BITS = 5  # a block can note up to 2 ** 5 treatments in half a word


@dataclass(frozen=True)
class Arrangement:
    """Rows ordered by group, then block, then treatment. The blocks of a group come in no fixed order."""

    row: Array  # index into the input
    treatment: Array
    block_start: Array  # offsets into the two above
    group_start: Array  # offsets into the blocks


def arrange(
    group: Array, groups: int, block: Sequence[pl.Series], treatment: Array, treatments: int
) -> Arrangement:
    found = [(part, own_words([part])) for column in block for part in as_word_pairs(column) or [column]]
    # A key with one value, such as that of a partition, tells no blocks apart.
    keys = [(column, own) for column, own in found if own is None or _varies(own)] or found[:1]
    keys.sort(key=lambda key: key[1] is not None)
    # Rows that agree in the folded word and in all keys before the last agree in the last one too.
    unproven = keys if keys[-1][1] is None else keys[:-1]
    for seed in count():
        words = _fold([hashed_words([column], seed) if own is None else own for column, own in keys], seed)
        arranged = _arrange_words(group, groups, words, treatment, treatments)
        if all(_constant_in_blocks(column, own, arranged) for column, own in unproven):
            return arranged
    raise AssertionError("unreachable")


def arrange_wide(group: Array, groups: int, width: int) -> Arrangement:
    """One block per input row, indexing the treatment columns laid end to end."""
    size = len(group)
    group_start = starts(np.bincount(group, minlength=groups))
    row = np.empty((size, width), np.uint32)
    _deal_wide(group, group_start[:-1].copy(), row)
    treatment = np.tile(np.arange(width, dtype=np.uint32), size)
    return Arrangement(row.reshape(-1), treatment, np.arange(size + 1) * width, group_start)


def _fold(words: Sequence[Array], seed: int) -> Array:
    """One word per row: a hash of all the arrays but the last, plus the last."""
    if len(words) == 1:
        return words[0]
    out = np.empty(len(words[0]), np.int64)
    folded = read_only(out, np.int64)

    def fill(rows: slice) -> None:
        for place, own in enumerate(words[1:]):
            _hash_and_add((folded if place else words[0])[rows], seed, own[rows], out[rows])

    each(fill, shares(len(out)))
    return folded


@kernel
def _hash_and_add(earlier: Array, seed: int, own: Array, out: Array) -> None:
    for row in range(len(out)):
        out[row] = np.int64(scramble(np.uint64(earlier[row] + seed * _ODD))) + own[row]


@kernel
def _varies(words: Array) -> bool:
    for word in words:  # noqa: SIM110 - Numba has no `any` of a generator
        if word != words[0]:
            return True
    return False


@kernel
def _same_in_blocks(words: Array, row: Array, block_start: Array) -> bool:
    differences = 0
    for block in range(len(block_start) - 1):
        low = np.uint64(block_start[block])
        for other in range(low + np.uint64(1), np.uint64(block_start[block + 1])):
            differences |= words[row[other]] ^ words[row[low]]
    return differences == 0


def _constant_in_blocks(column: pl.Series, words: Array | None, arranged: Arrangement) -> bool:
    """Whether no two different keys were given the same hash."""
    column, start = column.rechunk() if words is None else column, arranged.block_start
    verdicts: list[bool] = []

    def check(first: int, stop: int) -> None:
        if words is not None:
            verdicts.append(_same_in_blocks(words, arranged.row, start[first : stop + 1]))
            return
        for low in range(first, stop, _BUCKET_ROWS):
            edges = start[low : min(low + _BUCKET_ROWS, stop) + 1]
            keys = column.gather(arranged.row[edges[0] : edges[-1]])
            same = keys[1:].eq_missing(keys[:-1]).to_numpy(writable=True)
            same[edges[1:-1] - edges[0] - 1] = True
            verdicts.append(bool(same.all()))

    over_segments(check, start)
    return all(verdicts)


def _arrange_words(group: Array, groups: int, block: Array, treatment: Array, treatments: int) -> Arrangement:
    size, parts = len(group), shares(len(group))
    group_rows = np.zeros((len(parts), groups), np.int64)
    each(lambda part: _count_groups(group[parts[part]], group_rows[part]), range(len(parts)))
    row_start = starts(group_rows.sum(axis=0))
    route = _routes(row_start)
    buckets = int(route[-1].sum()) if groups else 0

    cursor = np.zeros((len(parts), buckets), np.int64)
    # A row's tag is its group, followed by `shift` bits for its treatment.
    shift = max(treatments - 1, 0).bit_length()
    tag = np.uint32 if groups << shift <= 1 << 32 else np.uint64
    dealt = np.empty(size, [("block", np.int64), ("tag", tag), ("row", np.uint32)])

    def deal(part: int, write: bool) -> None:
        rows = parts[part]
        _deal(group, block, treatment, shift, rows.start, rows.stop, route, cursor[part], dealt, write)

    if (route[:, 1] > 1).any():
        each(lambda part: deal(part, write=False), range(len(parts)))
    else:
        cursor[:] = [np.bincount(route[:, 0], rows, buckets) for rows in group_rows]
    bucket_start = starts(cursor.sum(axis=0))
    cursor[:] = cursor.cumsum(axis=0) - cursor + bucket_start[:-1]
    each(lambda part: deal(part, write=True), range(len(parts)))

    row, ordered = np.empty(size, np.uint32), np.empty(size, np.uint32)
    opens_block = np.zeros(size + 1, bool)

    def order_buckets(first: int, stop: int) -> None:
        most = int(np.diff(bucket_start[first : stop + 1]).max(initial=1))
        slots = np.empty(2 << most.bit_length(), np.uint32)
        scratch, state = np.empty((3, most + 1), np.uint32), np.empty(most, np.uint64)
        counts = np.empty(max(groups, treatments) + 1, np.uint32)
        edges = bucket_start[first : stop + 1]
        _order_buckets(dealt, shift, edges, slots, scratch, state, counts, row, ordered, opens_block)

    over_segments(order_buckets, bucket_start)
    opens_block[size] = True
    block_start = np.flatnonzero(opens_block)
    return Arrangement(row, ordered, block_start, np.searchsorted(block_start, row_start))


def _routes(row_start: Array) -> Array:
    """For each group, its first bucket and the number of buckets that its blocks are spread over."""
    spread = np.diff(row_start) // _BUCKET_ROWS + 1
    shares_previous = (np.diff(row_start[:-1] // _BUCKET_ROWS) == 0) & (spread[1:] == 1) & (spread[:-1] == 1)
    opened = spread.copy()
    opened[1:][shares_previous] = 0
    return np.stack([np.cumsum(opened) - spread, spread], axis=1).astype(np.uint32)


@kernel
def _count_groups(group: Array, counts: Array) -> None:
    for row in range(len(group)):
        counts[group[row]] += 1


@uncounted
def _deal(
    group: Array,
    block: Array,
    treatment: Array,
    shift: int,
    first: int,
    stop: int,
    route: Array,
    cursor: Array,
    dealt: Array,
    write: bool,
) -> None:
    for row in range(np.uint64(first), np.uint64(stop)):
        bucket, spread = np.uint64(route[group[row], 0]), route[group[row], 1]
        if spread > 1:
            bucket += (scramble(np.uint64(block[row])) >> np.uint64(32)) * spread >> np.uint64(32)
        if write:
            prefetch(dealt, cursor[bucket] + 6)  # the hardware cannot follow hundreds of streams
            target = dealt[np.uint64(cursor[bucket])]
            target["block"], target["row"] = block[row], row
            target["tag"] = np.uint64(group[row]) << np.uint64(shift & 63) | treatment[row]
        cursor[bucket] += 1


@uncounted
def _find_blocks(rows: Array, shift: int, slots: Array, leader: Array, pending: Array) -> None:
    """Give each row the index of one row of its block, the same for the whole block.

    Every row writes itself into its slot, then adopts the row that it finds there if their keys are equal.
    The few that lost their slot to another block go round again. Unlike probing, this has no branch to
    mispredict, and no table to clear.
    """
    count, salt, bits = len(rows), 0, 1
    while 1 << bits < 2 * count:
        bits += 1
    shift, bits = shift & 63, bits & 63  # tells the compiler that shifting is safe
    for i in range(count):
        pending[i] = i
    while count:
        for i in range(count):
            own = pending[i]
            slot = slot_of(rows[own]["block"] ^ ((np.int64(rows[own]["tag"]) >> shift) + salt) * _ODD, bits)
            leader[own], slots[slot] = slot, own
        left = 0
        for i in range(count):
            own = pending[i]
            other = leader[own] = slots[leader[own]]
            pending[np.uint64(left)] = own
            other_group = np.int64(rows[own]["tag"] ^ rows[other]["tag"]) >> shift
            left += (rows[own]["block"] ^ rows[other]["block"]) | other_group != 0
        count, salt = left, salt + 1


@uncounted
def _order_buckets(
    dealt: Array,
    shift: int,
    bucket_start: Array,
    slots: Array,
    scratch: Array,
    state: Array,
    counts: Array,
    row: Array,
    treatment: Array,
    opens_block: Array,
) -> None:
    """`state` has a word for each block: its size, later its offset, and above that a bit per treatment."""
    leader, leaders, by_treatment = scratch[0], scratch[1], scratch[2]
    shift &= 63  # tells the compiler that shifting is safe
    code_bits, one = (1 << shift) - 1, np.uint64(1)
    for bucket in range(len(bucket_start) - 1):
        offset, end = bucket_start[bucket], bucket_start[bucket + 1]
        if offset == end:
            continue
        rows, own_row, own_treatment = dealt[offset:end], row[offset:end], treatment[offset:end]
        _find_blocks(rows, shift, slots, leader, leaders)
        for i in range(len(rows)):
            state[i] = 0
        blocks, repeated = np.uint64(0), np.uint64(0)
        for i in range(len(rows)):
            bit = one << np.uint64(32 + (np.int64(rows[i]["tag"]) & code_bits & 31))
            repeated |= state[leader[i]] & bit
            state[leader[i]] += bit + one
            leaders[blocks] = i
            blocks += np.uint64(leader[i] == i)
        _place_blocks(rows, shift, leaders[:blocks], state, counts, opens_block[offset:end])

        if shift <= _FEW_BITS and not repeated:  # a row comes after its block's lower treatments
            for i in range(len(rows)):
                code, word = np.int64(rows[i]["tag"]) & code_bits, state[leader[i]]
                lower = count_ones(np.int64(word) >> 32 & (1 << (code & 31)) - 1)
                place = np.uint32(np.int64(word) + lower)
                own_row[place], own_treatment[place] = rows[i]["row"], code
        else:  # placing the rows in treatment order leaves every block sorted
            _sort_by_treatment(rows, code_bits, counts, by_treatment)
            for source in by_treatment[: len(rows)]:
                place = np.uint32(state[leader[source]])
                state[leader[source]] += one
                own_row[place] = rows[source]["row"]
                own_treatment[place] = np.int64(rows[source]["tag"]) & code_bits


@uncounted
def _place_blocks(rows: Array, shift: int, leaders: Array, state: Array, counts: Array, opens: Array) -> None:
    """A counting sort of the blocks by group, which turns the sizes in `state` into offsets."""
    low = high = np.int64(rows[0]["tag"])
    for block in leaders:
        low, high = min(low, np.int64(rows[block]["tag"])), max(high, np.int64(rows[block]["tag"]))
    for i in range(low >> shift, (high >> shift) + 1):
        counts[i] = 0
    for block in leaders:
        counts[np.uint64(rows[block]["tag"] >> shift)] += np.uint32(state[block])
    _to_offsets(counts, low >> shift, high >> shift)
    for block in leaders:
        group, size = np.uint64(rows[block]["tag"] >> shift), np.uint32(state[block])
        state[block] += np.uint64(counts[group]) - np.uint64(size)
        opens[counts[group]] = True
        counts[group] += size


@uncounted
def _sort_by_treatment(rows: Array, code_bits: int, counts: Array, order: Array) -> None:
    least, most = code_bits, 0
    for i in range(len(rows)):
        code: int = np.int64(rows[i]["tag"]) & code_bits  # type: ignore[assignment]
        least, most = min(least, code), max(most, code)
    for i in range(least, most + 1):
        counts[i] = 0
    for i in range(len(rows)):
        counts[np.uint32(np.int64(rows[i]["tag"]) & code_bits)] += 1
    _to_offsets(counts, least, most)
    for i in range(len(rows)):
        own = np.uint32(np.int64(rows[i]["tag"]) & code_bits)
        order[counts[own]] = i
        counts[own] += 1


@uncounted
def _to_offsets(counts: Array, low: int | np.int64, high: int | np.int64) -> None:
    total = 0
    for i in range(low, high + 1):
        counts[i], total = total, total + counts[i]


@kernel
def _deal_wide(group: Array, cursor: Array, row: Array) -> None:
    size, width = row.shape
    for i in range(size):
        for column in range(width):
            row[cursor[group[i]], column] = column * size + i
        cursor[group[i]] += 1
