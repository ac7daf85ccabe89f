"""Charts of the stored runs. Places are in percent of the plot, so that it fits any screen."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from itertools import groupby, pairwise
from math import floor, isfinite, log10
from typing import NamedTuple

from friedman_ops.judging import doubts
from friedman_ops.options import Options
from friedman_ops.report import text
from friedman_ops.report.effects import Effect, Interval, Row
from friedman_ops.report.findings import Finding, deciding_p

_SMALLEST_P_DRAWN = 1e-6
_DATE_WIDTH = 24  # the room that a date needs on a phone


class Point(NamedTuple):
    """One run. Without a number it leaves a gap."""

    run: Row
    x: float
    span: Interval | None  # its heights
    is_clear: bool
    value: str
    added: float | None = None  # the height of what this run's new blocks show on their own
    added_value: str = ""


class Timeline(NamedTuple):
    points: Sequence[Point]
    ticks: Sequence[tuple[float, str]]
    rule: float  # the height of zero, or of alpha
    limit: float | None = None  # that of the margin

    @property
    def line(self) -> str:
        return "".join(_path([(x, span.estimate) for x, span in run]) for run in self._unbroken())

    @property
    def band(self) -> str:
        return "".join(
            _path([*((x, span.low) for x, span in run), *((x, span.high) for x, span in run[::-1])]) + "z"
            for run in self._unbroken()
        )

    def _unbroken(self) -> list[list[tuple[float, Interval]]]:
        stretches = groupby(self.points, lambda point: point.span is not None)
        return [[(one.x, one.span) for one in points if one.span] for drawn, points in stretches if drawn]

    @property
    def strips(self) -> list[tuple[float, float]]:
        """For each point, the start and the width of the part of the plot that is nearest to it."""
        edges = [0, *((left.x + right.x) / 2 for left, right in pairwise(self.points)), 100]
        return [(round(left, 1), round(right - left, 1)) for left, right in pairwise(edges)]

    @property
    def dates(self) -> list[tuple[float, str]]:
        """The first run, the last, and as many between as there is room for."""
        first, *between, last = self.points
        chosen = [first]
        for point in between:
            if chosen[-1].x + _DATE_WIDTH <= point.x <= last.x - _DATE_WIDTH:
                chosen.append(point)
        span = last.run["as_of"] - first.run["as_of"]
        words = [text.day(point.run["as_of"]) for point in (*chosen, last)]
        if len(set(words)) < len(words) or span > timedelta(days=300):
            chosen, words = [first], [text.moment(point.run["as_of"])[:16] for point in (first, last)]
        return list(zip((point.x for point in (*chosen, last)), words, strict=True))


def of_effect(effect: Effect, options: Options) -> Timeline | None:
    """Early intervals are wide, and may run off the chart. No estimate does."""
    from matplotlib.ticker import MaxNLocator

    runs, relative = effect.history, effect.is_relative
    intervals, unit = [Interval.of(run, relative=relative) for run in runs], "%" * relative
    drawn = [interval for interval in intervals if interval]
    if len(runs) < 2 or not drawn:
        return None
    added = [None, *(_added(before, run, options, relative) for before, run in pairwise(runs))]
    limit = effect.limit(relative=relative)
    values = [0, limit or 0, *filter(None, added), *(interval.estimate for interval in drawn)]
    values += [end for interval in drawn[len(drawn) // 2 :] for end in interval]
    room = 0.1 * (max(values) - min(values)) or 1
    low, high = min(values) - room, max(values) + room
    if not isfinite(100 * (high - low)):
        return None
    height = _heights(low, high)

    def point(run: Row, x: float, interval: Interval | None, alone: float | None) -> Point:
        span = interval and Interval(*map(height, interval))
        words = " ".join(interval.words(unit)) if interval else "-"
        found = Point(run, x, span, run["verdict"] not in ("inconclusive", "untestable"), words)
        if alone is None:
            return found
        return found._replace(added=height(alone), added_value=text.signed([alone], width=room)[0] + unit)

    ticks = map(float, MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high))
    return Timeline(
        list(map(point, runs, _places(runs), intervals, added)),
        [
            (height(at), f"{at:+.3g}{unit}" if abs(at) > room / 100 else "0")
            for at in ticks
            if low <= at <= high
        ],
        height(0),
        None if limit is None else height(limit),
    )


def _added(before: Row, run: Row, options: Options, relative: bool) -> float | None:
    """The difference in a run's new blocks alone. It follows from two totals only if old blocks stay put.

    `planned_blocks` holds the start fixed, and without an aggregate no later row can join an old block.
    """
    pair, new = (before, run), run["n_blocks"] - before["n_blocks"]
    if not options.planned_blocks or options.aggregate or options.test == "prentice" or new <= 0:
        return None
    if any(
        None in (one["difference"], one["mean_a"])
        or one["judged_on"] == "geomean"
        or doubts.MOVING_WINDOW in doubts.listed_in(one["doubt_codes"])
        for one in pair
    ):
        return None
    difference, base = (
        float(run[name] * run["n_blocks"] - before[name] * before["n_blocks"]) / new
        for name in ("difference", "mean_a")
    )
    if not relative:
        return difference if isfinite(difference) else None
    return 100 * difference / abs(base) if base / run["mean_a"] > 1e-6 else None


def of_p(finding: Finding) -> Timeline | None:
    """The deciding p-value of each stored run, on a logarithmic scale with 1 at the top."""
    runs, alpha = finding.history, finding.options.alpha
    if len(runs) < 2:
        return None
    least = min(_SMALLEST_P_DRAWN, 10 ** floor(log10(alpha) - 1))
    height = _heights(1.08 * log10(least), -0.08 * log10(least))

    def point(run: Row, x: float) -> Point:
        p = deciding_p(run)
        span = None if p is None else Interval(*[height(log10(max(p, least)))] * 3)
        return Point(run, x, span, bool(run["significant"]), text.p_value(p, alpha))

    ticks = [(height(log10(p)), f"{p:g}") for p in (1, alpha, least)]
    return Timeline(list(map(point, runs, _places(runs))), ticks, height(log10(alpha)))


def _heights(low: float, high: float) -> Callable[[float], float]:
    return lambda value: round(min(max(100 * (high - value) / (high - low), -500), 600), 1)


def _places(runs: Sequence[Row]) -> list[float]:
    first, last = runs[0]["as_of"], runs[-1]["as_of"]
    return [round(2 + 96 * ((run["as_of"] - first) / (last - first)), 1) for run in runs]


def _path(points: Sequence[tuple[float, float]]) -> str:
    return "M" + " ".join(f"{x:g},{y:g}" for x, y in points)
