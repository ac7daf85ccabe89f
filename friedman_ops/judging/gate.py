"""The one gate, for Python, the command line and Airflow: does a result clear a candidate?"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import polars as pl

from friedman_ops.errors import warn
from friedman_ops.judging import decisions, doubts, pilot
from friedman_ops.judging.question import Question
from friedman_ops.judging.rejudging import rejudge
from friedman_ops.judging.verdicts import first_that_holds
from friedman_ops.ranking import labels
from friedman_ops.ranking.keys import plain
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.frames import coded
from friedman_ops.tables.info import Entry
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables

Outcome = Literal["pass", "fail", "inconclusive"]

_GRAVEST_FIRST: tuple[Outcome, ...] = ("fail", "inconclusive", "pass")
_LISTED, _NOTED = 10, 50


@dataclass(frozen=True, eq=False, repr=False)
class Ruling:
    """The content of a `Check`, which explains the fields and adds the views that need the report."""

    outcome: Outcome
    candidate: str
    table: pl.DataFrame
    findings: pl.DataFrame = field(kw_only=True)
    notes: Mapping[int, str] = field(default_factory=dict, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"notes": {}} | state)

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
                f"{effect['reason']}{_figures(effect)} {self.notes.get(row, '')}".rstrip()
            )
        return "\n".join(lines) + (f"\n  and {len(passed) - _LISTED:,} more" if len(passed) > _LISTED else "")


def _figures(effect: Mapping[str, Any]) -> str:
    parts = []
    if effect["n_better"] is not None:
        within = labels.in_clusters(effect.get("n_block_clusters"))  # a pickle of 0.2 has no such column
        parts.append("Blocks: {n_better:,} better, {n_worse:,} worse, {n_tied:,} tied" + f"{within}.")
    if effect["difference_low"] is not None:
        parts.append("Difference: {difference:+.4g} ({difference_low:+.4g} to {difference_high:+.4g}).")
    if effect["margin"] is not None:
        parts.append("Margin: {margin:.4g}.")
    return "".join(f" {part}" for part in parts).format(**effect)


def check(result: ResultTables, question: Question, chosen: pl.DataFrame) -> Ruling:
    """`chosen` are the keyed tests that the question is about."""
    keys = Keys(result.info)
    tests = keys.keyed(result.tests)
    # A decision rests on all metrics of a group, so those that were not asked about are judged too.
    group = keys.numbered(pl.concat([tests, chosen]))
    tests = tests.filter(np.isin(group[: tests.height], group[tests.height :]))
    table = pl.concat(
        _findings(result, tests.filter(rows), entry, question) for entry, rows in keys.split(tests)
    )
    if result.info.options.better is None:
        warn(
            "better was not given, so this check takes higher values to be better. "
            "Evaluate with better='higher' or better='lower' to say which you mean."
        )
    findings, effects = table.select("require", "outcome"), table.drop("require", "outcome", "held_by")
    outcome = next(one for one in _GRAVEST_FIRST if one in findings["outcome"])
    notes = _notes(result, table)
    return Ruling(outcome, question.candidate, keys.named(effects, "effects"), findings=findings, notes=notes)


def _findings(result: ResultTables, tests: pl.DataFrame, entry: Entry, question: Question) -> pl.DataFrame:
    """The rows that are asked about, with `require`, `outcome` and `held_by`."""
    table, rows = rejudge(result, tests, entry, question)
    # Each row stands as it would in a decision whose primary metrics are those that must be better.
    options = replace(entry.options, primary=tuple(set(question.must_win(entry)) & set(entry.metrics)))
    must_win = table["metric"].is_in(options.primary).to_numpy()
    standing = decisions.standings(
        replace(rows, terms=replace(rows.terms, options=options, primary=must_win))
    )

    def stands(*standings: decisions.Standing) -> Array:
        return np.isin(standing, [decisions.STANDINGS.index(one) for one in standings])

    harmed = stands(decisions.SURELY_WORSE, decisions.WORSE, decisions.MIXED)
    unheard, early = stands(decisions.UNHEARD), stands(decisions.TOO_EARLY)
    met = unheard | early | stands(*(one for one in decisions.STANDINGS if one.decision == "ship"))
    assumed = question.ship & rows.doubts.any(doubts.Weight.ASSUMED)
    undecided = question.ship & table["decision"].is_null().to_numpy()
    holds: dict[str, Array] = {
        f"Without a margin, it must wait for the {options.planned_blocks or 0:,} planned blocks.": unheard,
        f"The blocks must span {options.min_duration} first.": early & bool(options.primary),
        "Nothing ships on an assumption. Settle it with the option that the reason names.": assumed,
        "The result has no decision, because it has no effects.": undecided,
    }
    hold = first_that_holds([~met, *holds.values(), True])
    passes = hold == len(holds) + 1
    return table.with_columns(
        require=coded(("not_worse", "better"), must_win),
        outcome=coded(_GRAVEST_FIRST, first_that_holds([harmed, ~passes, True])),
        held_by=coded(pl.Series([None, *holds, None], dtype=pl.String), hold),
    ).filter(pl.col("metric").is_in(list(question.require)))


def _notes(result: ResultTables, table: pl.DataFrame) -> dict[int, str]:
    open_rows = table.with_row_index("row").filter(outcome="inconclusive").head(_NOTED)
    advice = _cures(result, open_rows).fill_null(pilot.what_would_settle(result, open_rows))
    notes = zip(open_rows["row"], open_rows["held_by"].fill_null(advice), strict=True)
    return {row: note for row, note in notes if note}


def _cures(result: ResultTables, rows: pl.DataFrame) -> pl.Series:
    """No number of blocks mends a moved window, and only its warning names the runs to repeat."""
    if rows.is_empty():
        return pl.Series(dtype=pl.String)
    keys = Keys(result.info)
    tests = result.tests[keys.test_of(rows, keys.keyed(result.tests))]
    return tests.select(doubts.MOVING_WINDOW.line_in(pl.col("warnings"))).to_series()
