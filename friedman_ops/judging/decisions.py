"""From the verdicts on a candidate's metrics to one decision.

Each metric has a *standing*, which says what its verdict means for the candidate. The gravest one decides.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from friedman_ops.judging import doubts, ending
from friedman_ops.judging.doubts import Weight
from friedman_ops.judging.row_doubts import RowDoubts
from friedman_ops.judging.terms import Terms
from friedman_ops.judging.verdicts import Evidence, Verdict, first_that_holds, numbers_of, verdicts_of
from friedman_ops.options import Options
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.frames import coded
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables

DECISIONS = ("ship", "continue", "investigate", "stop")
ENDED = "ended"  # how "continue" is shown once the experiment is over


@dataclass(frozen=True)
class Judged:
    """Some rows of `effects`, as a decision sees them."""

    verdict: Array
    evidence: Evidence
    doubts: RowDoubts
    terms: Terms
    n_blocks: Array
    surely_worse: Array  # even after allowing for the number of metrics

    @classmethod
    def stored(cls, effects: pl.DataFrame, options: Options) -> "Judged":
        """With the verdicts that the rows have, which are not judged again."""
        numbers, terms = numbers_of(effects), Terms.of_rows(options, effects)
        raised, verdict = RowDoubts.of_codes(effects["doubt_codes"]), verdicts_of(effects)
        stopped = effects["decision"].eq_missing("stop").to_numpy()
        evidence = Evidence.of(numbers, terms, raised, options.alpha)
        return cls(
            verdict, evidence, raised, terms, numbers["n_blocks"], stopped & (verdict == Verdict.WORSE)
        )

    def has(self, verdict: Verdict) -> Array:
        found: Array = self.verdict == verdict
        return found

    @property
    def lacks_only_blocks(self) -> Array:
        """Untestable rows that more blocks will cure."""
        few = doubts.TOO_FEW_BLOCKS
        found: Array = self.doubts[few] & ~self.doubts.any(Weight.BLOCKING, besides=[few])
        return found

    @property
    def margin_is_open(self) -> Array:
        found: Array = self.has(Verdict.INCONCLUSIVE) & self.evidence.has_margin
        return found

    @property
    def short_of_plan(self) -> Array:
        """Without a margin a guardrail passes by silence, so it must have had the planned time to speak."""
        found: Array = ~self.evidence.has_margin & (self.n_blocks < (self.terms.options.planned_blocks or 0))
        return found

    @property
    def is_guardrail(self) -> Array:
        found: Array = ~self.terms.primary & bool(self.terms.options.primary)
        return found


class Standing(NamedTuple):
    decision: str
    words: str  # they follow the metric's name
    holds: Callable[[Judged], Array | bool]


STANDINGS: list[Standing] = []  # the gravest first. A row has the first that holds.


def _standing(decision: str, words: str, holds: Callable[[Judged], Array | bool]) -> Standing:
    STANDINGS.append(Standing(decision, words, holds))
    return STANDINGS[-1]


SURELY_WORSE = _standing("stop", "worse", lambda row: row.surely_worse)
WORSE = _standing(
    "investigate",
    "worse, but not clearly enough to stop",
    lambda row: row.has(Verdict.WORSE),
)
MIXED = _standing("investigate", "mixed", lambda row: row.has(Verdict.MIXED))
DISTRUSTED = _standing(
    "investigate", "not testable", lambda row: row.has(Verdict.UNTESTABLE) & ~row.lacks_only_blocks
)
TOO_FEW_BLOCKS = _standing("continue", "too few blocks to judge", lambda row: row.has(Verdict.UNTESTABLE))
MARGIN_UNJUDGED = _standing(
    "continue",
    "cannot be cleared, with no interval to hold against its margin",
    lambda row: row.margin_is_open & row.evidence.margin_unjudged,
)
MAY_EXCEED_MARGIN = _standing(
    "continue",
    "shows a loss that may exceed its margin",
    lambda row: row.margin_is_open & row.evidence.shows_a_loss,
)
NOT_SHOWN_BETTER = _standing(
    "continue", "not shown better", lambda row: row.terms.primary & ~row.has(Verdict.BETTER)
)
MARGIN_OPEN = _standing("continue", "not yet shown to be within its margin", lambda row: row.margin_is_open)
UNHEARD = _standing(
    "continue",
    "without a margin, must wait for the planned blocks",
    lambda row: row.is_guardrail & row.short_of_plan,
)
TOO_EARLY = _standing("continue", "must wait for min_duration", lambda row: row.doubts[doubts.TOO_EARLY])
BETTER = _standing("ship", "better", lambda row: row.has(Verdict.BETTER))
NO_HARM_SEEN = _standing(
    "ship",
    "no harm seen, though without a margin none is ruled out",
    lambda row: row.has(Verdict.INCONCLUSIVE),
)
WITHIN_MARGIN = _standing("ship", "within its margin", lambda row: True)


def standings(rows: Judged) -> Array:
    """Each row's index in `STANDINGS`."""
    return first_that_holds([standing.holds(rows) for standing in STANDINGS])


