"""Finding mistakes in a task's arguments when the DAG is parsed, as far as they are literal values."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

from friedman_ops.airflow.arguments import JOB_ARGUMENTS, from_template
from friedman_ops.airflow.concealing import reveal
from friedman_ops.errors import OptionError, warn
from friedman_ops.options import Columns, Options, Reading, checks
from friedman_ops.options.reading import checked_time

Rule = Callable[[], object]


class Literals:
    """The arguments whose values are known already. The others are in `unknown`, by name."""

    def __init__(self, arguments: Mapping[str, Any], unknown: Iterable[str] = ()) -> None:
        given = {name: reveal(value) for name, value in arguments.items()}
        self.unknown = {*unknown, *(name for name, value in given.items() if _is_deferred(value))}
        self.given = {name: value for name, value in given.items() if name not in self.unknown}

    def of(self, kind: type) -> dict[str, Any]:
        """Those that are fields of a dataclass."""
        names = [field.name for field in fields(kind) if field.name in self.given]
        return {name: from_template(name, self.given[name]) for name in names}

    def each(self, **rules: Callable[[str, Any], object]) -> Iterator[Rule]:
        """A check for each of these arguments that has a value."""
        for name in rules.keys() & self.given.keys():
            yield partial(self._apply, rules[name], name)

    def _apply(self, rule: Callable[[str, Any], object], name: str) -> None:
        if (value := from_template(name, self.given[name])) not in (None, ""):
            rule(name, value)

    def warn_of(self, task: str, rules: Iterable[Rule]) -> None:
        """Only a warning: an error would take all other tasks of the DAG file with it."""
        found = set()
        for rule in rules:
            try:
                rule()
            except OptionError as error:
                # A rule about several arguments names them all, and one of them may yet satisfy it.
                if not self.unknown.intersection(JOB_ARGUMENTS, re.findall(r"\w+", str(error))):
                    found.add(str(error))
        for message in sorted(found):
            warn(f"Task {task!r} will fail when it runs: {message}")


def choice(choices: Collection[object]) -> Callable[[str, Any], None]:
    return partial(checks.one_of, choices=tuple(choices))


def job_rules(literals: Literals) -> Iterator[Rule]:
    """The checks of `evaluate` that need no source."""
    if literals.given.get("settings") is not None or "settings" in literals.unknown:
        literals.unknown.add("control")  # each entry may give its own
    yield lambda: Options.of(literals.of(Options))
    yield lambda: Reading.of(literals.of(Reading))
    yield from literals.each(memory_limit=checks.byte_size, as_of=checked_time)
    # The source decides the roles if it is a mapping, and if `wide` chooses among its columns.
    if isinstance(literals.given.get("source"), Mapping) or "source" in literals.unknown:
        literals.unknown.add("treatment")
    if literals.given.get("wide") is None:
        yield lambda: Columns.of(**literals.of(Columns))


def _is_deferred(value: Any) -> bool:
    """Whether it holds a template, a parameter of the DAG or another task's output."""
    if isinstance(value, str):
        return "{{" in value or "{%" in value
    if isinstance(value, Mapping | list | tuple | set):
        return any(map(_is_deferred, value.values() if isinstance(value, Mapping) else value))
    return callable(value) or (hasattr(value, "resolve") and not isinstance(value, os.PathLike))
