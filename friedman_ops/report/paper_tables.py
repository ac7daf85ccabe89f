"""Tables of treatments by metrics, best first, for a paper or a wiki."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from friedman_ops.errors import OptionError
from friedman_ops.options import checks
from friedman_ops.report import captions, decisions, markup, selection, text, wording
from friedman_ops.report.findings import Finding
from friedman_ops.stats.letters import letter_names
from friedman_ops.tables.result_tables import ResultTables

_MOST_TESTS = 1000
_LETTER = re.compile(r"[a-zA-Z]\d*")
_LABEL = re.compile(r"[A-Za-z0-9:._/+-]+")


class _Cell(NamedTuple):
    words: str = "-"
    mark: str = ""
    bold: bool = False


class _Column(NamedTuple):
    name: str
    cells: Mapping[str, _Cell]  # by treatment
    numeric: bool = True


class _Table(NamedTuple):
    name: str  # of the group
    treatments: list[str]
    metrics: list[tuple[Finding, list[_Column]]]
    notes: list[str]

    @property
    def columns(self) -> list[_Column]:
        return [column for _, columns in self.metrics for column in columns]


def to_markdown(
    result: ResultTables, group: Mapping[str, object] | None, metric: str | None, top: int | None, digits: int
) -> str:
    return "\n".join(map(_markdown, _tables(result, group, metric, top, digits)))


def to_latex(
    result: ResultTables,
    group: Mapping[str, object] | None,
    metric: str | None,
    top: int | None,
    digits: int,
    caption: str | None,
    label: str | None,
) -> str:
    check_caption_and_label(caption, label)
    tables = _tables(result, group, metric, top, digits)
    labels = [label] * len(tables) if label is None or len(tables) == 1 else _labels(label, tables)
    return "\n".join(_latex(table, caption, own) for table, own in zip(tables, labels, strict=True))


def check_caption_and_label(caption: str | None = None, label: str | None = None) -> None:
    """A label cannot be escaped, since the document must spell it the same way to refer to it."""
    if caption is not None:
        checks.text("caption", caption.strip() if isinstance(caption, str) else caption)
    if label is not None and not _LABEL.fullmatch(checks.text("label", label)):
        raise OptionError(
            f"label={label!r} may hold only ASCII letters, digits and the marks : . _ / + -, "
            "as in 'tab:accuracy'."
        )


def _labels(label: str, tables: Sequence[_Table]) -> list[str]:
    """Each ends in its group's name, and not in a number, so that a new group moves no reference."""
    names = [re.sub(r"[^A-Za-z0-9._]+", "-", table.name).strip("-") for table in tables]
    uses = Counter(names)
    return [
        f"{label}:{name}" + f"-{zlib.crc32(table.name.encode()):08x}" * (uses[name] > 1 or not name)
        for name, table in zip(names, tables, strict=True)
    ]


def _tables(
    result: ResultTables, group: Mapping[str, object] | None, metric: str | None, top: int | None, digits: int
) -> list[_Table]:
    top = None if top is None else checks.whole_number("top", top, 1)
    digits = min(checks.whole_number("digits", digits, 1), 17)
    rows = selection.matching(result, group, metric)
    if len(rows) > _MOST_TESTS or (not rows and result.tests.height):
        raise selection.no_single_match(result, rows, f"Tables are made of 1 to {_MOST_TESTS:,} tests")
    gathered = selection.gather(result, rows, shown=selection.Shown(2**31 - 1, 0, 200, all_pairs=False))
    groups, warnings = defaultdict(list), captions.warnings(result, gathered)
    for finding in gathered:
        groups[tuple(finding.keys)].append(finding)
    return [_table(findings, warnings, top, digits) for findings in groups.values()]


