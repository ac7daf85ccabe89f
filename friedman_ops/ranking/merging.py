"""Adding the sums of different blocks together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from friedman_ops.errors import DataError
from friedman_ops.options import Columns, Options
from friedman_ops.options.analysis import WHOLE_GROUP_OPTIONS
from friedman_ops.ranking import keys, labels
from friedman_ops.ranking.group_sums import GroupSums
from friedman_ops.ranking.layout import Layout, check_limits
from friedman_ops.ranking.units import UNIT_ARRAYS, Room, Units, number_units
from friedman_ops.runtime.kernels import Array, order_by, ragged_range, starts
from friedman_ops.runtime.threads import each
from friedman_ops.stats import summation
from friedman_ops.stats.designs import pattern_counts
from friedman_ops.stats.sums import LEVELS, MERGING, MetricSums


def merge_group_sums(parts: Sequence[GroupSums], columns: Columns, options: Options, room: Room) -> GroupSums:
    """The sums of all rows, given that no block is split between parts. Keys must have equal types."""
    parts = [part for part in parts if len(part.layout.k)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    stacked = [pl.concat([part.groups[i] for part in parts]) for i in range(len(columns.by))]
    group, distinct = keys.encode_rows(stacked, sum(len(part.layout.k) for part in parts))
    if options.needs_whole_groups and (counts := np.bincount(group)).max() > 1:
        name = labels.describe(columns.by, distinct, int(counts.argmax()))
        raise DataError(
            f"{f'Group {name}' if name else 'The data'} is spread over several summaries, but "
            f"{WHOLE_GROUP_OPTIONS} need all rows of a group at once. Split the data by group."
        )
    fixed = bool(columns.wide or options.treatments)
    treatments, treatment = _merge_treatments(parts, fixed=fixed)
    moves = _Moves.of_groups(
        [part.layout for part in parts], group.astype(np.int64), treatment, len(treatments), options
    )
    check_limits(moves.new.k, len(columns.metrics), options)
    return GroupSums(
        groups=distinct,
        treatments=treatments,
        layout=moves.new,
        metrics={metric: moves.add([part.metrics[metric] for part in parts]) for metric in columns.metrics},
        rows=sum(part.rows for part in parts),
        ignored=dict(sum((Counter(part.ignored) for part in parts), Counter())),
        matched=any(part.matched for part in parts),
        seen=np.logical_or.reduce([part.seen for part in parts]) if fixed else np.ones(len(treatments), bool),
        units=_merge_units(parts, moves, room) if options.clusters else None,
    )


def _merge_units(parts: Sequence[GroupSums], moves: "_Moves", room: Room) -> Units:
    """Units with the same key become one, and so do those that fold together."""
    every, groups = [part.units for part in parts if part.units], len(moves.new.k)
    count, folded, key, old_rows = (
        np.concatenate([getattr(own, name) for own in every]) for name in UNIT_ARRAYS
    )
    np.add.at(rows := np.zeros((groups, 2), np.int64), moves.group, old_rows)
    order, start = order_by(np.repeat(moves.group, count), groups)
    target = np.empty(len(key), np.int64)
    units, target[order] = number_units(key[order], start, np.bincount(moves.group, folded, groups) > 0)
    room.claim(moves.new, units, len(every[0].metrics), moves.options)
    # A group whose rows were all ignored has no units, and so a part may have no sums of any.
    filled = [(part.layout, own) for part, own in zip(parts, every, strict=True) if len(own.key)]
    metrics = every[0].metrics
    if filled:
        olds = [layout.repeated(own.count) for layout, own in filled]
        of_units = moves.of_units(olds, count, target, units.count)
        added = each(lambda name: of_units.add([own.metrics[name] for _, own in filled]), list(metrics))
        metrics = dict(zip(metrics, added, strict=True))
    return replace(units, by_time=any(own.by_time for own in every), rows=rows, metrics=metrics)


def _merge_treatments(parts: Sequence[GroupSums], *, fixed: bool) -> tuple[pl.Series, Array]:
    """All treatments, and the code among them of each slot of each part."""
    if fixed:
        return parts[0].treatments, np.concatenate([part.layout.treatment for part in parts])
    codes, treatments = keys.encode(pl.concat([part.treatments for part in parts]))
    own = np.split(codes, np.cumsum([len(part.treatments) for part in parts[:-1]]))
    return treatments, np.concatenate([own[i][part.layout.treatment] for i, part in enumerate(parts)])


class _Moves:
    """Where each entry of the parts' arrays, laid end to end, belongs in the merged arrays."""

    def __init__(
        self, olds: Sequence[Layout], new: Layout, group: Array, slot: Array, options: Options
    ) -> None:
        """`group` and `slot` hold the place in `new` of each group and slot of `olds`."""
        self.options, self.group, self.slot, self.new = options, group, slot, new
        self.have_effects = [bool(old.effect_counts(options).any()) for old in olds]
        # Each part codes its treatments in its own way, so only their positions count here.
        self.old = Layout(np.concatenate([old.k for old in olds]), slot)
        # Where another part brings a further treatment, none of this part's blocks is complete.
        self.counts = (self.old.k == self.new.k[group]) | options.uses_incomplete_blocks

    @classmethod
    def of_groups(
        cls, olds: Sequence[Layout], group: Array, treatment: Array, treatments: int, options: Options
    ) -> "_Moves":
        width, k = max(treatments, 1), np.concatenate([old.k for old in olds])
        slot, found = keys.encode(pl.Series(np.repeat(group, k) * width + treatment))
        owner, code = np.divmod(found.to_numpy(), width)
        new = Layout(np.bincount(owner, minlength=group.max() + 1), code)
        return cls(olds, new, group, slot.astype(np.int64), options)

    def of_units(self, olds: Sequence[Layout], old_count: Array, target: Array, new_count: Array) -> "_Moves":
        """The same for the groups' units, each of which goes to its `target`."""
        position = self.slot - np.repeat(self.new.slot_start[self.group], self.old.k)
        old, new = Layout(self.old.k, position).repeated(old_count), self.new.repeated(new_count)
        return _Moves(
            olds, new, target, np.repeat(new.slot_start[target], old.k) + old.treatment, self.options
        )

    @cached_property
    def pair(self) -> Array:
        target = np.empty(self.old.pair_start[-1], np.int64)
        for k, groups in self.old.by_size(self.old.k > 0):
            merged = self.group[groups, None, None]
            position = self.slot[self.old.slots(k, groups)] - self.new.slot_start[merged[:, 0]]
            within = position[:, :, None] * self.new.k[merged] + position[:, None, :]
            target[self.old.pairs(k, groups)] = self.new.pair_start[merged] + within
        return target

    @cached_property
    def effect(self) -> Array | None:
        """-1 where the group has grown too large for effects. None if an a and a b have changed places."""
        old, counts = self.old.effect_pairs(self.options, -1), self.new.effect_counts(self.options)
        merged, first_slot = self.group[old.group], self.old.slot_start[old.group]
        within = b = self.slot[first_slot + old.b] - self.new.slot_start[merged]
        if self.options.control is None:
            a = self.slot[first_slot + old.a] - self.new.slot_start[merged]
            if (a > b).any():  # an Enum met plain text, and lost its order
                return None
            within = a * (2 * self.new.k[merged] - a - 1) // 2 + b - a - 1
        return np.where(counts[merged] > 0, starts(counts)[merged] + within, -1)

    def add(self, parts: Sequence[MetricSums]) -> MetricSums:
        merged = {}
        for name, level in LEVELS.items():
            arrays = [getattr(part, name) for part in parts]
            if level == "block" or not any(map(len, arrays)) or (level == "effect" and self.effect is None):
                continue
            # A sum is kept only if every part that should have it does: one over some blocks would mislead.
            due = (
                self.have_effects
                if level == "effect"
                else [level == "group" or len(p.present) > 0 for p in parts]
            )
            if all(len(array) for array, needed in zip(arrays, due, strict=True) if needed):
                merged[name] = self._add_field(
                    name, np.concatenate([array for array in arrays if len(array)])
                )
        if patterns := [part.tie_patterns for part in parts if len(part.tie_patterns)]:
            old_used = np.concatenate([part.used for part in parts])
            merged["tie_patterns"] = self._join_patterns(np.concatenate(patterns), old_used, merged["used"])
        return MetricSums(**merged)

    def _add_field(self, name: str, terms: Array) -> Array:
        if LEVELS[name] == "group":
            target, size, repeats = self.group, len(self.new.k), np.ones_like(self.old.k)
        elif LEVELS[name] == "treatment":
            target, size, repeats = self.slot, len(self.new.treatment), self.old.k
        elif LEVELS[name] == "pair":
            target, size, repeats = self.pair, int(self.new.pair_start[-1]), self.old.k**2
        else:
            assert self.effect is not None
            target, repeats = self.effect, self.old.effect_counts(self.options)
            size = int(self.new.effect_counts(self.options).sum())
        kept = target >= 0
        if MERGING[name] != "census" and LEVELS[name] != "effect" and not self.counts.all():
            kept &= np.repeat(self.counts, repeats)
        if not kept.all():
            target, terms = target[kept], terms[kept]
        if MERGING[name] == "most":
            largest = np.full(size, -np.inf)
            np.fmax.at(largest, target, terms)
            return largest
        if MERGING[name] == "real":
            return summation.merge(terms, target, size)
        total = np.zeros(size, terms.dtype)
        np.add.at(total, target, terms)
        return total

    def _join_patterns(self, patterns: Array, old_used: Array, used: Array) -> Array:
        lengths = pattern_counts(self.old.k, old_used, self.options)
        first = np.cumsum(lengths) - lengths
        wanted = self.counts & (pattern_counts(self.new.k, used, self.options)[self.group] > 0)
        order = np.flatnonzero(wanted)[np.argsort(self.group[wanted], kind="stable")]
        return patterns[ragged_range(first[order], lengths[order])]
