"""A margin is the largest loss that is tolerated: an amount in the metric's units, or text such as "2%"."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import NamedTuple

from friedman_ops.errors import OptionError

Margins = float | str | Mapping[str, float | str | None] | None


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