def _table(findings: Sequence[Finding], warnings: Mapping[int, str], top: int | None, digits: int) -> _Table:
    findings = sorted(findings, key=lambda finding: finding.test["metric"] not in finding.options.primary)
    first = findings[0]
    everyone = list(dict.fromkeys(row["label"] for finding in findings for row in finding.treatments))
    treatments = [name for i, name in enumerate(everyone) if top is None or i < top or name == first.control]
    metrics = [(finding, _columns(finding, digits)) for finding in findings]
    cells = [cell for _, columns in metrics for column in columns for cell in column.cells.values()]
    has_verdicts = first.control is not None and any(finding.effects for finding in findings)
    notes = ["Values are means, and rank is the mean rank, where 1 is best."]
    if len(findings) > 1:
        notes.append(f"Rows are in order of rank on {first.metric}.")
    if len(treatments) < len(everyone):
        notes.append(f"Showing {len(treatments):,} of {len(everyone):,} treatments.")
    if has_verdicts:
        notes.append(
            f"Differences from {first.control} are head to head, with {wording.intervals(first.options)}."
        )
        notes += _notes_on_means(findings)
    elif any(cell.mark for cell in cells):
        alike = "Treatments that share a letter are not shown to differ."
        notes.append(alike if first.control is None else f"* marks a significant pair with {first.control}.")
    if any(cell.bold for cell in cells) and not has_verdicts:
        notes.append("Bold marks the best rank and all that are not shown to be behind it.")
    if not has_verdicts:
        notes += dict.fromkeys(filter(None, map(wording.posthoc, findings)))
    for finding in findings:
        outcome = wording.statistics(finding) or wording.verdict(finding)
        notes.append(f"{finding.metric}: {outcome} {warnings[finding.row]}".rstrip())
    return _Table(text.joined(first.keys), treatments, metrics, notes)


def _means(finding: Finding) -> dict[str, float | None]:
    """Beside verdicts stand the means that these rest on. The control's is that of the largest pair."""
    if finding.control is None or not finding.effects:
        return {row["label"]: row["mean"] for row in finding.treatments}
    largest = max(finding.effects, key=lambda effect: effect.row["n_blocks"])
    return {largest.a: largest.row["mean_a"]} | {effect.b: effect.row["mean_b"] for effect in finding.effects}


def _notes_on_means(findings: Sequence[Finding]) -> Iterator[str]:
    """Where they are not the plain means of the blocks that were ranked."""
    effects = [(finding, effect.row) for finding in findings for effect in finding.effects]
    if any(row["n_blocks"] != finding.test["n_blocks"] for finding, row in effects):
        yield "Means and differences use every block that holds both the candidate and the control."
    if names := dict.fromkeys(finding.metric for finding, row in effects if row["judged_on"] == "geomean"):
        yield f"The means of {text.listing(list(names))} are geometric."


def _columns(finding: Finding, digits: int) -> list[_Column]:
    means = {label: mean for label, mean in _means(finding).items() if mean is not None}
    aligned = dict(zip(means, map(_Cell, text.aligned(list(means.values()), digits)), strict=True))
    has_verdicts = finding.control is not None and bool(finding.effects)
    starred = {pair.b for pair in finding.pairs if pair.significant and not has_verdicts}
    letters = {row["label"]: _LETTER.findall(row["letters"] or "") for row in finding.ranked}
    # Whoever shares a letter with the leader is level with it. If that is everyone, nobody stands out.
    leader = set(next(iter(letters.values()), ()))
    front = {name for name, own in letters.items() if leader.intersection(own)}
    front = set() if len(front) == len(letters) or finding.direction_in_doubt else front
    ranks = {
        (name := row["label"]): _Cell(
            f"{finding.rank_from_best(row['mean_rank']):.2f}",
            "*" if name in starred else _short(letters[name]),
            name in front,
        )
        for row in finding.ranked
    }
    columns = [_Column("mean", aligned)] * bool(means) + [_Column("rank", ranks)]
    if has_verdicts:
        verdicts = {
            effect.b: _Cell(
                f"{decisions.LOOKS[effect.verdict].word}, {effect.change() or effect.counts}",
                bold=effect.verdict in ("better", "worse"),
            )
            for effect in finding.effects
        }
        columns.append(_Column(f"vs {finding.control}", verdicts, numeric=False))
    return columns


