"""What holds for a whole result: the counts, the settings, and the cautions that follow from them."""

from dataclasses import dataclass
from typing import Self

import polars as pl

from friedman_ops.options import Options
from friedman_ops.report import text, wording
from friedman_ops.tables.result_tables import ResultTables


@dataclass(frozen=True)
class Totals:
    tests: int
    significant: int
    untestable: int
    warned: int

    @classmethod
    def of(cls, result: ResultTables, among: pl.Series) -> Self:
        """`among` is a mask of the rows of `tests` to count."""
        significant, warnings = (
            result.tests.get_column(name).filter(among) for name in ("significant", "warnings")
        )
        return cls(len(significant), int(significant.sum()), significant.null_count(), warnings.count())

    @property
    def not_significant(self) -> int:
        return self.tests - self.significant - self.untestable


def summary_line(result: ResultTables, among: pl.Series) -> str:
    totals, options = Totals.of(result, among), result.info.options
    parts = [f"{totals.significant:,} significant at alpha {options.alpha:g}"]
    if totals.untestable:
        parts.append(f"{totals.untestable:,} not testable")
    if totals.warned:
        parts.append(f"{totals.warned:,} with warnings")
    kind = ", always-valid" if _always_valid(result) else ""
    return f"{text.count(totals.tests, wording.TEST_NAMES[options.test])}{kind}: {', '.join(parts)}."


def _always_valid(result: ResultTables) -> bool:
    return all(entry.options.planned_blocks for entry in result.info.scopes())


def directions(result: ResultTables) -> str:
    options, clauses = result.info.options, []
    metrics = dict.fromkeys(name for entry in result.info.scopes() for name in entry.metrics)
    for end in ("higher", "lower"):
        if names := [text.label(name) for name in metrics if options.better_for(name) == end]:
            clauses.append(f"{end} {text.listing(names, most=8)}")
    assumed = ", which is assumed: set better to be sure" if options.better is None else ""
    return f"Better means {'; '.join(clauses)}{assumed}."


def cautions(result: ResultTables, totals: Totals, *, repeated: bool) -> list[str]:
    """`repeated` says that a test without `planned_blocks` has earlier runs."""
    options, tested, found = result.info.options, totals.tests - totals.untestable, []
    if options.better is None:
        found.append(directions(result))
    if tested > 1 and totals.significant and options.adjust_groups is None:
        found.append(
            f"The {tested:,} tests are not corrected for their number: with no real difference anywhere, "
            f"chance alone would make up to {text.number(tested * options.alpha, 2)} significant on average."
        )
    if repeated:
        found.append(
            "Without planned_blocks, results hold for one look at the data. Acting on the first clear run of "
            "many gives more false alarms than alpha."
        )
    return found


def settings(result: ResultTables) -> dict[str, str]:
    """The input, and every option that is not at its default."""
    run, defaults = result.info, Options().to_json()
    columns = run.columns
    by = columns.by[:-2] if run.slices else columns.by
    files = f" from {text.count(run.input_files, 'file')}" if run.input_files else ""
    ignored = [
        f"{count:,} ({reason.replace('_', ' ')})" for reason, count in run.rows_ignored.items() if count
    ]
    facts = {
        "Input": text.count(run.input_rows, "row") + files,
        "Rows ignored": ", ".join(ignored),
        "Window start": run.window_start or "",
        "Window end (excluded)": run.window_end or "",
        "Treatment": "a column each" if columns.treatment is None else text.label(columns.treatment),
        "Block": ", ".join(map(text.label, columns.block)) or "a row",
        "Grouped by": ", ".join(map(text.label, by)),
        "Sliced by": ", ".join(map(text.label, run.slices)),
        "Settings": f"{len(run.entries):,}, each with options of its own" if run.has_settings else "",
        "Test": wording.TEST_NAMES[run.options.test],
        **{name: _spelt(value) for name, value in run.options.to_json().items() if value != defaults[name]},
        "Computed by": f"friedman-ops {run.package_version}",
    }
    return {
        name: text.shorten(fact, 300)
        for name, fact in facts.items()
        if fact and name not in ("test", "better")
    }


def _spelt(option: object) -> str:
    if isinstance(option, dict):
        return ", ".join(f"{name}: {value}" for name, value in option.items())
    return ", ".join(option) if isinstance(option, list) else str(option)
