"""Where an interval's marks go, in percent of their box, so that they fit any screen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from friedman_ops.report.effects import Effect, Interval, all_relative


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


def shares(rates: Interval) -> Interval:
    return Interval(*(round(100 * rate, 1) for rate in rates))