def _short(letters: Sequence[str]) -> str:
    """'abcdeg' as 'a-e,g'."""
    if len(letters) < 4:
        return "".join(letters)
    rounds = max(int(letter[1:] or 0) for letter in letters) + 1
    number = {letter: i for i, letter in enumerate(letter_names(52 * rounds))}
    runs = [
        [letter for _, letter in run]
        for _, run in groupby(enumerate(letters), lambda item: number[item[1]] - item[0])
    ]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else "".join(run) for run in runs)


def _markdown(table: _Table) -> str:
    def cell(content: _Cell) -> str:
        words = markup.markdown(content.words)
        return f"{f'**{words}**' if content.bold else words} {markup.markdown(content.mark)}".rstrip()

    header = ["treatment"]
    for finding, columns in table.metrics:
        first, *others = (column.name for column in columns)
        header += [
            f"{finding.metric} ({finding.better} is better){'' if first == 'mean' else f': {first}'}",
            *others,
        ]
    rows = [
        [markup.markdown(name), *(cell(column.cells.get(name, _Cell())) for column in table.columns)]
        for name in table.treatments
    ]
    right = [i for i, column in enumerate(table.columns, 1) if column.name == "mean"]
    parts = [f"### {markup.markdown(table.name)}"] * bool(table.name)
    parts += [
        markup.markdown_table(list(map(markup.markdown, header)), rows, right=right),
        markup.markdown(" ".join(table.notes)),
    ]
    return "\n\n".join(parts) + "\n"


def _latex(table: _Table, caption: str | None, label: str | None) -> str:
    def cells(column: _Column, name: str) -> list[str]:
        content = column.cells.get(name, _Cell())
        # An interval goes under its estimate, to keep the table within the page.
        parts = [
            re.sub(r"(?<![\w.])-(?=\d)", "$-$", markup.latex(part))
            for part in re.split(r" (?=\()", content.words)
        ]
        words = r" \\ ".join(parts)
        words = rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{words}\end{{tabular}}" if len(parts) > 1 else words
        words = rf"\textbf{{{words}}}" if content.bold else words
        mark = rf"\textsuperscript{{{content.mark.replace('-', '--')}}}" if content.mark else ""
        return [words, mark] if column.name == "rank" else [words]

    def line(parts: Sequence[str]) -> str:
        return " & ".join(parts) + r" \\"

    # A rank's mark has a column of its own, so that the numbers stay aligned.
    kinds = ["r@{}l" if column.name == "rank" else "r" if column.numeric else "l" for column in table.columns]
    names = [
        r"\multicolumn{2}{c}{rank}" if column.name == "rank" else markup.latex(column.name)
        for column in table.columns
    ]
    spans, rules, start = [], [], 2
    for finding, columns in table.metrics:
        arrow, width = r"$\uparrow$" if finding.better == "higher" else r"$\downarrow$", len(columns) + 1
        spans.append(rf"\multicolumn{{{width}}}{{c}}{{{markup.latex(finding.metric)} {arrow}}}")
        rules.append(rf"\cmidrule(lr){{{start}-{start + width - 1}}}")
        start += width
    note = " ".join(["Arrows point to the better values.", *table.notes])
    if caption is None:
        heading, below = f"{table.name}. " * bool(table.name) + note, []
    else:
        # A blank line in a caption would stop LaTeX.
        heading = text.printable(" ".join(caption.split())) + f" ({table.name})" * bool(table.name)
        below = [rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {markup.latex(note)}}}"]
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{markup.latex(heading)}}}",
        *[rf"\label{{{label}}}"] * (label is not None),
        r"\smallskip\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular}}{{l{''.join(kinds)}}}",
        r"\toprule",
        line(["", *spans]),
        " ".join(rules),
        line(["treatment", *names]),
        r"\midrule",
        *(
            line([markup.latex(name), *(part for column in table.columns for part in cells(column, name))])
            for name in table.treatments
        ),
        r"\bottomrule",
        r"\end{tabular}",
        *below,
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
