"""The verdict on one metric of one pair. The treatment that is judged, b, is the candidate.

It needs nothing but the numbers and doubts in `effects`, so that a check can judge a stored row again.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from friedman_ops.judging import doubts
from friedman_ops.judging.doubts import Weight
from friedman_ops.judging.row_doubts import RowDoubts
from friedman_ops.judging.terms import Terms
from friedman_ops.ranking import keys
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables import schemas
from friedman_ops.tables.frames import coded

Numbers = Mapping[str, Array]  # columns of `effects`, with NaN for null


class Verdict(IntEnum):
    BETTER = 0
    NO_WORSE = 1
    WORSE = 2
    MIXED = 3
    INCONCLUSIVE = 4
    UNTESTABLE = 5


VERDICTS = tuple(verdict.name.lower() for verdict in Verdict)


def numbers_of(effects: pl.DataFrame) -> dict[str, Array]:
    kinds = schemas.polars_schema(schemas.EFFECTS)
    return {name: effects[name].cast(pl.Float64).to_numpy() for name in kinds if kinds[name].is_numeric()}


def verdicts_of(effects: pl.DataFrame) -> Array:
    """The column `verdict`, as members of `Verdict`. One that this release does not know is untestable."""
    known = effects["verdict"].cast(pl.Enum(VERDICTS), strict=False)
    return known.to_physical().fill_null(int(Verdict.UNTESTABLE)).to_numpy()


@dataclass(frozen=True)
class Evidence:
    """What each row shows of the candidate. Every field is a mask of rows."""

    blocked: Array  # by a doubt
    # The sign test, unless `compare` chose the mean.
    wins: Array
    loses: Array
    wins_count: Array  # it wins, and that is enough to be better
    # The interval of the mean difference against zero, unless `compare` chose the wins.
    mean_better: Array
    mean_worse: Array
    no_interval: Array
    # The one of those two that `compare` did not choose, where it is significantly against the candidate.
    unchosen_loses: Array
    unchosen_mean_worse: Array
    # The same interval, against the margin.
    has_margin: Array
    within_margin: Array
    hides_a_loss: Array  # tie_tolerance does, and enough to matter
    beyond_margin: Array
    margin_unjudged: Array  # there is no interval of the margin's kind

    @classmethod
    def of(cls, numbers: Numbers, terms: Terms, raised: RowDoubts, alpha: float) -> Self:
        higher, limits = terms.higher, terms.limits

        def gains(interval: str) -> tuple[Array, Array]:
            """The least and the most that the candidate may gain. A loss is negative."""
            low, high = numbers[f"{interval}_low"], numbers[f"{interval}_high"]
            return np.where(higher, low, -high), np.where(higher, high, -low)

        (least, most), (least_share, most_share) = gains("difference"), gains("relative")
        significant = (numbers["p_adjusted"] <= alpha) & ~raised[doubts.UNEVEN_REPLICATES]
        wins = significant & (numbers["n_better"] > numbers["n_worse"])
        loses = significant & (numbers["n_better"] < numbers["n_worse"])
        on_counts, on_mean = terms.compares("both", "wins"), ~terms.compares("wins")
        # The estimate's side matters where there is no interval to confirm with, and in older rows.
        mean_against = np.where(higher, numbers["difference"] < 0, numbers["difference"] > 0)
        mean_objects = mean_against | raised[doubts.MEAN_UNCONFIRMED] | raised[doubts.MORE_INFINITIES]
        harmful_end = np.where(limits.relative, least_share, least)
        hidden = _hidden_by_tolerance(numbers, terms)
        with np.errstate(all="ignore"):
            true_end = harmful_end - np.where(limits.relative, hidden / np.abs(numbers["mean_a"]), hidden)
        within_margin = true_end > -limits.size
        # A control whose mean may be zero gives no relative interval, yet a loss can still be far too large.
        by_share = limits.relative & ~np.isnan(most_share)
        return cls(
            blocked=raised.any(Weight.BLOCKING),
            wins=wins & on_counts,
            loses=loses & on_counts,
            wins_count=wins & on_counts & ~(on_mean & mean_objects),
            mean_better=(least > 0) & on_mean,
            mean_worse=(most < 0) & on_mean,
            unchosen_loses=loses & ~on_counts,
            unchosen_mean_worse=(most < 0) & ~on_mean,
            no_interval=np.isnan(most),
            has_margin=limits.given,
            within_margin=within_margin,
            hides_a_loss=(hidden > (most - least) / 2) | ((harmful_end > -limits.size) & ~within_margin),
            beyond_margin=np.where(
                by_share, most_share < -limits.size, most < -limits.amount(numbers["mean_a"])
            ),
            margin_unjudged=limits.given & np.isnan(harmful_end),
        )

    @property
    def shows_a_loss(self) -> Array:
        found: Array = self.loses | self.mean_worse
        return found

    @property
    def may_be_better(self) -> Array:
        """Nothing shows a loss, and any margin is cleared."""
        found: Array = ~self.shows_a_loss & (self.within_margin | ~self.has_margin)
        return found

    @property
    def any_loss_counts(self) -> Array:
        """There is no margin, or no mean to hold against it."""
        found: Array = ~self.has_margin | self.no_interval
        return found


def _hidden_by_tolerance(numbers: Numbers, terms: Terms) -> Array:
    """The loss in the mean that `difference` leaves out, because it came in steps within tie_tolerance.

    One tolerance serves all metrics, so one that suits milliseconds could make every rating a tie.
    """
    if not terms.options.tie_tolerance:
        return np.zeros(len(terms.higher))
    left_out = numbers["mean_b"] - numbers["mean_a"] - numbers["difference"]
    loss: Array = np.fmax(np.where(terms.higher, -left_out, left_out), 0.0)
    return loss


class Rule(NamedTuple):
    verdict: Verdict
    sentence: str
    holds: Callable[[Evidence], Array | bool]


# A row gets the first rule that holds.
RULES = (
    Rule(Verdict.UNTESTABLE, "It cannot be judged", lambda row: row.blocked),
    Rule(
        Verdict.BETTER,
        "It wins more blocks than it loses, and its mean is better",
        lambda row: row.may_be_better & row.wins_count & row.mean_better,
    ),
    Rule(Verdict.BETTER, "It wins more blocks than it loses", lambda row: row.may_be_better & row.wins_count),
    Rule(Verdict.BETTER, "Its mean is better", lambda row: row.may_be_better & row.mean_better),
    Rule(
        Verdict.NO_WORSE,
        "It loses a little, but its mean is within the margin",
        lambda row: row.within_margin & row.shows_a_loss,
    ),
    Rule(Verdict.NO_WORSE, "Its mean is within the margin", lambda row: row.within_margin),
    Rule(Verdict.WORSE, "Its mean is worse by more than the margin", lambda row: row.beyond_margin),
    Rule(
        Verdict.MIXED,
        "It wins more blocks than it loses, but its mean is worse",
        lambda row: row.wins & row.mean_worse,
    ),
    Rule(
        Verdict.MIXED,
        "Its mean is better, but it loses more blocks than it wins",
        lambda row: row.loses & row.mean_better,
    ),
    Rule(
        Verdict.WORSE,
        "It loses more blocks than it wins, and its mean is worse",
        lambda row: row.any_loss_counts & row.loses & row.mean_worse,
    ),
    Rule(Verdict.WORSE, "It loses more blocks than it wins", lambda row: row.any_loss_counts & row.loses),
    Rule(Verdict.WORSE, "Its mean is worse", lambda row: row.any_loss_counts & row.mean_worse),
    Rule(
        Verdict.MIXED,
        "Its mean shows no difference, but it loses more blocks than it wins",
        lambda row: row.unchosen_loses & ~row.has_margin,
    ),
    Rule(
        Verdict.MIXED,
        "Its wins and losses show no difference, but its mean is worse",
        lambda row: row.unchosen_mean_worse & ~row.has_margin,
    ),
    Rule(
        Verdict.INCONCLUSIVE,
        "The margin cannot be cleared, because there is no interval to hold against it",
        lambda row: row.margin_unjudged,
    ),
    Rule(
        Verdict.INCONCLUSIVE,
        "It does worse, but it is not yet clear whether by more than the margin",
        lambda row: row.shows_a_loss,
    ),
    Rule(Verdict.INCONCLUSIVE, "A loss beyond the margin is not yet ruled out", lambda row: row.has_margin),
    Rule(
        Verdict.INCONCLUSIVE,
        "It wins more blocks than it loses, but its losses may outweigh the wins",
        lambda row: row.wins,
    ),
    Rule(Verdict.INCONCLUSIVE, "No difference shows, which does not rule out harm", lambda row: True),
)


@dataclass(frozen=True)
class Judgement:
    """The verdicts on some rows, with what they rest on."""

    evidence: Evidence
    doubts: RowDoubts
    terms: Terms
    rule: Array  # indices in `RULES`

    @property
    def verdict(self) -> Array:
        found: Array = np.array([rule.verdict for rule in RULES], np.int8)[self.rule]
        return found

    def columns(self) -> dict[str, pl.Series]:
        """The columns of `effects` that say it in words."""
        combination, sets = self.doubts.combinations
        shape = len(RULES), len(sets), 2
        case, cases = keys.encode(
            pl.Series(np.ravel_multi_index((self.rule, combination, self.terms.higher), shape))
        )
        reasons = [
            _reason(RULES[rule], sets[own], bool(higher))
            for rule, own, higher in zip(*np.unravel_index(cases.to_numpy(), shape), strict=True)
        ]
        return {
            "better": coded(("lower", "higher"), self.terms.higher),
            "verdict": coded(VERDICTS, self.verdict),
            "reason": coded(reasons, case),
            "doubt_codes": self.doubts.codes(),
        }


def judge(numbers: Numbers, terms: Terms, raised: RowDoubts) -> Judgement:
    evidence = Evidence.of(numbers, terms, raised, terms.options.alpha)
    overruled = (evidence.wins_count & evidence.unchosen_mean_worse) | (
        evidence.mean_better & evidence.unchosen_loses
    )
    found = {doubts.HIDDEN_LOSS: evidence.hides_a_loss, doubts.OVERRULED: overruled}
    return _by_rules(evidence, terms, raised.replacing(found))


def surely_worse(numbers: Numbers, terms: Terms, raised: RowDoubts, alpha: float) -> Array:
    """Which rows are still worse at a stricter `alpha`, to which `numbers` and `raised` must belong.

    Losing more blocks is enough for the verdict, but stopping a candidate needs the mean to confirm it.
    """
    evidence = Evidence.of(numbers, terms, raised, alpha)
    confirmed = replace(evidence, loses=evidence.loses & ~raised[doubts.MEAN_UNCONFIRMED])
    found: Array = _by_rules(confirmed, terms, raised).verdict == Verdict.WORSE
    return found


def _by_rules(evidence: Evidence, terms: Terms, raised: RowDoubts) -> Judgement:
    return Judgement(evidence, raised, terms, first_that_holds([rule.holds(evidence) for rule in RULES]))


def first_that_holds(conditions: list[Array | bool]) -> Array:
    """For each row, the place of the first of these masks that has it. The last must have every row."""
    return np.select(np.broadcast_arrays(*conditions), np.arange(len(conditions), dtype=np.int8))


def _reason(rule: Rule, raised: list[doubts.Doubt], higher: bool) -> str:
    joint = ": " if rule.verdict is Verdict.UNTESTABLE else "; "
    notes = joint + doubts.sentences(raised) if raised else ""
    return f"{rule.sentence}{notes} ({'higher' if higher else 'lower'} is better)."
