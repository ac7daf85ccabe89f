"""The one gate, for Python, the command line and Airflow: does a result clear a candidate?"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Literal, get_args

import numpy as np
import polars as pl

from friedman_ops.errors import OptionError, warn
from friedman_ops.judging.decisions import Judged
from friedman_ops.judging.rejudging import Question, rejudge
from friedman_ops.judging.rejudging import Requirement as Requirement
from friedman_ops.judging.verdicts import Verdict, first_that_holds
from friedman_ops.options import Names, checks, margins
from friedman_ops.options.analysis import warn_of_misspelling
from friedman_ops.options.margins import Margins
from friedman_ops.ranking import labels
from friedman_ops.ranking.keys import plain
from friedman_ops.tables.frames import coded
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables
from friedman_ops.tables.selecting import chosen_tests, known_treatment

Outcome = Literal["pass", "fail", "inconclusive"]

_GRAVEST_FIRST: tuple[Outcome, ...] = ("fail", "inconclusive", "pass")
_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `result.check` found. It is true only if it passed, and prints as a few lines that say why.

    Attributes:
        outcome: "pass", "fail" (harm was shown) or "inconclusive" (what was required was not shown).
        candidate: The treatment that was judged.
        table: The rows of `effects` that were judged, turned so that b is the candidate. Its verdicts and
            decisions are those under the check's own margins.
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
        columns = [plain(table.get_column(name)) for name in names]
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
    info, keys = result.info, Keys(result.info)
    checks.flag("allow_uneven_missing", allow_uneven_missing)
    if info.options.posthoc is None and result.effects.is_empty():
        raise OptionError("The result has no pairs to judge by: it was evaluated with posthoc=None.")
    tests, all_metrics = keys.keyed(result.tests), result.tests["metric"].unique().sort().to_list()
    candidate = known_treatment("candidate", candidate, result.treatments)
    control = None if control is None else known_treatment("control", control, result.treatments)
    required, margin = _requirements(require, all_metrics), margins.checked(margin)
    if isinstance(margin, Mapping):
        warn_of_misspelling("margin", margin, all_metrics)
    oldest = None if max_age is None else checks.duration("max_age", max_age)
    if oldest is not None and info.newest_data is None:
        raise OptionError(
            "max_age is judged on the time of the newest data, which this result does not have. "
            "Evaluate again with time_column."
        )
    chosen = chosen_tests(tests, keys, groups, metrics)
    asked = {metric: required[metric] for metric in chosen["metric"].unique()}
    question = Question(candidate, control, asked, margin, allow_uneven_missing, oldest)

    # A decision rests on all metrics of a group, so those that were not asked about are judged too.
    group = keys.numbered(pl.concat([tests, chosen]))
    tests = tests.filter(np.isin(group[: tests.height], group[tests.height :]))
    tables = []
    for entry, rows in keys.split(tests):
        table, judged = rejudge(result, tests.filter(rows), entry, question)
        table = table.with_columns(require=pl.col("metric").replace_strict(required, return_dtype=pl.String))
        table = table.with_columns(outcome=_outcomes(judged, table["require"]))
        tables.append(table.filter(pl.col("metric").is_in(list(asked))))
    if info.options.better is None:
        warn(
            "better was not given, so this check takes higher values to be better. "
            "Evaluate with better='higher' or better='lower' to say which you mean."
        )
    table = pl.concat(tables)
    findings = table.select("require", "outcome")
    outcome = next(one for one in _GRAVEST_FIRST if one in findings["outcome"])
    return Check(outcome, candidate, keys.named(table.drop(findings.columns), "effects"), findings=findings)


def _requirements(require: object, metrics: list[str]) -> dict[str, Requirement]:
    given: Mapping[str, Any] = require if isinstance(require, Mapping) else dict.fromkeys(metrics, require)
    for metric, requirement in given.items():
        if metric not in metrics:
            raise OptionError(f"require names {metric!r}, which is not among the metrics {metrics}.")
        checks.one_of("require", requirement, get_args(Requirement))
    return {metric: given.get(metric, "not_worse") for metric in metrics}


def _outcomes(rows: Judged, required: pl.Series) -> pl.Series:
    harmed = rows.has(Verdict.WORSE) | rows.has(Verdict.MIXED)
    not_worse = ~harmed & ~rows.has(Verdict.UNTESTABLE) & ~rows.margin_is_open
    met = np.where((required == "better").to_numpy(), rows.has(Verdict.BETTER), not_worse)
    return coded(_GRAVEST_FIRST, first_that_holds([harmed, ~met, True]))
