"""The warnings in a table's caption or a figure's footnote, each with the pairs that it is about."""

from collections import defaultdict
from collections.abc import Sequence

import polars as pl

from friedman_ops.judging import doubts
from friedman_ops.judging.doubts import Doubt, Weight
from friedman_ops.report import text
from friedman_ops.report.findings import Finding
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables

_MOST_PAIRS = 3
# Where no row of `effects` has one of these codes, the warning's own details name the treatments.
_NAMED_IN_DETAILS = (doubts.UNCONFIRMED_PAIR, doubts.UNEVEN_MISSING)


def warnings(result: ResultTables, findings: Sequence[Finding]) -> dict[int, str]:
    """A sentence for each finding, by its row of `tests`. It is empty where there is nothing to warn of."""
    pairs = _doubted_pairs(result, findings) if findings else {}
    return {finding.row: _sentence(finding, pairs[finding.row]) for finding in findings}


def _sentence(finding: Finding, pairs: dict[Doubt, str]) -> str:
    about = {
        doubt: pairs.get(doubt) or details.removesuffix(".") * (doubt in _NAMED_IN_DETAILS)
        for doubt, details in finding.warnings
    }
    if finding.control is not None:  # verdicts are shown, so what blocks them or is assumed belongs here too
        about |= {doubt: names for doubt, names in pairs.items() if doubt.weight is not Weight.NOTE}
    clauses = [doubt.heading.lower() + f" ({names})" * bool(names) for doubt, names in about.items()]
    return f"Warning: {'; '.join(clauses)}." if clauses else ""


def _doubted_pairs(result: ResultTables, findings: Sequence[Finding]) -> dict[int, dict[Doubt, str]]:
    """From the whole table, since a finding may hold only some of its pairs."""
    keys = Keys(result.info)
    effects = keys.keyed(result.effects, "effects")
    tests = keys.keyed(result.tests)[[finding.row for finding in findings]]
    doubted = (
        effects.select(
            "treatment_a",
            "treatment_b",
            test=pl.Series(keys.test_of(effects, tests)),
            code=pl.col("doubt_codes").str.split(","),
        )
        .filter(pl.col("test") >= 0)
        .with_columns(in_all=pl.len().over("test"))
        .drop_nulls("code")
        .explode("code", empty_as_null=False)
        .group_by("test", "code", "in_all", maintain_order=True)
        .agg(pl.col("treatment_a", "treatment_b").head(_MOST_PAIRS), pl.len())
    )
    found: dict[int, dict[Doubt, str]] = defaultdict(dict)
    for test, code, in_all, firsts, seconds, count in doubted.iter_rows():
        finding, [doubt] = findings[test], doubts.listed_in(code)
        names = [f"{finding.label(b)} vs {finding.label(a)}" for a, b in zip(firsts, seconds, strict=True)]
        found[finding.row][doubt] = "every pair" if count == in_all > 1 else text.listing(names, count)
    return found
