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
from friedman_ops.report.groups import Group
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


def to_markdown(
    result: ResultTables, group: Mapping[str, object] | None, metric: str | None, top: int | None, digits: int
) -> str:
    top, digits = _checked(top, digits)
    groups, warnings = _chosen(result, group, metric)
    return "\n".join(_markdown(one, top, digits, warnings) for one in groups)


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
    top, digits = _checked(top, digits)
    groups, warnings = _chosen(result, group, metric)
    labels = [label] * len(groups) if label is None or len(groups) == 1 else _labels(label, groups)
    return "\n".join(
        _latex(one, top, digits, warnings, caption, own) for one, own in zip(groups, labels, strict=True)
    )


def check_caption_and_label(caption: str | None = None, label: str | None = None) -> None:
    """A label cannot be escaped, since the document must spell it the same way to refer to it."""
    if caption is not None:
        checks.text("caption", caption.strip() if isinstance(caption, str) else caption)
    if label is not None and not _LABEL.fullmatch(checks.text("label", label)):
        raise OptionError(
            f"label={label!r} may hold only ASCII letters, digits and the marks : . _ / + -, "
            "as in 'tab:accuracy'."
        )


def _labels(label: str, groups: Sequence[Group]) -> list[str]:
    """Each ends in its group's name, and not in a number, so that a new group moves no reference."""
    names = [re.sub(r"[^A-Za-z0-9._]+", "-", group.name).strip("-") for group in groups]
    uses = Counter(names)
    return [
        f"{label}:{name}" + f"-{zlib.crc32(group.name.encode()):08x}" * (uses[name] > 1 or not name)
        for name, group in zip(names, groups, strict=True)
    ]


def _checked(top: int | None, digits: int) -> tuple[int | None, int]:
    top = None if top is None else checks.whole_number("top", top, 1)
    return top, min(checks.whole_number("digits", digits, 1), 17)


def _chosen(
    result: ResultTables, group: Mapping[str, object] | None, metric: str | None
) -> tuple[list[Group], Mapping[int, str]]:
    """The groups that get a table, and the warnings of their findings."""
    rows = selection.matching(result, group, metric)
    if len(rows) > _MOST_TESTS or (not rows and result.tests.height):
        raise selection.no_single_match(result, rows, f"Tables are made of 1 to {_MOST_TESTS:,} tests")
    gathered = selection.gather(result, rows, shown=selection.Shown(2**31 - 1, 0, 200, all_pairs=False))
    by_keys = defaultdict(list)
    for finding in gathered:
        by_keys[tuple(finding.keys)].append(finding)
    return list(map(Group.of, by_keys.values())), captions.warnings(result, gathered)


def _treatments(group: Group, top: int | None = None) -> list[str]:
    everyone = dict.fromkeys(row["label"] for finding in group.findings for row in finding.treatments)
    return [name for i, name in enumerate(everyone) if top is None or i < top or name == group.control]


def _note(group: Group, shown: int, columns: Sequence[_Column], warnings: Mapping[int, str]) -> str:
    findings, control = group.findings, group.control
    cells = [cell for column in columns for cell in column.cells.values()]
    has_verdicts = control is not None and any(finding.effects for finding in findings)
    notes = ["Values are means, and rank is the mean rank, where 1 is best."]
    if len(findings) > 1:
        notes.append(f"Rows are in order of rank on {findings[0].metric}.")
    if shown < (in_all := len(_treatments(group))):
        notes.append(f"Showing {shown:,} of {in_all:,} treatments.")
    if has_verdicts:
        notes.append(f"Differences from {control} are head to head, with {wording.intervals(group.options)}.")
        notes += _notes_on_means(findings)
    elif any(cell.mark for cell in cells):
        alike = "Treatments that share a letter are not shown to differ."
        notes.append(alike if control is None else f"* marks a significant pair with {control}.")
    if any(cell.bold for cell in cells) and not has_verdicts:
        notes.append("Bold marks the best rank and all that are not shown to be behind it.")
    if not has_verdicts:
        notes += dict.fromkeys(filter(None, map(wording.posthoc, findings)))
    for finding in findings:
        outcome = wording.statistics(finding) or wording.verdict(finding)
        notes.append(f"{finding.metric}: {outcome} {warnings[finding.row]}".rstrip())
    return " ".join(notes)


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


def _markdown(group: Group, top: int | None, digits: int, warnings: Mapping[int, str]) -> str:
    def cell(content: _Cell) -> str:
        words = markup.markdown(content.words)
        return f"{f'**{words}**' if content.bold else words} {markup.markdown(content.mark)}".rstrip()

    treatments, metrics = _treatments(group, top), [(one, _columns(one, digits)) for one in group.findings]
    every_column = [column for _, columns in metrics for column in columns]
    header = ["treatment"]
    for finding, columns in metrics:
        first, *others = (column.name for column in columns)
        header += [
            f"{finding.metric} ({finding.better} is better){'' if first == 'mean' else f': {first}'}",
            *others,
        ]
    rows = [
        [markup.markdown(name), *(cell(column.cells.get(name, _Cell())) for column in every_column)]
        for name in treatments
    ]
    right = [i for i, column in enumerate(every_column, 1) if column.name == "mean"]
    parts = [f"### {markup.markdown(group.name)}"] * bool(group.name)
    parts += [
        markup.markdown_table(list(map(markup.markdown, header)), rows, right=right),
        markup.markdown(_note(group, len(treatments), every_column, warnings)),
    ]
    return "\n\n".join(parts) + "\n"


def _latex(
    group: Group,
    top: int | None,
    digits: int,
    warnings: Mapping[int, str],
    caption: str | None,
    label: str | None,
) -> str:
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

    treatments, metrics = _treatments(group, top), [(one, _columns(one, digits)) for one in group.findings]
    every_column = [column for _, columns in metrics for column in columns]
    # A rank's mark has a column of its own, so that the numbers stay aligned.
    kinds = ["r@{}l" if column.name == "rank" else "r" if column.numeric else "l" for column in every_column]
    names = [
        r"\multicolumn{2}{c}{rank}" if column.name == "rank" else markup.latex(column.name)
        for column in every_column
    ]
    spans, rules, start = [], [], 2
    for finding, columns in metrics:
        arrow, width = r"$\uparrow$" if finding.better == "higher" else r"$\downarrow$", len(columns) + 1
        spans.append(rf"\multicolumn{{{width}}}{{c}}{{{markup.latex(finding.metric)} {arrow}}}")
        rules.append(rf"\cmidrule(lr){{{start}-{start + width - 1}}}")
        start += width
    note = f"Arrows point to the better values. {_note(group, len(treatments), every_column, warnings)}"
    if caption is None:
        heading, below = f"{group.name}. " * bool(group.name) + note, []
    else:
        # A blank line in a caption would stop LaTeX.
        heading = text.printable(" ".join(caption.split())) + f" ({group.name})" * bool(group.name)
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
            line([markup.latex(name), *(part for column in every_column for part in cells(column, name))])
            for name in treatments
        ),
        r"\bottomrule",
        r"\end{tabular}",
        *below,
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
