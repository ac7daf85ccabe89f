"""Judging stored rows again: under a check's terms, or after a doubt that came up later."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import TypeVar

import numpy as np
import polars as pl

from friedman_ops.errors import OptionError
from friedman_ops.judging import decisions, doubts, pair_verdicts
from friedman_ops.judging.doubts import Warned
from friedman_ops.judging.question import Question
from friedman_ops.judging.row_doubts import RowDoubts
from friedman_ops.judging.terms import Terms
from friedman_ops.judging.verdicts import Verdict, judge, numbers_of, verdicts_of
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables import schemas
from friedman_ops.tables.frames import frame
from friedman_ops.tables.info import Entry
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables
from friedman_ops.tables.selecting import same_value

_CLOCK_SLACK = timedelta(days=1)  # a local time, taken as UTC, may lie some hours ahead

_Result = TypeVar("_Result", bound=ResultTables)


def rejudge(
    result: ResultTables, tests: pl.DataFrame, entry: Entry, question: Question
) -> tuple[pl.DataFrame, decisions.Judged]:
    """One keyed row of `effects` for each of these keyed tests, with the candidate as b.

    The tests are of one entry, and hold every metric of their groups, because a decision rests on them all.
    """
    keys, candidate, control = Keys(result.info), question.candidate, _control(result, entry, question)
    terms = Terms.of_rows(question.options_of(entry), tests)
    asked = tests["metric"].is_in(list(question.require)).to_numpy()
    stored = _of_pair(keys.keyed(result.effects, "effects"), tests, keys, candidate, control)
    turned = stored["treatment_a"].eq_missing(candidate).to_numpy()
    if (asked & turned & terms.limits.relative).any():
        raise OptionError(
            f"A margin in percent is a share of the control's mean. Evaluate again with control={control!r}."
        )
    numbers = _turned(numbers_of(stored), turned, terms)
    numbers["margin"] = terms.limits.amount(numbers["mean_a"])
    judgement = judge(numbers, terms, _doubts(stored, tests, turned, entry, question))
    names: dict[str, pl.Series | str] = {
        "treatment_a": control,
        "treatment_b": candidate,
        "judged_on": stored["judged_on"],
    }
    test_keys = tests.select(*keys.names, "metric").get_columns()
    table = frame(schemas.EFFECTS, test_keys, numbers | judgement.columns() | names)

    if (absent := stored["verdict"].is_null()).any():
        pairs = _of_pair(keys.keyed(result.pairs), tests, keys, candidate, control)
        if (asked & terms.limits.given & (absent & pairs["method"].is_not_null()).to_numpy()).any():
            raise OptionError(
                "A margin is judged on the effects table, and this result has none for these treatments. "
                f"Evaluate again, with control={control!r} or effects=True."
            )
        on_ranks = pair_verdicts.judge(
            tests,
            pairs,
            candidate,
            control,
            judgement,
            question.must_win(entry),
            question.allow_uneven_missing,
        )
        table = table.with_columns(column.zip_with(absent, table[column.name]) for column in on_ranks)

    candidates, verdict = keys.numbered(tests), verdicts_of(table)
    raised, stops = RowDoubts.of_codes(table["doubt_codes"]), _still_stops(stored, verdict, candidates)
    judged = decisions.Judged(verdict, judgement.evidence, raised, terms, numbers["n_blocks"], stops)
    # The decision is about replacing the stored control, so a pair that was turned round has none.
    has_decision = stored["decision"].is_not_null() & pl.Series(~turned)
    return table.with_columns(
        decision=pl.when(has_decision).then(decisions.decide(candidates, judged))
    ), judged


def _still_stops(stored: pl.DataFrame, verdict: Array, candidates: Array) -> Array:
    """The rows that are surely worse.

    The stricter intervals behind `stop` are not stored. So a decision is never newly `stop`, and it stays so
    only while every metric that was worse still is.
    """
    was_worse, is_worse = verdicts_of(stored) == Verdict.WORSE, verdict == Verdict.WORSE
    relieved = np.bincount(candidates, was_worse & ~is_worse)[candidates] > 0
    stops: Array = stored["decision"].eq_missing("stop").to_numpy() & was_worse & ~relieved
    return stops


def _control(result: ResultTables, entry: Entry, question: Question) -> str:
    control = question.control or entry.options.control
    if control is None:
        raise OptionError("Give control: the result was evaluated without one.")
    known = result.treatments["treatment"].unique()
    if control not in known:  # a numeric control is stored as it was given, such as 0 for 0.0
        control = next(iter(same_value(control, known)), control)
    if control == question.candidate:
        raise OptionError(f"candidate and control are both {control!r}.")
    return control


def _of_pair(table: pl.DataFrame, tests: pl.DataFrame, keys: Keys, one: str, other: str) -> pl.DataFrame:
    """For each test, the table's row about these two treatments in either order, or else a row of nulls."""
    table = table.filter(pl.col("treatment_a").is_in([one, other]), pl.col("treatment_b").is_in([one, other]))
    test = keys.test_of(table, tests)
    row = np.full(tests.height, np.nan)
    row[test[test >= 0]] = np.flatnonzero(test >= 0)
    return table.select(pl.all().gather(pl.Series(row, nan_to_null=True).cast(pl.UInt32)))


