"""What a stored result says of one treatment against the control. In doubt, it says so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from friedman_ops.errors import OptionError
from friedman_ops.options.analysis import label
from friedman_ops.result import Result

BETTER, WORSE, NO_DIFFERENCE, UNDECIDED = "better", "worse", "no_difference", "undecided"
_LISTED = 10


@dataclass(frozen=True)
class Question:
    candidate: str
    control: str
    sought: str  # BETTER or WORSE: the finding that the test must have been able to make
    where: Mapping[str, Any]  # by column, or "metric" -> one value or several
    allow_uneven_missing: bool = False


@dataclass(frozen=True)
class Verdicts:
    """One row for each chosen row of `tests`."""

    keys: pl.DataFrame
    findings: pl.DataFrame  # verdict, doubt, p_adjusted

    def count(self, verdict: str) -> int:
        return int((self.findings["verdict"] == verdict).sum())

    def describe(self, *verdicts: str) -> str:
        """The first few tests with one of these verdicts, a line each."""
        rows = self.findings["verdict"].is_in(verdicts).arg_true()
        lines = []
        for row in rows.head(_LISTED):
            verdict, doubt, p = self.findings.row(row)
            group = ", ".join(f"{name}={value}" for name, value in self.keys.row(row, named=True).items())
            finding = doubt or f"{verdict.replace('_', ' ')} (adjusted p = {p:.3g})"
            lines.append(f"\n  {group}: {finding}")
        return "".join(lines) + (f"\n  and {len(rows) - _LISTED:,} more" if len(rows) > _LISTED else "")


def judge(result: Result, question: Question) -> Verdicts:
    run = result.info
    if run.options.posthoc is None:
        raise OptionError("The result has no pairs to judge by: it was evaluated with posthoc=None.")
    if question.candidate == question.control:
        raise OptionError(f"candidate and control are both {question.control!r}.")
    known = result.treatments["treatment"].unique().sort()
    for role, name in (("candidate", question.candidate), ("control", question.control)):
        if name not in known:
            raise OptionError(f"{role}={name!r} is not among the treatments {known.head(_LISTED).to_list()}.")
    names = [*run.columns.by, "metric"]
    tests = _chosen(result.tests, names, question.where)
    # +1 where a higher rank of the pair's b speaks for the candidate.
    orientation = pl.when(pl.col("treatment_b") == question.candidate).then(1).otherwise(-1)
    higher = [metric for metric in run.columns.metrics if run.options.better_for(metric) == "higher"]
    sign = orientation * pl.when(pl.col("metric").is_in(higher)).then(1).otherwise(-1)
    gain, doubt = sign * pl.col("mean_rank_difference"), _doubt(question, run.options.alternative, sign)
    verdict = (
        pl.when(doubt.is_not_null())
        .then(pl.lit(UNDECIDED))
        .when(~pl.col("significant"))
        .then(pl.lit(NO_DIFFERENCE))
        .when(gain > 0)
        .then(pl.lit(BETTER))
        .otherwise(pl.lit(WORSE))
    )
    joined = _with_pair(tests, result.pairs, names, question)
    findings = joined.select(verdict.alias("verdict"), doubt.alias("doubt"), "p_adjusted")
    return Verdicts(pl.DataFrame([tests.get_column(name) for name in names]), findings)


def _doubt(question: Question, alternative: str, sign: pl.Expr) -> pl.Expr:
    """The first reason why a row cannot answer the question, or null."""

    def caution(code: str) -> pl.Expr:
        return pl.col("warnings").str.extract(f"(?m)^({code}: .*)$")

    def unless(holds: pl.Expr, reason: str) -> pl.Expr:
        return pl.when(~holds.fill_null(False)).then(pl.lit(reason))

    significant, status = pl.col("significant"), pl.col("status")
    reasons = [
        pl.when(~status.is_in(["ok", "all_tied"])).then("cannot be tested: " + status),
        unless(significant.is_not_null(), f"{question.candidate} was not compared with {question.control}"),
        caution("moving_window"),
        caution("too_few_blocks"),
        pl.when(significant).then(caution("direction_conflict")),
        unless(
            ~significant | (pl.col("mean_rank_difference") != 0), "significant, but in no clear direction"
        ),
    ]
    if alternative != "two-sided":
        visible = sign * (1 if alternative == "greater" else -1)
        blind = f"the one-sided test (alternative={alternative!r}) cannot show that it is {question.sought}"
        reasons.append(unless(visible == (1 if question.sought == BETTER else -1), blind))
    if not question.allow_uneven_missing:
        reasons.append(caution("uneven_missing") + " To accept that, set allow_uneven_missing.")
    return pl.coalesce(reasons)


def _chosen(tests: pl.DataFrame, names: Sequence[str], where: Mapping[str, Any]) -> pl.DataFrame:
    """Values are compared as text, as templates give them. Each must match, or a typo would go unchecked."""
    if unknown := [name for name in where if name not in names]:
        raise OptionError(f"groups names {unknown[0]!r}, but the result is grouped by {list(names[:-1])}.")
    wanted = {name: _texts(name, values) for name, values in where.items()}
    chosen = tests
    for name, texts in wanted.items():
        chosen = chosen.filter(chosen.get_column(name).cast(pl.String).is_in(texts, nulls_equal=True))
    for name, texts in wanted.items():
        everywhere, left = (frame.get_column(name).cast(pl.String).unique() for frame in (tests, chosen))
        if absent := [text for text in texts if text not in everywhere]:
            some = everywhere.sort().head(_LISTED).to_list()
            raise OptionError(
                f"The result has no test with {name}={absent[0]!r}. It has, for example, {some}."
            )
        if chosen.height and (absent := [text for text in texts if text not in left]):
            raise OptionError(f"No test with {name}={absent[0]!r} also matches the rest of {dict(where)}.")
    if chosen.is_empty():
        raise OptionError(f"The result has no test that matches all of {dict(where)}.")
    return chosen


def _texts(name: str, values: Any) -> list[str | None]:
    listed = values if isinstance(values, list | tuple | set) else [values]
    if not listed:
        raise OptionError(f"The list of values for {name!r} is empty, which would leave nothing to check.")
    return [None if value is None else label(value) for value in listed]


def _with_pair(
    tests: pl.DataFrame, pairs: pl.DataFrame, names: Sequence[str], question: Question
) -> pl.DataFrame:
    """Each test beside the pair in question, in either order; nulls where it has none."""
    # Numbered, since a by column may be called anything, such as '*'.
    keys = [f"key_{position}" for position in range(len(names))]

    def keyed(frame: pl.DataFrame, *others: str) -> pl.DataFrame:
        return frame.select(
            *(frame.get_column(name).alias(key) for name, key in zip(names, keys, strict=True)), *others
        )

    both = [question.candidate, question.control]
    pair = pairs.filter(pl.col("treatment_a").is_in(both), pl.col("treatment_b").is_in(both))
    return keyed(tests, "metric", "status", "warnings").join(
        keyed(pair, "treatment_b", "mean_rank_difference", "p_adjusted", "significant"),
        on=keys,
        how="left",
        nulls_equal=True,
        maintain_order="left",
    )
