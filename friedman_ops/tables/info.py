"""How a result came about."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Any, Self

import polars as pl

from friedman_ops import __version__
from friedman_ops.options import Columns, Options
from friedman_ops.ranking import keys, labels

SLICE_KEYS = ("slice", "slice_value")


@dataclass(frozen=True)
class Entry:
    """The options, metrics and time window of some groups.

    An entry of `settings`, completed with the options of the call, is for the groups that match its key. A
    call without settings makes one entry with an empty key, which matches every group.
    """

    key: Mapping[str, str | None]  # values of some by columns, as text
    options: Options
    metrics: tuple[str, ...]
    window_start: str | None = None
    window_end: str | None = None
    newest_data: datetime | None = None
    # The entry's own `end`, which `until` does not cap. The call's `end` may merely be the day of the run.
    closes: str | None = field(default=None, compare=False)  # it changes no number, and 0.2 did not keep it

    def rows(self, table: pl.DataFrame) -> pl.Series:
        """Which rows of a table belong to this entry. The table has the by columns under their own names."""
        chosen = pl.repeat(True, table.height, eager=True)
        for name, text in self.key.items():
            chosen &= labels.matching(keys.plain(table.get_column(name)), [text])
        return chosen

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"options": self.options.to_json(), "newest_data": _text(self.newest_data)}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        window = stored.get("window_start"), stored.get("window_end")
        options, newest = Options.from_stored(stored["options"]), _time(stored.get("newest_data"))
        return cls(stored["key"], options, tuple(stored["metrics"]), *window, newest, stored.get("closes"))


@dataclass(frozen=True)
class Origin:
    """Which scheduled task computed a result, so that a write can tell when it replaces another's work."""

    run: str  # the DAG and its run
    task: str  # with the map index
    request: str  # a digest of the source, filter and columns


@dataclass(frozen=True)
class RunInfo:
    """What a run read, and the options that it used. This is `result.info`.

    Attributes:
        columns: The names given as `value`, `treatment`, `block`, `by` and `wide`.
        options: Every statistical option, as an attribute of the same name.
        input_files: The number of files read.
        input_rows: The number of rows that passed `where` and the time window.
        rows_ignored: Of those, the number left out for each reason, such as "null_block".
        window_start: `start`, as ISO 8601 text.
        window_end: The earlier of `end` and `until`, as ISO 8601 text.
        newest_data: The latest value of `time_column` among the rows that could be used, in UTC.
        slices: The columns given as `slices`.
        package_version: The release that computed the result.
        evaluation: For a result that was read from a warehouse, its name there.
        as_of: For such a result, the time that it stands for.
    """

    columns: Columns  # with slices, `by` ends in SLICE_KEYS
    options: Options
    input_files: int = 0
    input_rows: int = 0
    rows_ignored: Mapping[str, int] = field(default_factory=dict)
    window_start: str | None = None
    window_end: str | None = None
    package_version: str = __version__
    evaluation: str | None = None
    as_of: datetime | None = None
    newest_data: datetime | None = None
    slices: tuple[str, ...] = ()
    entries: tuple[Entry, ...] = field(default=(), repr=False)  # only those of `settings`; see `scopes`
    origin: Origin | None = field(default=None, repr=False)

    @property
    def has_settings(self) -> bool:
        """Whether the call gave `settings`. To go through the entries of any run, use `scopes`."""
        return bool(self.entries)

    def scopes(self) -> tuple[Entry, ...]:
        """The entries; or, without settings, one entry that covers every group."""
        window = self.window_start, self.window_end
        return self.entries or (Entry({}, self.options, self.columns.metrics, *window, self.newest_data),)

    def split(self, table: pl.DataFrame) -> Iterator[tuple[Entry, pl.Series]]:
        """Each scope that has rows in the table, with a mask of those rows."""
        return ((entry, rows) for entry in self.scopes() if (rows := entry.rows(table)).any())

    def entry_for(self, row: pl.DataFrame) -> Entry:
        """The scope of one group, given as a table of one row that has its by columns."""
        return next(self.split(row))[0]

    def options_for(self, row: pl.DataFrame) -> Options:
        return self.entry_for(row).options

    def details(self) -> dict[str, Any]:
        """As JSON, everything that has no column of its own in the `runs` table."""
        return {
            "options": self.options.to_json(),
            "newest_data": _text(self.newest_data),
            "slices": list(self.slices),
            "origin": self.origin and vars(self.origin),
            "entries": [entry.to_json() for entry in self.entries],
        }

    def with_details(self, details: Mapping[str, Any]) -> Self:
        """The inverse of `details`. Keys from a later release are passed over."""
        origin = details.get("origin")
        return replace(
            self,
            options=Options.from_stored(details["options"]),
            newest_data=_time(details.get("newest_data")),
            slices=tuple(details.get("slices", ())),
            origin=Origin(*(origin[item.name] for item in fields(Origin))) if origin else None,
            entries=tuple(map(Entry.from_stored, details.get("entries", ()))),
        )


def describe(key: Mapping[str, object]) -> str:
    """An entry's key for a message: "experiment='search'"."""
    return ", ".join(f"{name}={value!r}" for name, value in key.items())


def _text(moment: datetime | None) -> str | None:
    return None if moment is None else moment.isoformat()


def _time(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)
