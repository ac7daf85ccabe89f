"""What earlier releases stored and expect. The rest of the package works in today's terms alone.

Which release brought a table or a column is declared beside it, in `tables.schemas`. Beyond that, release
0.1 has three habits that a shared warehouse must allow for:

- It refuses a stored option or value that it does not know: see `options_for_every_release`.
- It knows no effects, so its rerun leaves those of the write before. Views join them to their run.
- It replaces the view `latest` by `SELECT t.*`, which Postgres allows only if the view's columns are the
  first of its table's, in their order. Views gain columns in that order.
"""

from collections.abc import Mapping
from typing import Any

FIRST = "0.1.0"

_OPTIONS_OF_0_1 = (
    "treatments",
    "control",
    "better",
    "test",
    "incomplete",
    "aggregate",
    "tie_correction",
    "tie_tolerance",
    "method",
    "resamples",
    "seed",
    "alpha",
    "trend",
    "posthoc",
    "alternative",
    "adjust",
    "adjust_groups",
    "family",
    "medians",
    "planned_blocks",
)
# By option: today's default, and the value that it stood for in 0.1. Both give the same sums.
DEFAULTS_OF_0_1 = {"better": (None, "higher"), "posthoc": ("auto", "conover")}
# By option: a value that 0.1 lacks, and the nearest that it has.
_NEAREST_IN_0_1 = {"test": ("prentice", "skillings_mack"), "adjust": ("shaffer", "holm")}


def number(release: str) -> tuple[int, ...]:
    """A release such as "0.10.0" in a form that sorts."""
    return tuple(map(int, release.split(".")))


def options_for_every_release(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options as JSON, in terms that even release 0.1 can read."""
    return _respelt(options, DEFAULTS_OF_0_1 | _NEAREST_IN_0_1)


def options_to_merge_with_0_1(options: Mapping[str, Any]) -> dict[str, Any]:
    """What a summary of release 0.1 must agree with. The nearest test is not near enough for that."""
    return _respelt(options, DEFAULTS_OF_0_1)


def _respelt(options: Mapping[str, Any], spellings: Mapping[str, tuple[object, object]]) -> dict[str, Any]:
    known = {name: options[name] for name in _OPTIONS_OF_0_1}
    return known | {name: then for name, (today, then) in spellings.items() if known[name] == today}
