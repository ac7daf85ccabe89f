"""The one gate, for Python, the command line and Airflow: does a result clear a candidate?"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, get_args

import numpy as np
import polars as pl

from friedman_ops.errors import OptionError, warn
from friedman_ops.judging import verdicts
from friedman_ops.judging.pair_verdicts import judge_on_pairs
from friedman_ops.judging.verdicts import Caveat, Limits
from friedman_ops.options import Names, checks, margins
from friedman_ops.options.analysis import warn_of_misspelling
from friedman_ops.options.margins import Margins
from friedman_ops.ranking import keys, labels
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables import schemas
from friedman_ops.tables.frames import coded, frame
from friedman_ops.tables.info import Entry
from friedman_ops.tables.result_tables import ResultTables
from friedman_ops.tables.selecting import chosen_tests, known_treatment, row_among

Requirement = Literal["not_worse", "better"]
Outcome = Literal["pass", "fail", "inconclusive"]

_LISTED = 10
_NUMBERS = [item.name for item in schemas.EFFECTS if str(item.type) in ("double", "int64")]


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `result.check` found. It is true only if it passed, and prints as a few lines that say why.

    Attributes:
        outcome: "pass", "fail" (harm was shown) or "inconclusive" (what was required was not shown).
        candidate: The treatment that was judged.
        table: The rows of `effects` that were judged, turned so that b is the candidate.
        findings: For each row of `table`, what was required of it (`require`) and its `outcome`.
    """

    outcome: Outcome
    candidate: str
    table: pl.DataFrame
    findings: pl.DataFrame = field(kw_only=True)

    @property
    def passed(self) -> bool:
        return self.outcome == "pass"

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        table, outcomes = self.table, self.findings["outcome"]
        names = table.columns[: table.columns.index("metric") + 1]
        columns = [keys.plain(table.get_column(name)) for name in names]
        passed = (outcomes == "pass").to_numpy()
        lines = [f"{self.outcome}: {self.candidate} passes {passed.sum():,} of {len(passed):,} tests"]
        for row in np.argsort(passed, kind="stable")[:_LISTED].tolist():
            effect = table.row(row, named=True)
            lines.append(
                f"  {labels.describe(names, columns, row)}: {effect['verdict']} against "
                f"{effect['treatment_a']}, where {self.findings['require'][row]} is required. "
                f"{effect['reason']}{_figures(effect)}"
            )
        return "\n".join(lines) + (f"\n  and {len(passed) - _LISTED:,} more" if len(passed) > _LISTED else "")


def _figures(effect: Mapping[str, Any]) -> str:
    parts = []
    if effect["n_better"] is not None:
        parts.append("Blocks: {n_better:,} better, {n_worse:,} worse, {n_tied:,} tied.")
    if effect["difference_low"] is not None:
        parts.append("Difference: {difference:+.4g} ({difference_low:+.4g} to {difference_high:+.4g}).")
    if effect["margin"] is not None:
        parts.append("Margin: {margin:.4g}.")
    return "".join(f" {part}" for part in parts).format(**effect)


@dataclass(frozen=True)
class Question:
    candidate: str
    control: str | None  # None: that of each group
    require: Mapping[str, Requirement]  # for every metric
    margin: Margins
    allow_uneven_missing: bool
    max_age: timedelta | None

    def margins_of(self, entry: Entry, metrics: list[str]) -> list[margins.Margin | None]:
        """A mapping overrides the stored margins of the metrics that it names."""
        named = self.margin if isinstance(self.margin, Mapping) else () if self.margin is None else metrics
        return [
            margins.for_metric(self.margin if name in named else entry.options.margin, name)
            for name in metrics
        ]


