"""An operator's arguments: reading those that templates and tasks give, and checking literal ones early."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from datetime import date
from functools import partial
from typing import Any

from friedman_ops.airflow.concealing import reveal
from friedman_ops.errors import OptionError, warn
from friedman_ops.options import Columns, Options, Reading, checks, kinds
from friedman_ops.options.table import AS_OF, OPTIONS

Rule = Callable[[], object]  # raises an OptionError if it is broken

# The options of `evaluate`, and then the operators' own arguments.
_FROM_TEXT: dict[str, Callable[[str], object]] = {
    **{name: option.kind.from_text for name, option in OPTIONS.items() if option.kind.from_text},
    "shards": int,
    "allow_uneven_missing": kinds.true_or_false,
}
# Not max_age: a template that found nothing must not open a gate unnoticed.
_MAY_BE_NONE = (*(name for name, option in OPTIONS.items() if option.none_from_template), "as_of")


def from_template(name: str, value: Any) -> Any:
    """Jinja gives text. What does not parse stays text, for the option's own check to refuse."""
    if not isinstance(value, str):
        return _plain(name, value)
    if name in _MAY_BE_NONE and value.strip() == "None":
        return None
    with suppress(KeyError, ValueError):
        return _FROM_TEXT[name](value.strip())
    return value


def _plain(name: str, value: Any) -> Any:
    """The lazy output of a mapped task as a list."""
    if name == "source" and isinstance(value, Mapping):
        return {key: _plain(name, item) for key, item in value.items()}
    if isinstance(value, str | bytes) or not isinstance(value, Sequence):
        return value
    if name != "source":
        return value if isinstance(value, tuple) else list(value)
    # Each copy of a mapped task may return one path or several.
    items = (_plain(name, item) for item in value)
    return [path for item in items for path in (item if isinstance(item, list) else [item])]


class Literals:
    """The arguments whose values are known when the DAG is parsed. The others are in `unknown`, by name."""

    def __init__(self, arguments: Mapping[str, Any], unknown: Iterable[str] = ()) -> None:
        given = {name: reveal(value) for name, value in arguments.items()}
        self.unknown = {*unknown, *(name for name, value in given.items() if is_deferred(value))}
        self.given = {name: value for name, value in given.items() if name not in self.unknown}

    def of(self, kind: type) -> dict[str, Any]:
        """Those that are fields of a dataclass."""
        names = [field.name for field in fields(kind) if field.name in self.given]
        return {name: from_template(name, self.given[name]) for name in names}

    def each(self, **rules: kinds.Check) -> Iterator[Rule]:
        """A check for each of these arguments that has a value."""
        for name in rules.keys() & self.given.keys():
            yield partial(self._apply, rules[name], name)

    def _apply(self, rule: kinds.Check, name: str) -> None:
        if (value := from_template(name, self.given[name])) not in (None, ""):
            rule(name, value)

    def warn_of(self, task: str, rules: Iterable[Rule], origin: str) -> None:
        """Only a warning: an error would take all other tasks of the DAG file with it."""
        found = set()
        for rule in rules:
            try:
                rule()
            except OptionError as error:
                # A rule about several arguments names them all, and one of them may yet satisfy it.
                if not self.unknown.intersection(OPTIONS, re.findall(r"\w+", str(error))):
                    found.add(str(error))
        for message in sorted(found):
            warn(f"Task {task!r} will fail when it runs: {message}{origin}")


def choice(choices: Collection[object]) -> kinds.Check:
    return partial(checks.one_of, choices=tuple(choices))


def job_rules(literals: Literals) -> Iterator[Rule]:
    """The checks of `evaluate` that need no source."""
    if literals.given.get("settings") is not None or "settings" in literals.unknown:
        literals.unknown.add("control")  # each entry may give its own
    if literals.given.get("until") == AS_OF:
        literals.given["until"] = date.max  # stands in for the run's day
    yield lambda: Options.of(literals.of(Options))
    yield lambda: Reading.of(literals.of(Reading))
    yield from literals.each(memory_limit=checks.byte_size, as_of=checks.checked_time)
    # The source decides the roles if it is a mapping, and if `wide` chooses among its columns.
    if isinstance(literals.given.get("source"), Mapping) or "source" in literals.unknown:
        literals.unknown.add("treatment")
    if literals.given.get("wide") is None:
        yield lambda: Columns.of(**literals.of(Columns))


def is_deferred(value: Any) -> bool:
    """Whether it holds a template, a parameter of the DAG or another task's output."""
    if isinstance(value, str):
        return "{{" in value or "{%" in value
    if isinstance(value, Mapping | list | tuple | set):
        return any(map(is_deferred, value.values() if isinstance(value, Mapping) else value))
    return callable(value) or (hasattr(value, "resolve") and not isinstance(value, os.PathLike))
