"""From the numbers of `effects` to verdicts, reasons and decisions.

It needs nothing but the table, so that a check can judge a stored result again with another margin.
"""

from collections.abc import Mapping
from dataclasses import replace
from enum import IntFlag, auto
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from friedman_ops.options import margins
from friedman_ops.ranking import keys
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.frames import coded
from friedman_ops.tables.result_tables import ResultTables

_Result = TypeVar("_Result", bound=ResultTables)

VERDICTS = ("better", "no_worse", "worse", "mixed", "inconclusive", "untestable")
BETTER, NO_WORSE, WORSE, MIXED, INCONCLUSIVE, UNTESTABLE = range(6)
DECISIONS = ("stop", "investigate", "ship", "continue")


class Caveat(IntFlag):
    """What the numbers of a row do not show."""

    NO_BLOCKS = auto()
    TOO_FEW_BLOCKS = auto()
    UNEVEN_MISSING = auto()
    UNEVEN_AGGREGATE = auto()
    MOVING_WINDOW = auto()
    REPLACED_RESULT = auto()
    EFFECTS_LOST = auto()
    STALE = auto()
    BIASED_COUNTS = auto()
    MORE_INFINITIES = auto()
    FEWER_INFINITIES = auto()


FATAL = Caveat.BIASED_COUNTS - 1  # those listed before it make a row untestable

# A stored row has its caveats only in its reason, so these words are part of the stored format.
_PHRASES = {
    Caveat.NO_BLOCKS: "no usable block holds both treatments",
    Caveat.TOO_FEW_BLOCKS: "there are too few blocks to show even a total defeat",
    Caveat.UNEVEN_MISSING: "one treatment is missing more often than the other",
    Caveat.UNEVEN_AGGREGATE: "one treatment has more rows in a block, which biases this aggregate",
    Caveat.MOVING_WINDOW: "the start of the time window moves, which voids planned_blocks",
    Caveat.REPLACED_RESULT: "this result replaced that of another task in the same run",
    Caveat.EFFECTS_LOST: "the warehouse lacks a part of this result",
    Caveat.STALE: "the newest data is older than max_age",
    Caveat.BIASED_COUNTS: "the counts are set aside, because one treatment has more rows in a block",
    Caveat.MORE_INFINITIES: "it has more harmful infinite values",
    Caveat.FEWER_INFINITIES: "it has fewer harmful infinite values",
}
WARNINGS = {
    "moving_window": Caveat.MOVING_WINDOW,
    "replaced_result": Caveat.REPLACED_RESULT,
    "effects_lost": Caveat.EFFECTS_LOST,
}

# In the order in which `judge` tries them.
_FINDINGS = [
    (UNTESTABLE, "It cannot be judged"),
    (BETTER, "It wins more blocks than it loses, and its mean is better"),
    (BETTER, "It wins more blocks than it loses"),
    (BETTER, "Its mean is better"),
    (NO_WORSE, "It loses a little, but its mean is within the margin"),
    (NO_WORSE, "Its mean is within the margin"),
    (WORSE, "Its mean is worse by more than the margin"),
    (MIXED, "It wins more blocks than it loses, but its mean is worse"),
    (MIXED, "Its mean is better, but it loses more blocks than it wins"),
    (WORSE, "It loses more blocks than it wins, and its mean is worse"),
    (WORSE, "It loses more blocks than it wins"),
    (WORSE, "Its mean is worse"),
    (INCONCLUSIVE, "The margin cannot be cleared, because there is no interval to hold against it"),
    (INCONCLUSIVE, "It does worse, but it is not yet clear whether by more than the margin"),
    (INCONCLUSIVE, "A loss beyond the margin is not yet ruled out"),
    (INCONCLUSIVE, "It wins more blocks than it loses, but its losses may outweigh the wins"),
    (INCONCLUSIVE, "No difference shows, which does not rule out harm"),
]
_VERDICT_OF = np.array([verdict for verdict, _ in _FINDINGS])


class Limits(NamedTuple):
    """For each row, the size of its margin or NaN, and whether that is a share of the control's mean."""

    size: Array
    relative: Array

    @classmethod
    def of(cls, per_metric: list[margins.Margin | None], metric: Array) -> "Limits":
        size = np.array([margin.size if margin else np.nan for margin in per_metric])
        return cls(
            size[metric], np.array([bool(margin and margin.relative) for margin in per_metric])[metric]
        )

    def amount(self, mean_a: Array) -> Array:
        return np.where(self.relative, self.size * np.abs(mean_a), self.size)


