"""The arguments of `evaluate` as arguments of an operator, whose values come from templates and tasks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from friedman_ops.options.signatures import MEANINGS

JOB_ARGUMENTS = tuple(MEANINGS)


def _flag(text: str) -> bool:
    return {"true": True, "false": False}[text.lower()]


_PARSERS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("alpha", "tie_tolerance"), float),
    **dict.fromkeys(("resamples", "seed", "planned_blocks", "skip_rows_after_header", "shards"), int),
    **dict.fromkeys(("tie_correction", "medians", "effects", "wide", "allow_uneven_missing"), _flag),
}
# Not start, end, where, control, settings or max_age: a template that found nothing must not widen the
# data, or open a gate, unnoticed.
_MAY_BE_NONE = (
    *("aggregate", "trend", "posthoc", "adjust", "adjust_groups", "planned_blocks", "memory_limit"),
    *("effects", "margin", "primary", "slices", "date_format", "input_format", "as_of"),
)


def from_template(name: str, value: Any) -> Any:
    """Jinja gives text. What does not parse stays text, for the option's own check to refuse."""
    if not isinstance(value, str):
        return _plain(name, value)
    if name in _MAY_BE_NONE and value.strip() == "None":
        return None
    with suppress(KeyError, ValueError):
        return _PARSERS[name](value.strip())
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
