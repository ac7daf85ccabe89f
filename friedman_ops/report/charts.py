"""Where the marks of the report's small charts go, in percent of their box, so that they fit any screen."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from math import floor, log10
from typing import NamedTuple, Self, TypeVar

from friedman_ops.report import text
from friedman_ops.report.effects import Effect, Interval, Row, all_relative
from friedman_ops.report.findings import Finding, deciding_p

_SMALLEST_P_DRAWN = 1e-6
_Value = TypeVar("_Value")


class Trace(NamedTuple):
    """Stored runs from left to right. A run without a number leaves a gap."""

    line: str  # SVG paths
    band: str
    dots: list[tuple[float, float, bool]]  # and whether each is filled
    rule: float  # the height of zero, or of alpha
    limit: float | None  # that of the margin
    first: str
    last: str


@dataclass(frozen=True)
class Scale:
    """One axis for several effects on a metric. Zero is in the middle, so that all metrics line up."""

    reach: float
    relative: bool

    @classmethod
    def of(cls, effects: Sequence[Effect]) -> Self:
        relative = all_relative(effects)
        ends = [end for effect in effects for end in effect.interval(relative=relative) or ()]
        ends += [effect.limit(relative=relative) or 0 for effect in effects]
        return cls(1.12 * max(map(abs, ends), default=0) or 1, relative)

    def at(self, value: float) -> float:
        return round(min(max(50 + 50 * value / self.reach, -5), 105), 1)

    def interval(self, effect: Effect) -> Interval | None:
        interval = effect.interval(relative=self.relative)
        return interval and Interval(*map(self.at, interval))

    def limit(self, effect: Effect) -> float | None:
        limit = effect.limit(relative=self.relative)
        return None if limit is None else self.at(limit)

    def history(self, effect: Effect) -> Trace | None:
        """Early intervals are wide, and may run off the chart. No estimate does."""
        intervals = [Interval.of(run, relative=self.relative) for run in effect.history]
        if len(intervals) < 2 or not any(intervals):
            return None
        reach = max(1.3 * self.reach, *(1.12 * abs(interval.estimate) for interval in intervals if interval))
        upwards = Scale(-reach, self.relative)
        xs = _times(effect.history)
        spans = [interval and Interval(*map(upwards.at, interval)) for interval in intervals]
        band = "".join(
            _path([*((x, span.low) for x, span in run), *((x, span.high) for x, span in run[::-1])]) + "z"
            for run in _unbroken(xs, spans)
        )
        heights = [span and span.estimate for span in spans]
        line = "".join(map(_path, _unbroken(xs, heights)))
        dots = [] if heights[-1] is None else [(xs[-1], heights[-1], True)]
        return Trace(line, band, dots, 50, upwards.limit(effect), *_dates(effect.history))


def shares(rates: Interval) -> Interval:
    return Interval(*(round(100 * rate, 1) for rate in rates))


def p_history(finding: Finding) -> Trace | None:
    """The deciding p-value of each stored run, on a logarithmic scale with 1 at the top."""
    runs, alpha = finding.history, finding.options.alpha
    if len(runs) < 2:
        return None
    least = min(_SMALLEST_P_DRAWN, 10 ** floor(log10(alpha) - 1))

    def height(p: float) -> float:
        return round(8 + 84 * log10(max(p, least)) / log10(least), 1)

    xs, heights = _times(runs), [None if p is None else height(p) for p in map(deciding_p, runs)]
    dots = [
        (x, y, bool(run["significant"])) for x, y, run in zip(xs, heights, runs, strict=True) if y is not None
    ]
    return Trace("".join(map(_path, _unbroken(xs, heights))), "", dots, height(alpha), None, *_dates(runs))


def _times(runs: Sequence[Row]) -> list[float]:
    times: list[datetime] = [run["as_of"] for run in runs]
    return [round(2 + 96 * ((time - times[0]) / (times[-1] - times[0])), 1) for time in times]


def _dates(runs: Sequence[Row]) -> tuple[str, str]:
    return text.moment(runs[0]["as_of"]), text.moment(runs[-1]["as_of"])


def _unbroken(xs: Sequence[float], values: Sequence[_Value | None]) -> list[list[tuple[float, _Value]]]:
    stretches: list[list[tuple[float, _Value]]] = [[]]
    for x, value in zip(xs, values, strict=True):
        if value is None:
            stretches.append([])
        else:
            stretches[-1].append((x, value))
    return [stretch for stretch in stretches if stretch]


def _path(points: Sequence[tuple[float, float]]) -> str:
    return "M" + " ".join(f"{x:g},{y:g}" for x, y in points)
