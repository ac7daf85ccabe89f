"""The entries of `settings`: checked, and completed with the options of the call."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from friedman_ops.errors import FriedmanError, OptionError
from friedman_ops.options import Columns, Options, Reading, checks
from friedman_ops.options.analysis import label, warn_of_misspelling
from friedman_ops.options.reading import checked_time, instant
from friedman_ops.tables.info import Entry

_FIELDS = ("control", "treatments", "metrics", "start", "end", "planned_blocks", "primary", "margin")


def describe(key: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in key.items())


def scope_columns(columns: Columns, metrics: Sequence[str]) -> Columns:
    return columns if columns.wide else replace(columns, value=tuple(metrics))


def has_empty_window(entry: Entry) -> bool:
    start, end = entry.window_start, entry.window_end
    return bool(start and end) and instant(checked_time("start", start)) >= instant(checked_time("end", end))


@dataclass(frozen=True)
class Call:
    """What the call itself says."""

    by: tuple[str, ...]
    columns: Columns  # with the keys that the result tables have
    options: Mapping[str, Any]  # as given: they may need a control that only the entries have
    reading: Reading

    def entries(self, settings: Sequence[Any], source: str) -> tuple[Entry, ...]:
        if not self.by:
            raise OptionError("settings gives each group its own options: name the groups' column in by.")
        if isinstance(margin := self.options.get("margin"), Mapping):
            warn_of_misspelling("margin", margin, self.columns.metrics)
        entries, numbers = [], dict[str, int]()
        for number, given in enumerate(settings, 1):
            if not isinstance(given, Mapping):
                raise OptionError(
                    f"Entry {number} of {source} is {given!r}, and must be a mapping of fields."
                )
            # An empty cell of a table leaves a field out. NaN is how pandas spells one.
            given = {str(name): value for name, value in given.items() if not _is_blank(value)}
            key = {name: _label(given[name]) for name in self.by if name in given}
            name = f"Entry {number} of {source}" + (f" ({describe(key)})" if key else "")
            with naming(name):
                entries.append(self._entry(key, given, name))
                if (first := numbers.setdefault(describe(key), number)) != number:
                    raise OptionError(f"entry {first} is for the same group. Keep one of the two.")
        return tuple(entries)

    def _entry(self, key: dict[str, str], given: Mapping[str, Any], name: str) -> Entry:
        checks.known_names(given, [*self.by, *_FIELDS])
        if not key:
            raise OptionError(f"it does not say which group it is for. Give it a value of {self.by[0]!r}.")
        # A by column may have the name of a field, and then that name means the column.
        own = {field: value for field, value in given.items() if field not in self.by}
        for field in (*key, "control"):
            if isinstance(given.get(field), list | tuple | Mapping):
                raise OptionError(f"{field}={given[field]!r} must be a single value.")
        metrics = self._metrics(own)
        options = Options.of({**self.options, **self._own_options(own, name)})
        named = options.margin if isinstance(options.margin, Mapping) else ()
        options.check_columns(scope_columns(self.columns, metrics), other_metrics=named)
        start, end = (
            checked_time(bound, own[bound]).isoformat() if bound in own else inherited
            for bound, inherited in zip(("start", "end"), self.reading.window(), strict=True)
        )
        entry = Entry(key, options, metrics, start, end)
        if (start or end) and self.reading.time_column is None:
            raise OptionError("start and end need time_column, the column that they bound, in the call.")
        # An experiment that starts after the call's own end has merely not begun.
        if "start" in own and "end" in own and has_empty_window(entry):
            raise OptionError(f"start={start} is not before end={end}.")
        return entry

    def _metrics(self, own: Mapping[str, Any]) -> tuple[str, ...]:
        known = self.columns.metrics
        metrics = checks.column_names("metrics", _list(own.get("metrics", known), known))
        if unknown := [metric for metric in metrics if metric not in known]:
            raise OptionError(f"metrics names {unknown[0]!r}, but the value columns are {list(known)}.")
        if not metrics:
            raise OptionError("metrics is empty. Leave it out to use every value column.")
        return tuple(sorted(metrics))

    def _own_options(self, own: Mapping[str, Any], name: str) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if "control" in own:
            options["control"] = _label(own["control"])
        if "treatments" in own:
            options["treatments"] = _list(own["treatments"])
        if "primary" in own:
            options["primary"] = _list(own["primary"], self.columns.metrics)
        if "planned_blocks" in own:
            options["planned_blocks"] = _whole(own["planned_blocks"])
        if "margin" in own:
            options["margin"] = self._margin(_mapping(own["margin"]), name)
        return options

    def _margin(self, margin: Any, name: str) -> Any:
        """A metric that the entry's mapping leaves out keeps the margin of the call."""
        if not isinstance(margin, Mapping):
            return margin
        own = {str(metric): size for metric, size in margin.items() if not _is_blank(size)}
        warn_of_misspelling(f"{name}: margin", own, self.columns.metrics)
        inherited = self.options.get("margin")
        if not isinstance(inherited, Mapping):
            inherited = {} if inherited is None else dict.fromkeys(self.columns.metrics, inherited)
        return {**inherited, **own}


@contextmanager
def naming(entry: str) -> Iterator[None]:
    try:
        yield
    except FriedmanError as error:
        raise type(error)(f"{entry}: {error}") from None


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, float) and value != value)


def _whole(value: object) -> object:
    """Files hold numbers as text, and a pandas column with a gap holds them as floats."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _label(value: object) -> str:
    return label(_whole(value) if isinstance(value, float) else value)


def _list(value: object, names: Sequence[str] = ()) -> object:
    """One cell holds a list as JSON, or with commas between the items."""
    if not isinstance(value, str) or value in names:
        return value
    if value.startswith("["):
        with suppress(ValueError):
            return json.loads(value)
    return [item.strip() for item in value.split(",")]


def _mapping(value: object) -> object:
    """One cell holds a mapping as JSON, or as "latency=2%, errors=0.1"."""
    if isinstance(value, str) and value.startswith("{"):
        with suppress(ValueError):
            return json.loads(value)
    if isinstance(value, str) and all("=" in item for item in value.split(",")):
        return {metric.strip(): size for metric, size in (item.rsplit("=", 1) for item in value.split(","))}
    return value