def check(
    result: ResultTables,
    candidate: object,
    control: object,
    require: Requirement | Mapping[str, Requirement],
    margin: Margins,
    groups: Mapping[str, Any] | None,
    metrics: Names | None,
    allow_uneven_missing: bool,
    max_age: timedelta | str | None,
) -> Check:
    info, all_metrics = result.info, result.tests["metric"].unique().sort().to_list()
    checks.flag("allow_uneven_missing", allow_uneven_missing)
    if info.options.posthoc is None and result.effects.is_empty():
        raise OptionError("The result has no pairs to judge by: it was evaluated with posthoc=None.")
    question = Question(
        known_treatment("candidate", candidate, result.treatments),
        None if control is None else known_treatment("control", control, result.treatments),
        _requirements(require, all_metrics),
        margins.checked(margin),
        allow_uneven_missing,
        None if max_age is None else checks.duration("max_age", max_age),
    )
    if isinstance(question.margin, Mapping):
        warn_of_misspelling("margin", question.margin, all_metrics)
    if max_age is not None and info.newest_data is None:
        raise OptionError(
            "max_age is judged on the time of the newest data, which this result does not have. "
            "Evaluate again with time_column."
        )
    tests = chosen_tests(result.tests, info, groups, metrics)
    judged = [_judge_entry(result, tests.filter(rows), entry, question) for entry, rows in info.split(tests)]
    table, has_margin = pl.concat([rows for rows, _ in judged]), np.concatenate([has for _, has in judged])
    if info.options.better is None:
        warn(
            "better was not given, so this check takes higher values to be better. "
            "Evaluate with better='higher' or better='lower' to say which you mean."
        )
    required = table["metric"].replace_strict(question.require, return_dtype=pl.String)
    verdict = table["verdict"].cast(pl.Enum(verdicts.VERDICTS)).to_physical().to_numpy()
    passes = np.where(
        (required == "better").to_numpy(), verdict == verdicts.BETTER, verdicts.harmless(verdict, has_margin)
    )
    fails = (verdict == verdicts.WORSE) | (verdict == verdicts.MIXED)
    findings = pl.DataFrame(
        {"require": required, "outcome": coded(get_args(Outcome), np.select([passes, fails], [0, 1], 2))}
    )
    outcome: Outcome = "fail" if fails.any() else "pass" if passes.all() else "inconclusive"
    return Check(outcome, question.candidate, table, findings=findings)


def _requirements(require: object, metrics: list[str]) -> dict[str, Requirement]:
    given: Mapping[str, Any] = require if isinstance(require, Mapping) else dict.fromkeys(metrics, require)
    for metric, requirement in given.items():
        if metric not in metrics:
            raise OptionError(f"require names {metric!r}, which is not among the metrics {metrics}.")
        checks.one_of("require", requirement, get_args(Requirement))
    return {metric: given.get(metric, "not_worse") for metric in metrics}


def _judge_entry(
    result: ResultTables, tests: pl.DataFrame, entry: Entry, question: Question
) -> tuple[pl.DataFrame, Array]:
    """One row of `effects` for each test, and whether it has a margin."""
    by, candidate, control = result.info.columns.by, question.candidate, _control(result, entry, question)
    metric, metrics = keys.encode(tests["metric"].alias(""))
    limits = Limits.of(question.margins_of(entry, metrics.to_list()), metric)
    higher = np.array([entry.options.better_for(name) == "higher" for name in metrics])[metric]
    effects = _of_pair(result.effects, tests, by, candidate, control)
    turned, found = (
        (effects["treatment_a"] == candidate).fill_null(False).to_numpy(),
        effects["reason"].is_not_null(),
    )
    if (turned & limits.relative).any():
        raise OptionError(
            f"A margin in percent is a share of the control's mean. Evaluate again with control={control!r}."
        )
    caveats = _caveats(effects, tests, turned, entry, question)
    numbers = _turned(effects, turned)
    numbers["margin"] = limits.amount(numbers["mean_a"])
    words = verdicts.in_words(
        verdicts.judge(numbers, higher, limits, caveats, entry.options.alpha), higher, caveats
    )
    if not found.all():
        pairs = _of_pair(result.pairs, tests, by, candidate, control)
        if (~np.isnan(limits.size) & (~found & pairs["method"].is_not_null()).to_numpy()).any():
            raise OptionError(
                "A margin is judged on the effects table, and this result has none for these treatments. "
                f"Evaluate again, with control={control!r} or effects=True."
            )
        seeks_better = np.array([question.require[name] == "better" for name in metrics])[metric]
        older = judge_on_pairs(
            tests,
            pairs,
            candidate,
            control,
            higher,
            seeks_better,
            caveats,
            entry.options,
            question.allow_uneven_missing,
        )
        words = {name: column.zip_with(found, older[name]) for name, column in words.items()}
        for name, column in (
            ("n_blocks", tests["n_blocks"]),
            ("p_value", pairs["p_value"]),
            ("p_adjusted", pairs["p_adjusted"]),
        ):
            numbers[name] = np.where(found.to_numpy(), numbers[name], column.cast(pl.Float64).to_numpy())
    # A decision rests on the stored verdicts, so it is left out where this check has changed one.
    decision = (
        effects["decision"] if words["verdict"].equals(effects["verdict"]) and not turned.any() else None
    )
    names = [*schemas.key_names("effects", by), "metric"]
    columns = {
        "treatment_a": control,
        "treatment_b": candidate,
        "better": coded(("lower", "higher"), higher),
        "decision": decision,
    }
    table = frame(
        schemas.EFFECTS,
        [tests.to_series(i).alias(name) for i, name in enumerate(names)],
        numbers | words | columns,
    )
    return table, ~np.isnan(limits.size)