def decide(candidate: Array, rows: Judged) -> pl.Series:
    """The column `decision`. Rows with the same number in `candidate` are one candidate's metrics."""
    gravest = np.full(int(candidate.max(initial=0)) + 1, len(STANDINGS) - 1, np.int8)
    np.minimum.at(gravest, candidate, standings(rows))
    return coded([standing.decision for standing in STANDINGS], gravest[candidate])


def against_control(result: ResultTables) -> pl.DataFrame:
    """The keyed rows of `effects` that compare a whole group with its control.

    Each has its `standing`, and `is_over` says whether its metric has had all the data that was planned.
    """
    keys = Keys(result.info)
    effects = keys.keyed(result.effects, "effects").filter(keys.is_whole)
    standing, is_over = np.full(effects.height, np.nan), np.zeros(effects.height, bool)
    for entry, rows in keys.split(effects):
        if entry.options.control is not None:
            own, places = effects.filter(rows), rows.to_numpy()
            standing[places] = standings(Judged.stored(own, entry.options))
            is_over[places] = ending.is_over(own, entry, result.info)
    known = pl.Series(standing, nan_to_null=True).cast(pl.UInt8)
    return effects.with_columns(standing=known, is_over=is_over).drop_nulls("standing")


def decided_state() -> pl.Expr:
    """Over one candidate's rows, its decision; but "ended" where there is nothing left to continue."""
    decision = pl.col("decision").first()
    return pl.when(decision == "continue", pl.col("is_over").all()).then(pl.lit(ENDED)).otherwise(decision)


def states(effects: pl.DataFrame, keys: Keys) -> pl.DataFrame:
    """From `against_control`, each candidate's `state`: as decided, or else its gravest verdict."""
    verdict = pl.col("verdict").get(pl.col("standing").arg_min())
    is_early = pl.col("standing").min() == STANDINGS.index(TOO_EARLY)
    state = pl.coalesce(decided_state(), pl.when(is_early).then(pl.lit("inconclusive")), verdict)
    return effects.group_by(*keys.names, "treatment_b", maintain_order=True).agg(state=state)


def table(result: ResultTables) -> pl.DataFrame:
    """`result.decisions`."""
    keys = Keys(result.info)
    return keys.named(with_states(against_control(result), keys).drop("state"), "effects")


def with_states(effects: pl.DataFrame, keys: Keys) -> pl.DataFrame:
    """From `against_control`, the keyed rows of `result.decisions`, each with its `state`."""
    pair = [*keys.names, "treatment_a", "treatment_b"]
    standing = pl.col("standing")
    calls_for = _of_standing(standing, [own.decision for own in STANDINGS])
    # The reason names the metrics that call for the decision, and not those that would allow a better one.
    clauses = effects.drop_nulls("decision").with_columns(
        clause=pl.format("{}: {}", "metric", _of_standing(standing, [own.words for own in STANDINGS])),
        calls_for=calls_for,
    )
    deciding = pl.col("calls_for") == pl.col("calls_for").get(standing.arg_min())
    has_clusters = bool(keys.info.options.clusters)
    decisions = clauses.group_by(pair, maintain_order=True).agg(
        pl.col("decision").first(),
        pl.col("clause").filter(deciding).alias("reason"),
        pl.col("n_blocks").min(),
        *[pl.col("n_block_clusters").get(pl.col("n_blocks").arg_min())] * has_clusters,
        pl.col("doubt_codes").drop_nulls().unique(),
        state=decided_state(),
    )
    ended = decisions["state"] == ENDED
    raised = RowDoubts.of_codes(decisions["doubt_codes"].list.sort().list.join(","))
    last_words = pl.when(ended).then(pl.lit(f". {doubts.ENDED.heading}.")).otherwise(pl.lit("."))
    return decisions.with_columns(
        reason=pl.col("reason").list.join("; ") + last_words,
        doubt_codes=raised.adding({doubts.ENDED: ended.to_numpy()}).codes(),
    )


def _of_standing(standing: pl.Expr, texts: Sequence[str]) -> pl.Expr:
    return standing.replace_strict(dict(enumerate(texts)), return_dtype=pl.String)
