"""Clusters of blocks, held as a bounded number of units.

A unit is one cluster while its group has at most `MOST_UNITS`. Beyond that, all clusters whose hashes share
their top bits are folded into one unit. Unions of independent clusters are independent, so the tests stay
valid. Folding depends only on the set of clusters, so it is the same however the rows were split.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from friedman_ops.errors import DataError
from friedman_ops.options import Options
from friedman_ops.ranking.layout import Layout
from friedman_ops.runtime.kernels import Array, kernel, over_segments, ragged_range, read_only, starts
from friedman_ops.stats import summation
from friedman_ops.stats.clusters import MOST_UNITS
from friedman_ops.stats.sums import MetricSums

UNIT_ARRAYS = ("count", "folded", "key", "rows")  # the fields of `Units` that are arrays

_OTHER_BITS = 64 - (MOST_UNITS - 1).bit_length()  # those of a hash that do not choose its unit
_PEAK = 6  # merging, or building the tables, takes up to this many times the bytes of the sums
_ALWAYS_FITS = 256 << 20
_FOR_THE_REST = 1 << 30  # the libraries, and the rows that are ranked meanwhile


@dataclass(frozen=True)
class Units:
    """The units of all groups, in the order of the groups and then of their keys."""

    count: Array  # per group
    folded: Array  # per group
    key: Array  # per unit: the least hash among its clusters
    by_time: bool = False  # a date or a time is part of the clusters' key
    # Per group: its rows that were kept, and those that were ignored only for lack of a cluster.
    rows: Array = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    # Laid out as if each unit were a group, with all treatments of its own group.
    metrics: Mapping[str, MetricSums] = field(default_factory=dict)

    @cached_property
    def start(self) -> Array:
        return starts(self.count)

    def of_groups(self, groups: Array) -> Array:
        return ragged_range(self.start[groups], self.count[groups])


def number_units(hashes: Array, start: Array, folded: Array) -> tuple[Units, Array]:
    """The units, without sums, and the unit of each hash.

    `start` delimits each group's hashes. Where `folded` is set, they are the keys of folded units already.
    """
    count, folded, hashes = np.zeros(len(folded), np.int64), folded.copy(), read_only(hashes, np.uint64)
    keys, place = np.empty(len(hashes), np.uint64), np.empty(len(hashes), np.int64)

    def number(first: int, stop: int) -> None:
        for_folding = np.empty(MOST_UNITS, np.uint64), np.empty(MOST_UNITS, np.int64)
        _number(hashes, start, first, stop, *for_folding, count, folded, keys, place)

    over_segments(number, start, cost=4)
    units = Units(count, folded, keys[ragged_range(start[:-1], count)])
    return units, place + np.repeat(units.start[:-1], np.diff(start))


def fractions(hashes: Array) -> Array:
    """The bits that do not choose the unit, as a number from 0 to 1."""
    found: Array = (hashes & np.uint64(2**_OTHER_BITS - 1)) / 2.0**_OTHER_BITS
    return found


class Room:
    """The memory that the sums of units may take, in all scopes of a run together."""

    def __init__(self, memory_limit: int) -> None:
        self._limit, self._units, self._bytes = memory_limit, 0, 0

    def claim(self, layout: Layout, units: Units, metrics: int, options: Options) -> None:
        """Refuse sums that cannot fit, before their arrays exist."""
        k, reals = layout.k, summation.WIDTH * options.may_be_unevenly_replicated
        per_effect = 4 + 2 * summation.WIDTH + reals
        words = (
            3 + k * (2 + reals) + k * k * bool(options.posthoc) + layout.effect_counts(options) * per_effect
        )
        self._units += len(units.key)
        self._bytes += _PEAK * 8 * metrics * int(words @ units.count)
        if self._bytes > max(self._limit - _FOR_THE_REST, _ALWAYS_FITS):
            needed = self._bytes + _FOR_THE_REST
            raise DataError(
                f"cluster_by keeps sums for up to {MOST_UNITS:,} clusters of each group. The "
                f"{self._units:,} found so far need about {needed / 2**30:.1f} GiB, and memory_limit "
                f"allows {self._limit / 2**30:.1f} GiB. Raise it, evaluate fewer groups, metrics or slices "
                "at a time, or compare fewer pairs: name a control, or use posthoc=None."
            )


@kernel
def _number(
    hashes: Array, start: Array, first: int, stop: int, least: Array, rank: Array,
    count: Array, folded: Array, keys: Array, place: Array,
) -> None:  # fmt: skip
    """Each group's keys go to the start of its own stretch of `keys`."""
    for group in range(first, stop):
        own, found, out = hashes[start[group] : start[group + 1]], keys[start[group] :], place[start[group] :]
        count[group] = -1 if folded[group] else _sorted_distinct(own, found)
        folded[group] = count[group] < 0
        if folded[group]:
            count[group] = _fold(own, least, rank, found)
        for i in range(len(own)):
            if folded[group]:
                out[i] = rank[own[i] >> np.uint64(_OTHER_BITS)]
            else:
                out[i] = np.searchsorted(found[: count[group]], own[i])


@kernel
def _sorted_distinct(hashes: Array, found: Array) -> int:
    """Returns how many there are, or -1 as soon as they are too many."""
    count = 0
    for word in hashes:
        place = np.searchsorted(found[:count], word)
        if place == count or found[place] != word:
            if count == MOST_UNITS:
                return -1
            for later in range(count, place, -1):
                found[later] = found[later - 1]
            found[place] = word
            count += 1
    return count


@kernel
def _fold(hashes: Array, least: Array, rank: Array, found: Array) -> int:
    """Returns the number of units in use, and leaves in `rank` the place of each among them."""
    rank[:] = -1
    for word in hashes:
        unit = word >> np.uint64(_OTHER_BITS)
        least[unit], rank[unit] = word if rank[unit] < 0 else min(least[unit], word), 0
    count = 0
    for unit in range(MOST_UNITS):
        if rank[unit] == 0:
            found[count], rank[unit] = least[unit], count
            count += 1
    return count