def _control(result: ResultTables, entry: Entry, question: Question) -> str:
    control = question.control or entry.options.control
    if control is None:
        raise OptionError("Give control: the result was evaluated without one.")
    if question.control is None and control not in result.treatments["treatment"]:
        # A numeric control is stored as it was given, such as 0 for 0.0.
        known = result.treatments["treatment"].unique()
        control = next(
            iter(known.filter(labels.matching(known.cast(pl.Float64, strict=False), [control]))), control
        )
    if control == question.candidate:
        raise OptionError(f"candidate and control are both {control!r}.")
    return control


def _of_pair(
    table: pl.DataFrame, tests: pl.DataFrame, by: tuple[str, ...], candidate: str, control: str
) -> pl.DataFrame:
    """For each test its row about these two treatments, in either order and without keys; else nulls."""
    both = [candidate, control]
    table = table.filter(pl.col("treatment_a").is_in(both), pl.col("treatment_b").is_in(both))
    test = row_among(table, tests, by)
    row = np.full(tests.height, np.nan)
    row[test[test >= 0]] = np.flatnonzero(test >= 0)
    index = pl.Series(row, nan_to_null=True).cast(pl.UInt32)
    return pl.DataFrame([column.gather(index) for column in table.get_columns()[len(by) :]])


def _turned(effects: pl.DataFrame, turned: Array) -> dict[str, Array]:
    """The numbers with b as the candidate. Fieller's interval cannot be turned."""
    numbers = {name: effects[name].cast(pl.Float64).to_numpy() for name in _NUMBERS}
    with np.errstate(all="ignore"):
        share = -numbers["difference"] / np.abs(numbers["mean_b"])
    opposite = {
        "n_better": numbers["n_worse"],
        "n_worse": numbers["n_better"],
        "mean_a": numbers["mean_b"],
        "mean_b": numbers["mean_a"],
        "difference": -numbers["difference"],
        "difference_low": -numbers["difference_high"],
        "difference_high": -numbers["difference_low"],
        "relative_difference": np.where(np.isfinite(share), share, np.nan),
        "relative_low": np.nan,
        "relative_high": np.nan,
    }
    return numbers | {name: np.where(turned, value, numbers[name]) for name, value in opposite.items()}


def _caveats(
    effects: pl.DataFrame, tests: pl.DataFrame, turned: Array, entry: Entry, question: Question
) -> Array:
    caveats = verdicts.caveats_in(effects["reason"].fill_null(""))
    infinities = int(Caveat.MORE_INFINITIES | Caveat.FEWER_INFINITIES)
    caveats[turned & (caveats & infinities != 0)] ^= infinities
    if question.allow_uneven_missing:
        caveats &= ~int(Caveat.UNEVEN_MISSING)
    for code, caveat in verdicts.WARNINGS.items():
        caveats[tests["warnings"].str.contains(f"(?m)^{code}: ").fill_null(False).to_numpy()] |= int(caveat)
    newest, max_age = entry.newest_data, question.max_age
    if max_age is not None and (newest is None or datetime.now(UTC) - newest > max_age):
        caveats |= int(Caveat.STALE)
    return caveats