def _turned(numbers: dict[str, Array], turned: Array, terms: Terms) -> dict[str, Array]:
    """With a and b exchanged in the rows of `turned`. Fieller's interval cannot be turned."""

    def end(opposite: str) -> Array:
        """An interval of geometric means is one of their ratio, so it turns by the reciprocal."""
        by_ratio = numbers["mean_b"] * (1 / (1 + numbers[f"relative_{opposite}"]) - 1)
        return np.where(terms.compares("geomean"), by_ratio, -numbers[f"difference_{opposite}"])

    with np.errstate(all="ignore"):
        share, low, high = -numbers["difference"] / np.abs(numbers["mean_b"]), end("high"), end("low")
    opposite: dict[str, Array | float] = {
        "n_better": numbers["n_worse"],
        "n_worse": numbers["n_better"],
        "mean_a": numbers["mean_b"],
        "mean_b": numbers["mean_a"],
        "difference": -numbers["difference"],
        "difference_low": low,
        "difference_high": high,
        "relative_difference": np.where(np.isfinite(share), share, np.nan),
        "relative_low": np.nan,
        "relative_high": np.nan,
    }
    return numbers | {name: np.where(turned, value, numbers[name]) for name, value in opposite.items()}


def _doubts(
    stored: pl.DataFrame, tests: pl.DataFrame, turned: Array, entry: Entry, question: Question
) -> RowDoubts:
    raised = RowDoubts.of_codes(stored["doubt_codes"])
    more, fewer = raised[doubts.MORE_INFINITIES], raised[doubts.FEWER_INFINITIES]
    raised = raised.replacing(
        {
            doubts.MORE_INFINITIES: np.where(turned, fewer, more),
            doubts.FEWER_INFINITIES: np.where(turned, more, fewer),
            doubts.UNEVEN_MISSING: raised[doubts.UNEVEN_MISSING] & (not question.allow_uneven_missing),
            doubts.ASSUMED_RANDOM_GAPS: raised[doubts.ASSUMED_RANDOM_GAPS]
            & ~turned
            & (not question.allow_uneven_missing),
        }
    )
    raised = raised.adding({doubt: doubt.warned_in(tests) for doubt in doubts.ABOUT_EVERY_PAIR})
    if question.max_age is None:
        return raised
    age = timedelta.max if entry.newest_data is None else datetime.now(UTC) - entry.newest_data
    return raised.adding({doubts.STALE: age > question.max_age, doubts.FUTURE_DATA: age < -_CLOCK_SLACK})


def distrust(result: _Result, warning: Warned, key: Mapping[str, str | None] | None = None) -> _Result:
    """Add a warning that only a warehouse can find. A blocking one makes the verdicts untestable.

    `key` is that of the settings entry which it concerns; by default it concerns every group.
    """
    keys, concerned = Keys(result.info), replace(result.info.scopes()[0], key=key or {})
    tests, effects = keys.keyed(result.tests), keys.keyed(result.effects, "effects")
    warnings = pl.when(keys.rows_of(concerned, tests)).then(warning.added_to(pl.col("warnings")))
    result = replace(result, tests=keys.named(tests.with_columns(warnings=warnings.otherwise("warnings"))))
    if warning.doubt.weight is not doubts.Weight.BLOCKING or effects.is_empty():
        return result
    # No entry's own terms, such as its margin, bear on a row that is blocked.
    terms = replace(
        Terms.of_rows(result.info.options, effects), higher=(effects["better"] == "higher").to_numpy()
    )
    raised = RowDoubts.of_codes(effects["doubt_codes"]).adding({warning.doubt: True})
    blocked: dict[str, pl.Series | pl.Expr] = {
        **judge(numbers_of(effects), terms, raised).columns(),
        "decision": pl.when(pl.col("decision").is_not_null()).then(pl.lit(decisions.DISTRUSTED.decision)),
    }
    hit = keys.rows_of(concerned, effects)
    changes = {name: pl.when(hit).then(new).otherwise(name) for name, new in blocked.items()}
    return replace(result, effects=keys.named(effects.with_columns(**changes), "effects"))
