"""One row of `effects`, as people read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from friedman_ops.judging.decisions import STANDINGS, Standing
from friedman_ops.judging.doubts import Doubt, Weight, listed_in, sentences
from friedman_ops.options.margins import Margin
from friedman_ops.ranking import labels
from friedman_ops.report import text

Row = Mapping[str, Any]


class Interval(NamedTuple):
    low: float
    estimate: float
    high: float

    @classmethod
    def of(cls, row: Row, *, relative: bool) -> Self | None:
        """The difference in percent, or in the metric's units. None where the row has no such interval."""
        if relative:
            values = [row["relative_low"], row["relative_difference"], row["relative_high"]]
        else:
            values = [row["difference_low"], row["difference"], row["difference_high"]]
        return None if None in values else cls(*(value * (100 if relative else 1) for value in values))

    def words(self, unit: str = "") -> tuple[str, str]:
        """Such as '-6.1%' and '(-7.0 to -5.2)'."""
        low, estimate, high = text.signed(self, width=self.high - self.low)
        return f"{estimate}{unit}", f"({low} to {high})"


@dataclass(frozen=True)
class Effect:
    """Treatment b against a, by their labels."""

    a: str
    b: str
    row: Row
    margin: Margin | None = None  # as it was given
    history: Sequence[Row] = ()  # the same pair in the stored runs, oldest first

    @property
    def metric(self) -> str:
        return text.key(self.row["metric"])

    @property
    def verdict(self) -> str:
        return str(self.row["verdict"])

    @property
    def blocks(self) -> int:
        return int(self.row["n_blocks"])

    @property
    def reason(self) -> str:
        return text.shorten(self.row["reason"], 400)

    @property
    def standing(self) -> Standing:
        """Only for a whole group against its control."""
        return STANDINGS[int(self.row["standing"])]

    @property
    def doubts(self) -> list[Doubt]:
        return listed_in(self.row["doubt_codes"])

    def has(self, doubt: Doubt) -> bool:
        return doubt in self.doubts

    @property
    def obstacle(self) -> str:
        """Why it is untestable."""
        return sentences(doubt for doubt in self.doubts if doubt.weight is Weight.BLOCKING)

    @property
    def is_relative(self) -> bool:
        """Whether it is told in percent. A margin in the metric's units keeps it in those units."""
        return self.interval(relative=True) is not None and (self.margin is None or self.margin.relative)

    def interval(self, *, relative: bool) -> Interval | None:
        return Interval.of(self.row, relative=relative)

    def limit(self, *, relative: bool) -> float | None:
        """The difference at which the loss equals the margin."""
        size = 100 * self.margin.size if relative and self.margin else self.row["margin"]
        return None if size is None else float(-size if self.row["better"] == "higher" else size)

    def change(self, *, relative: bool | None = None) -> str:
        """Such as '-6.1% (-7.0 to -5.2)'. Empty where the values have no mean, as ordered categories."""
        relative = self.is_relative if relative is None else relative
        if interval := self.interval(relative=relative):
            return " ".join(interval.words("%" * relative))
        alone = None if relative else self.row["difference"]
        return "" if alone is None else text.signed([alone], width=0)[0]

    @property
    def means(self) -> str:
        """Of a and then b. Empty where there are none."""
        both = [self.row["mean_a"], self.row["mean_b"]]
        kind = "geometric means " if self.row["judged_on"] == "geomean" else ""
        return "" if None in both else kind + " → ".join(text.aligned(both))

    @property
    def counts(self) -> str:
        return "{n_better:,} better, {n_tied:,} tied, {n_worse:,} worse".format(**self.row) + self.in_clusters

    @property
    def in_clusters(self) -> str:
        return labels.in_clusters(self.row["n_block_clusters"])

    @property
    def tally(self) -> str:
        """The same counts, for a column whose heading names them."""
        return " / ".join(f"{self.row[name]:,}" for name in ("n_better", "n_tied", "n_worse"))

    @property
    def rests_on_counts(self) -> bool:
        """Whether it is better or worse by the sign test alone, whatever its interval shows."""
        interval = self.interval(relative=False)
        is_chosen = self.row["judged_on"] == "wins" and (self.verdict == "better" or self.margin is None)
        shows_nothing = not interval or interval.low <= 0 <= interval.high
        return self.verdict in ("better", "worse") and (is_chosen or shows_nothing)


def all_relative(effects: Sequence[Effect]) -> bool:
    """Whether effects that share an axis can all be drawn in percent."""
    drawn = [effect for effect in effects if effect.interval(relative=False)]
    return bool(drawn) and all(effect.is_relative for effect in drawn)


def margin_words(margin: Margin) -> str:
    return f"{100 * margin.size:g}%" if margin.relative else f"{margin.size:g}"