def judge(numbers: Mapping[str, Array], higher: Array, limits: Limits, caveats: Array, alpha: float) -> Array:
    """Each row's index in `_FINDINGS`. `numbers` are columns of `effects`, with NaN for null."""

    def gains(name: str) -> tuple[Array, Array]:
        low, high = numbers[f"{name}_low"], numbers[f"{name}_high"]
        return np.where(higher, low, -high), np.where(higher, high, -low)

    least, most = gains("difference")
    counted = (numbers["p_adjusted"] <= alpha) & (caveats & Caveat.BIASED_COUNTS == 0)
    wins, loses = (
        counted & (numbers["n_better"] > numbers["n_worse"]),
        counted & (numbers["n_better"] < numbers["n_worse"]),
    )
    gains_mean, loses_mean = least > 0, most < 0
    # Often a little faster and sometimes very slow must not ship before the interval can object.
    against = np.where(higher, numbers["difference"] < 0, numbers["difference"] > 0)
    convincing = wins & ~against & (caveats & Caveat.MORE_INFINITIES == 0)

    free, least_share, most_share = np.isnan(limits.size), *gains("relative")
    harmful_end = np.where(limits.relative, least_share, least)
    clear = harmful_end > -limits.size
    # A control whose mean may be zero gives no relative interval, yet a loss can still be far too large.
    by_share = limits.relative & ~np.isnan(most_share)
    beyond = np.where(by_share, most_share < -limits.size, most < -limits.amount(numbers["mean_a"]))
    may_win, may_lose = (free | clear) & ~loses & ~loses_mean, free | np.isnan(most)
    cases = [
        caveats & FATAL != 0,
        may_win & convincing & gains_mean,
        may_win & convincing,
        may_win & gains_mean,
        clear & (loses | loses_mean),
        clear,
        beyond,
        wins & loses_mean,
        loses & gains_mean,
        may_lose & loses & loses_mean,
        may_lose & loses,
        may_lose & loses_mean,
        ~free & np.isnan(harmful_end),
        loses | loses_mean,
        ~free,
        wins,
    ]
    return np.select(cases, list(range(len(cases))), len(cases))


def verdict_of(finding: Array) -> Array:
    verdict: Array = _VERDICT_OF[finding]
    return verdict


def in_words(finding: Array, higher: Array, caveats: Array) -> dict[str, pl.Series]:
    """The columns `verdict` and `reason`."""
    case, cases = keys.encode(pl.Series((caveats * len(_FINDINGS) + finding) * 2 + higher))
    return {"verdict": coded(VERDICTS, verdict_of(finding)), "reason": coded(list(map(_reason, cases)), case)}


def _reason(case: int) -> str:
    caveats, finding = divmod(case // 2, len(_FINDINGS))
    verdict, sentence = _FINDINGS[finding]
    notes = "; ".join(phrase for caveat, phrase in _PHRASES.items() if caveats & caveat)
    joint = (": " if verdict == UNTESTABLE else "; ") if notes else ""
    return f"{sentence}{joint}{notes} ({'higher' if case % 2 else 'lower'} is better)."


def caveats_in(reasons: pl.Series) -> Array:
    case, distinct = keys.encode(reasons.alias(""))
    found = [sum(caveat for caveat, phrase in _PHRASES.items() if phrase in text) for text in distinct]
    caveats: Array = np.array(found, np.int64)[case]
    return caveats


def only_too_few(caveats: Array) -> Array:
    """Untestable rows that more blocks will cure."""
    cured: Array = caveats & FATAL == Caveat.TOO_FEW_BLOCKS
    return cured


def harmless(verdict: Array, has_margin: Array) -> Array:
    """Which rows pass "not_worse"."""
    passes: Array = (verdict == BETTER) | (verdict == NO_WORSE) | ((verdict == INCONCLUSIVE) & ~has_margin)
    return passes


def decide(candidate: Array, verdict: Array, caveats: Array, surely_worse: Array, ready: Array) -> Array:
    """Each row's index in `DECISIONS`. Rows with the same `candidate` number are one candidate's metrics."""

    def anywhere(rows: Array) -> Array:
        found: Array = np.bincount(candidate, rows)[candidate] > 0
        return found

    suspect = (verdict == WORSE) | (verdict == MIXED) | ((verdict == UNTESTABLE) & ~only_too_few(caveats))
    return np.select([anywhere(surely_worse), anywhere(suspect), ~anywhere(~ready)], [0, 1, 2], 3)


def distrust(result: _Result, warning: str, key: Mapping[str, str | None] | None = None) -> _Result:
    """Add a warning that only a warehouse can find. Those in `WARNINGS` make the verdicts untestable.

    `key` is that of the settings entry which it concerns; by default it concerns every group.
    """
    code, by = warning.partition(":")[0], result.info.columns.by
    entry = replace(result.info.scopes()[0], key=key or {})
    # A result that was read from a warehouse may have such a line already.
    others = pl.col("warnings").str.replace_all(rf"(^|\n){code}: [^\n]*", "").str.strip_chars("\n")
    lines = pl.concat_str(
        [pl.when(others != "").then(others), pl.lit(warning)], separator="\n", ignore_nulls=True
    )
    tests = result.tests.with_columns(
        warnings=pl.when(entry.rows(result.tests)).then(lines).otherwise("warnings")
    )
    if code not in WARNINGS:
        return replace(result, tests=tests)
    effects = result.effects
    hit = entry.rows(
        pl.DataFrame([effects.to_series(i).alias(name) for i, name in enumerate([*by, "metric"])])
    )
    caveats = caveats_in(effects["reason"]) | WARNINGS[code]
    words = in_words(np.zeros(effects.height, np.int64), (effects["better"] == "higher").to_numpy(), caveats)
    changes: dict[str, pl.Series | pl.Expr] = {
        **words,
        "decision": pl.when(pl.col("decision").is_not_null()).then(pl.lit("investigate")),
    }
    changed = {name: pl.when(hit).then(new).otherwise(name) for name, new in changes.items()}
    return replace(result, tests=tests, effects=effects.with_columns(**changed))
