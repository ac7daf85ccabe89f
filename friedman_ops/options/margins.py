"""A margin is the largest loss that is tolerated: an amount in the metric's units, or text such as "2%"."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from numbers import Real
from typing import NamedTuple

from friedman_ops.errors import OptionError

Margins = float | str | Mapping[str, float | str | None] | None

# What is left of "ms=1;stars=0.25", and of YAML's {stars:0.25} and {stars: 1,5%}, as a metric's name.
_TWO_MARGINS = re.compile("[=;]")
_SIZE_IN_NAME = re.compile(r"(^|[:\s])[.\d]+\s*%?$")


class Margin(NamedTuple):
    size: float
    relative: bool  # `size` is a share of the control's mean


def checked(margins: object, name: str = "margin") -> Margins:
    """Amounts as floats, and percentages as text."""
    if isinstance(margins, Mapping):
        return {str(metric): _checked(f"{name}[{metric!r}]", margin) for metric, margin in margins.items()}
    return _checked(name, margins)


def _checked(name: str, margin: object) -> float | str | None:
    if margin is None:
        return None
    relative = isinstance(margin, str) and margin.strip().endswith("%")
    if isinstance(margin, str | Real) and not isinstance(margin, bool):
        with suppress(ValueError):
            size = float(margin.strip().removesuffix("%") if isinstance(margin, str) else margin)
            if 0 <= size < math.inf:
                return f"{size:.15g}%" if relative else size
    raise OptionError(
        f"{name}={margin!r} must be a size without a sign: a number in the "
        "metric's units, or a share of the control's mean such as '2%'."
    )


def for_metric(margins: Margins, metric: str) -> Margin | None:
    margin = margins.get(metric) if isinstance(margins, Mapping) else margins
    if isinstance(margin, str):
        return Margin(float(margin.removesuffix("%")) / 100, relative=True)
    return None if margin is None else Margin(margin, relative=False)


def unapplied(given: object, metrics: Sequence[str], *, shared: bool = False) -> list[str]:
    """A sentence for each margin whose name is no metric, which may leave a guardrail without one.

    A mapping that is `shared` between runs may name metrics that this run lacks, unless they look misspelt.
    A name that is plainly the remains of a mistyped margin is refused.
    """
    if not isinstance(given, Mapping):
        return []
    found, unnamed = [], {metric.lower(): metric for metric in metrics if metric not in given}
    for key, size in given.items():
        if (key := str(key)) in metrics:
            continue
        is_blank = size is None or size == "" or size != size  # pandas spells a blank as NaN
        if _TWO_MARGINS.search(key) or (is_blank and _SIZE_IN_NAME.search(key)):
            raise OptionError(
                f"margin names {key!r}, which looks like a margin that was mistyped. Write a decimal point, "
                "not a decimal comma. Put commas between metrics, as in 'ms=1, stars=0.25', and in YAML a "
                "space after each colon, as in {ms: 1, stars: 0.25}."
            )
        close = get_close_matches(key.lower(), unnamed, n=1, cutoff=0.75)
        if not is_blank and (close or not shared):
            advice = f"Did you mean {unnamed[close[0]]!r}?" if close else f"The metrics are {list(metrics)}."
            found.append(f"margin names {key!r}, which is not a metric, so it is not applied. {advice}")
    return found
