"""Checks of single arguments. Each error gives the parameter, its value and the rule."""

import math
import re
from collections.abc import Collection, Iterable
from datetime import timedelta
from difflib import get_close_matches
from numbers import Integral, Real

from friedman_ops.errors import OptionError

_BYTE_UNITS = {"": 1, "b": 1} | {
    prefix + suffix: base ** (power + 1)
    for power, prefix in enumerate("kmgt")
    for suffix, base in (("b", 1000), ("ib", 1024))
}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_DURATION = re.compile(r"\s*(\d{1,6}(?:\.\d+)?)\s*(s|seconds?|m|min|minutes?|h|hours?|d|days?|w|weeks?)\s*")


def known_names(given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            advice = f"Did you mean {close[0]!r}?" if close else f"Options: {', '.join(sorted(known))}."
            raise OptionError(f"{name!r} is not an option here. {advice}")


def one_of(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}.")


def flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise OptionError(f"{name}={value!r} must be True or False.")


def whole_number(name: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not minimum <= int(value) < 2**63:
        raise OptionError(f"{name}={value!r} must be a whole number, {minimum} or more.")
    return int(value)


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(f"{name}={value!r} must be a finite number.")
    return float(value)


def probability(name: str, value: object) -> float:
    checked = number(name, value)
    if not 0 < checked < 1:
        raise OptionError(f"{name}={value!r} must lie strictly between 0 and 1.")
    return checked


def column_names(name: str, value: object) -> tuple[str, ...]:
    """One column name, several or none, as a tuple."""
    if value is None:
        return ()
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str | set) else (value,)
    if not all(isinstance(item, str) for item in names):
        raise OptionError(f"{name}={value!r} must be a column name or a list of column names.")
    if len(set(names)) < len(names):
        raise OptionError(f"{name}={value!r} names a column twice.")
    return tuple(map(str, names))


def duration(name: str, value: object) -> timedelta:
    """A timedelta, or text such as "36h". A bare number is refused, as it has no unit."""
    match = _DURATION.fullmatch(value) if isinstance(value, str) else None
    span = timedelta(seconds=float(match[1]) * _SECONDS[match[2][0]]) if match else value
    if not isinstance(span, timedelta) or span <= timedelta(0):
        raise OptionError(
            f"{name}={value!r} must be a positive timedelta, or text such as '90m', '36h' or '2d'."
        )
    return span


def byte_size(name: str, value: object) -> int:
    """A count of bytes, given as a number or as text such as "2GiB"."""
    if not isinstance(value, str):
        return whole_number(name, value, 1)
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*", value.lower())
    if match is None or match[2] not in _BYTE_UNITS:
        raise OptionError(f"{name}={value!r} must be a number of bytes or a size such as '2GiB' or '500MB'.")
    return whole_number(name, int(float(match[1]) * _BYTE_UNITS[match[2]]), 1)
