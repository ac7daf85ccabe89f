"""What a run computes, whatever its source: columns, options, settings and slices."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

from friedman_ops import releases
from friedman_ops.errors import OptionError
from friedman_ops.options import Columns, Options
from friedman_ops.options.reading import checked_time, instant
from friedman_ops.pipeline.settings import describe, scope_columns
from friedman_ops.tables.info import SLICE_KEYS, Entry, RunInfo

Bounds = tuple[str | None, str | None]  # start and end, as ISO 8601 text


@dataclass(frozen=True)
class Scope:
    """Rows that are summed together with the same options: those of one entry, whole or cut by one slice."""

    name: str
    entry: Entry
    columns: Columns  # `by` ends in the slice column, if there is one
    slice: str | None = None


@dataclass(frozen=True)
class Request:
    columns: Columns
    options: Options
    window: Bounds = (None, None)
    entries: tuple[Entry, ...] = ()
    slices: tuple[str, ...] = ()
    from_format_1: bool = False  # which does not record whether an option was named or left at its default

    @cached_property
    def scopes_by_entry(self) -> list[list[Scope]]:
        """For each entry its whole groups, then its slices. Without settings, one entry covers all rows."""
        everything = Entry({}, self.options, self.columns.metrics, *self.window)
        return [[self._scope(e, name) for name in (None, *self.slices)] for e in self.entries or [everything]]

    @cached_property
    def scopes(self) -> list[Scope]:
        return [scope for scopes in self.scopes_by_entry for scope in scopes]

    def _scope(self, entry: Entry, slice: str | None) -> Scope:
        columns = scope_columns(self.columns, entry.metrics)
        if slice is not None:
            columns = replace(columns, by=(*columns.by, slice))
        return Scope(scope_name(entry.key, slice), entry, columns, slice)

    @property
    def sliced_columns(self) -> Columns:
        """The roles, with the slice columns as further keys."""
        return self.columns.also_reading(self.slices, None)

    def to_json(self) -> dict[str, Any]:
        details = RunInfo(self.columns, self.options, slices=self.slices, entries=self.entries).details()
        own = {"columns": asdict(self.columns), "window": self.window, "from_format_1": self.from_format_1}
        return own | {name: details[name] for name in ("options", "slices", "entries")}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        info = RunInfo(Columns.from_stored(stored["columns"]), Options()).with_details(stored)
        window, from_format_1 = tuple(stored["window"]), stored.get("from_format_1", True)
        return cls(info.columns, info.options, window, info.entries, info.slices, from_format_1)

    def joined(self, other: Self, number: int) -> Self:
        """The request that covers this one and that of summary `number`, which must ask for the same."""
        _check_same(vars(self.columns), vars(other.columns), number)
        _check_same({"slices": self.slices}, {"slices": other.slices}, number)
        theirs = {describe(entry.key): entry for entry in other.entries}
        _check_same(
            {"settings": sorted(describe(e.key) for e in self.entries)}, {"settings": sorted(theirs)}, number
        )
        if self.from_format_1 == other.from_format_1:
            options = _joined_options(self.options, other.options, number)
        else:
            _check_same(
                *(releases.options_to_merge_with_0_1(own.options.to_json()) for own in (self, other)), number
            )
            options = other.options if self.from_format_1 else self.options
        return replace(
            self,
            options=options,
            window=spanning([self.window, other.window]),
            entries=tuple(_joined_entry(ours, theirs[describe(ours.key)], number) for ours in self.entries),
            from_format_1=self.from_format_1 and other.from_format_1,
        )


def scope_name(key: Mapping[str, str | None], slice: str | None = None) -> str:
    return json.dumps([key, slice], sort_keys=True)


def result_columns(columns: Columns, slices: tuple[str, ...]) -> Columns:
    """The roles as the result tables have them."""
    return replace(columns, by=columns.by + SLICE_KEYS) if slices else columns


def spanning(windows: Iterable[Bounds]) -> Bounds:
    """The shortest window that holds all of these. Bounds with different offsets compare as instants."""
    starts, ends = zip(*windows, strict=True)

    def order(bound: str) -> tuple[object, str]:
        return instant(checked_time("window", bound)), bound

    return None if None in starts else min(starts, key=order), None if None in ends else max(ends, key=order)


def _joined_entry(ours: Entry, theirs: Entry, number: int) -> Entry:
    place = f" for {describe(ours.key)}"
    _check_same({"metrics": ours.metrics}, {"metrics": theirs.metrics}, number, place)
    start, end = spanning((entry.window_start, entry.window_end) for entry in (ours, theirs))
    options = _joined_options(ours.options, theirs.options, number, place)
    return replace(ours, options=options, window_start=start, window_end=end)


def _joined_options(ours: Options, theirs: Options, number: int, place: str = "") -> Options:
    """A default merges with the value that it stands for, and the one that was named wins."""
    for name, (default, named) in releases.DEFAULTS_OF_0_1.items():
        if [getattr(ours, name), getattr(theirs, name)] in ([default, named], [named, default]):
            settled: dict[str, Any] = {name: named}
            ours, theirs = replace(ours, **settled), replace(theirs, **settled)
    _check_same(vars(ours), vars(theirs), number, place)
    return ours


def _check_same(ours: Mapping[str, Any], theirs: Mapping[str, Any], number: int, place: str = "") -> None:
    if changed := [name for name in ours if ours[name] != theirs[name]]:
        raise OptionError(
            f"Summary {number} was made with {changed[0]}={theirs[changed[0]]!r}{place} and summary 1 with "
            f"{ours[changed[0]]!r}. Summarize every part with the same columns and options."
        )
