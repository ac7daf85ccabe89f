"""The entries of `settings`: checked, and completed with the options of the call."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from friedman_ops.errors import FriedmanError, OptionError, warn
from friedman_ops.options import Options, Reading, checks, margins
from friedman_ops.options.checks import checked_time, label
from friedman_ops.options.reading import instant
from friedman_ops.options.table import IN_SETTINGS
from friedman_ops.pipeline.request import Bounds, Request, result_columns, scope_columns
from friedman_ops.pipeline.settings_file import is_file, parse_json, read_settings
from friedman_ops.pipeline.settings_gaps import is_blank, without_gaps
from friedman_ops.tables.info import Entry, describe

_FIELDS = (*IN_SETTINGS, "metrics")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")


def is_empty(window: Bounds) -> bool:
    start, end = window
    return bool(start and end) and instant(checked_time("start", start)) >= instant(checked_time("end", end))


def with_settings(request: Request, settings: Any, options: Mapping[str, Any], reading: Reading) -> Request:
    """The request with the entries of `settings` in place of the call's own.

    `options` are the call's as they were given: they may need a control that only the entries have.
    """
    by, known = request.columns.by, request.columns.metrics
    if not by:
        raise OptionError("settings gives each group its own options: name the groups' column in by.")
    written, source = read_settings(settings, reading, by, _FIELDS)
    listed = without_gaps(written, by, known, inherits_control=options.get("control") is not None)
    for sentence in margins.unapplied(options.get("margin"), known, shared=True):
        warn(sentence)
    entries, numbers = [], dict[str, int]()
    for number, given in enumerate(listed, 1):
        key = {name: label(given[name]) for name in by if name in given}
        name = f"Entry {number} of {source}" + (f" ({describe(key)})" if key else "")
        with naming(name):
            own = _own_fields(given, key, by)
            metrics = _metrics(own, known)
            completed = _options(own, options, request, metrics, name)
            closes = checked_time("end", own["end"]).isoformat() if "end" in own else None
            entries.append(Entry(key, completed, metrics, *_window(own, reading), closes=closes))
            if (first := numbers.setdefault(describe(key), number)) != number:
                raise OptionError(f"entry {first} is for the same group. Keep one of the two.")
    if is_file(settings) and "margin" not in by:
        _check_null_margins(written, entries, source)
    return replace(request, entries=tuple(entries))


def _check_null_margins(written: Sequence[Mapping[str, Any]], entries: Sequence[Entry], source: str) -> None:
    """A null is what a template leaves of a margin that it lacked, but also how a table's gaps are saved."""
    held = [{m for m in one.metrics if margins.for_metric(one.options.margin, m)} for one in entries]
    is_table = all(one.keys() == written[0].keys() for one in written)
    for number, (given, entry, own) in enumerate(zip(written, entries, held, strict=True), 1):
        margin, primary = _mapping(given.get("margin", {})), entry.options.primary or ()
        by_metric = (
            margin if isinstance(margin, Mapping) else dict.fromkeys(entry.metrics * bool(primary), margin)
        )
        for metric in sorted(by_metric.keys() & set(entry.metrics) - own - set(primary)):
            if not is_blank(by_metric[metric]):
                continue
            sentence = (
                f"Entry {number} of {source} ({describe(entry.key)}): the margin of {metric!r} is null, so "
                "it has none. Give it a size, or leave it out if that is meant."
            )
            if isinstance(margin, Mapping) and not (is_table and any(metric in others for others in held)):
                raise OptionError(sentence)
            warn(sentence)


def _own_fields(given: Mapping[str, Any], key: Mapping[str, str], by: Sequence[str]) -> dict[str, Any]:
    """What an entry says beside its key."""
    checks.known_names(given, [*by, *_FIELDS])
    if not key:
        raise OptionError(f"it does not say which group it is for. Give it a value of {by[0]!r}.")
    for field in (*key, "control"):
        if isinstance(given.get(field), list | tuple | Mapping):
            raise OptionError(f"{field}={given[field]!r} must be a single value.")
    # A by column may have the name of a field, and then that name means the column.
    return {field: value for field, value in given.items() if field not in by}


