"""One metric of a `Group`: its test, treatments, pairs and effects, turned so that better comes first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from friedman_ops.judging import doubts
from friedman_ops.judging.doubts import Doubt, Warned
from friedman_ops.options import Options
from friedman_ops.ranking import labels
from friedman_ops.report import text
from friedman_ops.report.effects import Effect, Interval, Row
from friedman_ops.tables.info import Entry

Outcome = Literal["significant", "not significant", "not testable"]


@dataclass(frozen=True)
class Pair:
    """Treatment b against a, by their labels. The win rates are shares of blocks in which b is better."""

    a: str
    b: str
    significant: bool | None
    p_adjusted: float | None
    method: str
    b_is_ahead: bool | None  # None when the tables leave the direction in doubt
    wins: Interval | None

    @property
    def winner_and_loser(self) -> tuple[str, str]:
        return (self.b, self.a) if self.b_is_ahead else (self.a, self.b)


@dataclass(frozen=True)
class Finding:
    """A group with many treatments holds only some, and the pairs among those. `counts` covers them all."""

    row: int  # of `tests`
    keys: Sequence[str]  # labels of the by columns; of a slice, one label for its two columns
    test: Row
    treatment_rows: Sequence[Row]  # best first
    pair_rows: Sequence[Row]
    effects: Sequence[Effect]
    smallest_pair: Row | None  # with clusters, its "n_blocks" and "n_block_clusters"
    counts: Mapping[str, Any]  # of its pairs, with their "method" and "adjustment"
    history: Sequence[Row]
    entry: Entry
    longest_label: int

    @property
    def options(self) -> Options:
        return self.entry.options

    @property
    def is_primary(self) -> bool:
        return self.test["metric"] in self.options.primary

    @property
    def metric(self) -> str:
        return text.key(self.test["metric"])

    @property
    def labels(self) -> list[str]:
        """The group's keys, then the metric."""
        return [*self.keys, self.metric]

    @property
    def name(self) -> str:
        return text.joined(self.labels)

    @property
    def better(self) -> str:
        return self.options.better_for(self.test["metric"])

    @property
    def control(self) -> str | None:
        if self.options.control is None:
            return None
        return self.label(self.pair_rows[0]["treatment_a"] if self.pair_rows else self.options.control)

    @property
    def in_clusters(self) -> str:
        """For the test's blocks. Only `effects` counts clusters, and a pair has at least those blocks."""
        if not (self.options.clusters and self.test["n_blocks"]):
            return ""
        if (pair := self.smallest_pair) is None:
            return f", clustered by {text.listing([text.label(name) for name in self.options.clusters])}"
        return labels.in_clusters(pair["n_block_clusters"], at_most=pair["n_blocks"] > self.test["n_blocks"])

    @property
    def p(self) -> float | None:
        return deciding_p(self.test)

    @property
    def outcome(self) -> Outcome:
        if self.test["significant"] is None:
            return "not testable"
        return "significant" if self.test["significant"] else "not significant"

    @cached_property
    def warnings(self) -> list[Warned]:
        """As many, and as long, as there is room for."""
        found = doubts.warnings_in(self.test["warnings"])[:12]
        return [Warned(doubt, text.shorten(details, 400)) for doubt, details in found]

    def warns_of(self, doubt: Doubt) -> bool:
        return any(warning.doubt == doubt for warning in doubts.warnings_in(self.test["warnings"]))

    @property
    def direction_in_doubt(self) -> bool:
        return self.warns_of(doubts.DIRECTION_CONFLICT)

    def label(self, treatment: str) -> str:
        return text.label(treatment, self.longest_label)

    @cached_property
    def treatments(self) -> list[Row]:
        return [{**row, "label": self.label(row["treatment"])} for row in self.treatment_rows]

    @property
    def highest_rank(self) -> float:
        """The end of the test's scale of ranks, which starts at 1."""
        k, n, traits = self.test["n_treatments"], self.test["n_blocks"], self.options.traits
        if traits.balanced_only:
            return float(self.treatment_rows[0]["n"] * k / n)  # the size of a block
        return float(k if traits.ranks_within_blocks else k * n)

    def rank_from_best(self, mean_rank: float) -> float:
        """The mean rank that a treatment has if the best value ranks 1, as papers count."""
        return self.highest_rank + 1 - mean_rank if self.better == "higher" else mean_rank

    @property
    def ranked(self) -> list[Row]:
        return [row for row in self.treatments if row["mean_rank"] is not None]

    @property
    def is_whole(self) -> bool:
        return bool(len(self.treatment_rows) == self.test["n_treatments"])

    @cached_property
    def pairs(self) -> list[Pair]:
        labels = {row["treatment"]: row["label"] for row in self.treatments}
        higher, doubt = self.better == "higher", self.direction_in_doubt

        def turned(row: Row) -> Pair:
            gap, wins = row["mean_rank_difference"], None
            if row["win_rate"] is not None:
                low, rate, high = row["win_rate_low"], row["win_rate"], row["win_rate_high"]
                if low is None:  # clusters leave it without an interval
                    low = high = rate
                wins = Interval(low, rate, high) if higher else Interval(1 - high, 1 - rate, 1 - low)
            if self.control is None:
                ahead = None if doubt or not gap else (gap > 0) == higher
            else:  # a third treatment moves the ranks, so only the pair's own record gives the direction
                ahead = None if doubt or not wins or wins.low <= 0.5 <= wins.high else wins.estimate > 0.5
            a, b = labels[row["treatment_a"]], labels[row["treatment_b"]]
            return Pair(a, b, row["significant"], row["p_adjusted"], row["method"], ahead, wins)

        return [turned(row) for row in self.pair_rows]

    def clearest_pairs(self, limit: int) -> list[Pair]:
        """Those that have a win rate; of too many, the significant ones first, by p."""
        pairs = [pair for pair in self.pairs if pair.wins]
        if len(pairs) > limit:
            pairs.sort(key=lambda pair: (not pair.significant, pair.p_adjusted is None, pair.p_adjusted))
        return pairs[:limit]

    def effect_of(self, pair: Pair) -> Effect | None:
        return next((effect for effect in self.effects if (effect.a, effect.b) == (pair.a, pair.b)), None)

    @property
    def sides(self) -> Literal["better", "worse", "both"]:
        """Which differences from the control the pairs looked for."""
        if self.options.alternative == "two-sided":
            return "both"
        return "better" if (self.options.alternative == "greater") == (self.better == "higher") else "worse"


def deciding_p(test: Row) -> float | None:
    p: float | None = test["p_value"] if test["p_adjusted"] is None else test["p_adjusted"]
    return p
