"""A stricter argparse. No message here repeats a value that could be a secret."""

import argparse
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from friedman_ops.errors import OptionError

# What is left of "ms=1;stars=0.25", "ms:1,stars=0.25" and "=0.25", as a metric's name.
_NO_NAME = re.compile(r"[=;]|[:\s][.\d]+%?\s*,|:\s*[.\d]+%?\s|^\s*$")


class Once(argparse.Action):
    """By default a second `--where` would replace the first without a word."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if hasattr(namespace, self.dest):
            raise argparse.ArgumentError(self, "takes one value, and was given twice")
        setattr(namespace, self.dest, values)


class Entries(argparse.Action):
    """Repeated KEY=VALUE, as a mapping."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        entries = vars(namespace).setdefault(self.dest, {})
        key, equals, value = values.partition("=")
        if not (key and equals):
            raise argparse.ArgumentError(self, f"takes {self.metavar}; repeat it for each key")
        self.add(entries, key, value)

    def add(self, entries: dict[str, Any], key: str, value: str) -> None:
        if key in entries:
            raise argparse.ArgumentError(self, f"names {key!r} twice")
        entries[key] = value


class Choices(Entries):
    """Repeated KEY=VALUE, as a mapping from each key to all its values."""

    def add(self, entries: dict[str, Any], key: str, value: str) -> None:
        entries.setdefault(key, []).append(value)


class Parser(argparse.ArgumentParser):
    """A flag that is not given is not in the namespace, which leaves the defaults to the library."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False, argument_default=argparse.SUPPRESS)
        self.register("action", None, Once)

    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message.rstrip('.')}. See {self.prog} --help.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, rest = super().parse_known_args(args, namespace)
        if rest:
            self._refuse(rest)
        return parsed, rest

    def _refuse(self, rest: Sequence[str]) -> NoReturn:
        flag = rest[0].partition("=")[0]
        if not flag.startswith("--"):
            self.error("There is a value without a flag. Repeat a list option for each value: --by a --by b")
        close = get_close_matches(flag, self._option_string_actions, n=1)
        self.error(f"There is no option {flag}" + (f"; the nearest is {close[0]}" if close else ""))


def gather_by_metric(given: dict[str, Any], *names: str) -> None:
    """Turn each named flag's list into one value for all metrics, or into a mapping by metric."""
    for name in given.keys() & names:
        items = given[name]
        if len(items) == 1 and "=" not in items[0]:
            given[name] = items[0]
            continue
        # A metric's name may itself hold '='.
        given[name] = {metric: value for metric, _, value in (item.rpartition("=") for item in items)}
        if len(given[name]) < len(items) or not all("=" in item for item in items):
            raise OptionError(f"Give --{name} once for all metrics, or as METRIC=VALUE once for each.")


def refuse_joined(given: Mapping[str, Any], names: Iterable[str], metrics: Collection[str]) -> None:
    """Several values in one flag would be read as one value for a metric that does not exist."""
    for name in names:
        for metric in given[name] if isinstance(given.get(name), Mapping) else ():
            if metric not in metrics and _NO_NAME.search(metric):
                raise OptionError(
                    f"--{name} names {metric!r}, which is not a metric. Repeat the flag for each metric: "
                    f"--{name} METRIC=VALUE --{name} METRIC=VALUE."
                )