def _window(own: Mapping[str, Any], reading: Reading) -> Bounds:
    """An entry's bound replaces the call's, but nothing lifts `until`."""
    start, end = (
        checked_time(bound, own[bound]) if bound in own else inherited
        for bound, inherited in zip(("start", "end"), reading.bounds(), strict=True)
    )
    if (start or end) and reading.time_column is None:
        raise OptionError("start and end need time_column, the column that they bound, in the call.")
    # An experiment that starts after the call's own end has merely not begun.
    if start and end and "start" in own and "end" in own and instant(start) >= instant(end):
        raise OptionError(f"start={start.isoformat()} is not before end={end.isoformat()}.")
    end = reading.capped(end)
    return None if start is None else start.isoformat(), None if end is None else end.isoformat()


def _metrics(own: Mapping[str, Any], known: Sequence[str]) -> tuple[str, ...]:
    metrics = checks.column_names("metrics", _list(own.get("metrics", known), known))
    if unknown := [metric for metric in metrics if metric not in known]:
        raise OptionError(f"metrics names {unknown[0]!r}, but the value columns are {list(known)}.")
    if not metrics:
        raise OptionError("metrics is empty. Leave it out to use every value column.")
    return tuple(sorted(metrics))


def _options(
    own: Mapping[str, Any], of_call: Mapping[str, Any], request: Request, metrics: Sequence[str], name: str
) -> Options:
    """The call's options, overridden by the entry's, and checked against the entry's `metrics`."""
    given, known = dict(of_call), request.columns.metrics
    if "control" in own:
        given["control"] = label(own["control"])
    if "treatments" in own:
        given["treatments"] = _list(own["treatments"])
    if "primary" in own:
        given["primary"] = _list(own["primary"], known)
    if "planned_blocks" in own:
        given["planned_blocks"] = _whole(own["planned_blocks"])
    if "min_duration" in own:
        given["min_duration"] = own["min_duration"]
    if "margin" in own:
        for sentence in margins.unapplied(margin := _mapping(own["margin"]), known):
            warn(f"{name}: {sentence}")
        given["margin"] = _over(margin, of_call.get("margin"), known)
    if "compare" in own:
        compare = _mapping(own["compare"])
        if isinstance(compare, Mapping):  # here, since `_over` drops a mistyped name that has no value
            checks.known_metrics("compare", compare, known)
        given["compare"] = _over(compare, of_call.get("compare"), known)
    options = Options.of(given)
    options.check_columns(scope_columns(result_columns(request.columns, request.slices), metrics), known)
    return options


def _over(own: Any, inherited: Any, metrics: Sequence[str]) -> Any:
    """An option by metric. A metric that the entry's mapping leaves out keeps the value of the call."""
    if not isinstance(own, Mapping):
        return own
    named = {str(metric): value for metric, value in own.items() if not is_blank(value)}
    return checks.for_each_metric(inherited, metrics) | named


@contextmanager
def naming(entry: str) -> Iterator[None]:
    """Say which entry an error is about."""
    try:
        yield
    except FriedmanError as error:
        raise type(error)(f"{entry}: {error}") from None


def _whole(value: object) -> object:
    """Files hold numbers as text, and a pandas column with a gap holds them as floats."""
    if isinstance(value, str | float) and _THOUSANDS.fullmatch(str(value).strip()):
        raise OptionError(f"planned_blocks={value} may or may not be thousands. Write only its digits.")
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _list(value: object, names: Sequence[str] = ()) -> object:
    """One cell holds a list as JSON, or with commas between the items."""
    if not isinstance(value, str) or value in names:
        return value
    if value.startswith("["):
        with suppress(ValueError):
            return parse_json(value)
    return [item.strip() for item in value.split(",")]


def _mapping(value: object) -> object:
    """One cell holds a mapping as JSON, or as "latency=2%, errors=0.1"."""
    if isinstance(value, str) and value.startswith("{"):
        with suppress(json.JSONDecodeError):
            return json.loads(value, object_pairs_hook=_by_metric)
    if isinstance(value, str) and all("=" in item for item in value.split(",")):
        pairs = (item.rsplit("=", 1) for item in value.split(","))
        return _by_metric([(metric.strip(), own.strip()) for metric, own in pairs])
    return value


def _by_metric(pairs: Sequence[tuple[str, object]]) -> dict[str, object]:
    if len(found := dict(pairs)) < len(pairs):
        raise OptionError(f"{list(pairs)} names a metric twice. Keep one of its values.")
    return found
