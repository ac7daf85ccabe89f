"""What holds for a whole result: the counts, the settings, and the cautions that follow from them."""

from dataclasses import dataclass
from typing import Self

from friedman_ops.options import Options
from friedman_ops.report import text, wording
from friedman_ops.results.tables import ResultTables


@dataclass(frozen=True)
class Totals:
    tests: int
    significant: int
    untestable: int
    warned: int

    @classmethod
    def of(cls, result: ResultTables) -> Self:
        significant, warnings = (result.tests.get_column(name) for name in ("significant", "warnings"))
        return cls(len(significant), int(significant.sum()), significant.null_count(), warnings.count())

    @property
    def not_significant(self) -> int:
        return self.tests - self.significant - self.untestable


def summary_line(result: ResultTables) -> str:
    totals, options = Totals.of(result), result.info.options
    parts = [f"{totals.significant:,} significant at alpha {options.alpha:g}"]
    if totals.untestable:
        parts.append(f"{totals.untestable:,} not testable")
    if totals.warned:
        parts.append(f"{totals.warned:,} with warnings")
    kind = ", always-valid" if options.planned_blocks else ""
    return f"{text.count(totals.tests, wording.TEST_NAMES[options.test])}{kind}: {', '.join(parts)}."


def cautions(result: ResultTables, *, repeated: bool) -> list[str]:
    """`repeated` says that the evaluation has earlier runs."""
    totals, options = Totals.of(result), result.info.options
    tested, found = totals.tests - totals.untestable, []
    if tested > 1 and totals.significant and options.adjust_groups is None:
        found.append(
            f"The {tested:,} tests are not corrected for their number: with no real difference anywhere, "
            f"chance alone would make up to {text.number(tested * options.alpha, 2)} significant on average."
        )
    if repeated and options.planned_blocks is None:
        found.append(
            "These p-values hold for one look at the data. Acting on the first significant run of many gives "
            "more false positives than alpha; planned_blocks makes repeated looks safe."
        )
    return found


def settings(result: ResultTables) -> dict[str, str]:
    """The input, and every option that is not at its default."""
    run, defaults = result.info, Options().to_json()
    columns = run.columns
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
        "Grouped by": ", ".join(map(text.label, columns.by)),
        "Test": wording.TEST_NAMES[run.options.test],
        **{name: str(value) for name, value in run.options.to_json().items() if value != defaults[name]},
        "Computed by": f"friedman-ops {run.package_version}",
    }
    return {
        name: text.shorten(fact, 300)
        for name, fact in facts.items()
        if fact and name not in ("test", "better")
    }
