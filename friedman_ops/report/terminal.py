"""Results as plain text that fits the terminal, or 80 columns where there is none."""

import shutil
from collections.abc import Iterator, Sequence

from rich.cells import cell_len, chop_cells

from friedman_ops.report import decisions, overview, selection, summary, text, wording
from friedman_ops.report.effects import Effect, Row
from friedman_ops.report.summary import MOST_ROWS, REST, Table
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables

_NARROWEST, _WIDEST_PROSE = 40, 100
_COLUMNS = {
    "treatments": ("treatment", "n", "n_missing", "mean_rank", "mean", "median", "letters"),
    "pairs": ("treatment_a", "treatment_b", "mean_rank_difference", "win_rate", "p_adjusted", "significant"),
}
_NOTES = {
    "treatments": "The lowest value ranks 1.",
    "pairs": "The lowest value ranks 1; win_rate is the share of blocks with b above a.",
}


def readable(result: ResultTables, table: str = "tests", *, rest: str = REST) -> str:
    """The summary, or the treatments, pairs or effects. If rows are cut, `rest` says where they are."""
    if table != "tests":
        return "\n".join(_one_table(result, table, rest))
    shown, lines = summary.summarize(result, rest), []
    for experiment in shown.experiments:
        lines += wrapped(summary.heading(experiment), hang=4)
        for words in summary.sentences(experiment):
            lines += wrapped(words, indent=2, hang=2)
        if shown.has_tables and experiment.candidates:
            lines += laid_out(summary.effects_table(experiment), indent=2)
            lines += wrapped(footer, indent=2) if (footer := summary.rank_tests(experiment)) else ()
        lines.append("")
    if shown.rankings:
        lines += [*laid_out(shown.rankings), ""]
    return "\n".join([*lines, *(line for note in shown.notes for line in wrapped(note))])


def _one_table(result: ResultTables, name: str, rest: str) -> Iterator[str]:
    info, frame = result.info, getattr(result, name)
    shown = Keys(info).keyed(frame.head(MOST_ROWS), name)
    labels = [*selection.key_headings(info), "metric"]
    rows = list(shown.iter_rows(named=True))
    keys = [
        [*own, text.key(row["metric"])]
        for own, row in zip(selection.key_labels(shown, info), rows, strict=True)
    ]
    if name == "effects":
        table = _effects(rows)
        note = f"Differences are b less a, with {wording.intervals_in(info)}."
        note = (
            note
            if rows
            else "There are no effects. They need a control, at most 10 treatments or effects=True."
        )
    else:
        names = [column for column in _COLUMNS[name] if not rows or frame.get_column(column).count()]
        cells = [[_cell(column, row[column], info.options.alpha) for column in names] for row in rows]
        right = [column for column in names if frame.schema[column].is_numeric()]
        table, note = Table(names, cells, right, labels=2 if name == "pairs" else 1), _NOTES[name]
    joined = [[*own, *cells] for own, cells in zip(keys, table.rows, strict=True)]
    yield from laid_out(
        table._replace(header=[*labels, *table.header], rows=joined, labels=len(labels) + table.labels)
    )
    yield from wrapped(f"{note} {overview.directions(result)}")
    if frame.height > MOST_ROWS:
        yield from wrapped(f"Showing the first {MOST_ROWS} of {frame.height:,} rows; {rest}.")


def _cell(column: str, value: object, alpha: float) -> str:
    if value is None or isinstance(value, float):
        return text.p_value(value, alpha) if column == "p_adjusted" else text.number(value)
    return text.label(value)


def _effects(rows: Sequence[Row]) -> Table:
    cells, under = [], []
    for row in rows:
        effect = Effect(text.label(row["treatment_a"]), text.label(row["treatment_b"]), row)
        cells.append(
            [
                f"{effect.b} vs {effect.a}",
                effect.change(relative=False) or "-",
                decisions.LOOKS[effect.verdict].word,
            ]
        )
        facts = [effect.change(relative=True), effect.counts, f"{row['better']} is better"]
        facts.append("" if row["margin"] is None else f"margin {text.number(row['margin'])}")
        facts.append(f"decision: {row['decision']}" if row["decision"] else "")
        reason = f" {effect.reason}" if effect.verdict in ("mixed", "untestable") else ""
        under.append(f"{'; '.join(filter(None, facts))}.{reason}")
    return Table(["b vs a", "difference", "verdict"], cells, under=under, labels=1)


def _width() -> int:
    return max(shutil.get_terminal_size((80, 24)).columns, _NARROWEST)


def wrapped(prose: str, *, indent: int = 0, hang: int = 0) -> list[str]:
    """Lines after the first are indented by `hang` more. Wide characters count double."""
    width = min(_width(), _WIDEST_PROSE)
    words = [
        part for word in text.unbroken(prose).split(" ") for part in chop_cells(word, width - indent - hang)
    ]
    lines = [" " * indent + word for word in words[:1]]
    for word in words[1:]:
        if cell_len(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(" " * (indent + hang) + word)
    return [line.replace(text.NO_BREAK, " ") for line in lines]


def _lifted(header: Sequence[str], cells: Sequence[str]) -> Iterator[str]:
    """A treatment is not known for what it is once it has left its column."""
    for name, cell in zip(header, cells, strict=False):
        yield f"{name} {cell}" if name.startswith("treatment") else cell


def laid_out(table: Table, *, indent: int = 0) -> Iterator[str]:
    """Where it is too wide, its leading columns move to lines of their own. No number is ever cropped."""
    widths = [max(map(cell_len, column)) for column in zip(table.header, *table.rows, strict=True)]
    room = _width() - indent
    if widths and sum(widths[table.labels : -1]) + 2 * len(widths[table.labels : -1]) + widths[-1] > room:
        widths[-1] = cell_len(table.header[-1])  # a long last cell, such as many letters, wraps instead

    def needed(first: int) -> int:
        return sum(widths[first:]) + 2 * (len(widths) - first - 1) + 2 * (first > 0)

    first = next((first for first in range(table.labels) if needed(first) <= room), table.labels)
    margin = indent + 2 * (first > 0)

    def line(cells: Sequence[str]) -> list[str]:
        padded = []
        for name, cell, width in list(zip(table.header, cells, widths, strict=True))[first:]:
            fill = " " * (width - cell_len(cell))
            padded.append(fill + cell if name in table.right else cell + fill)
        whole = (" " * margin + "  ".join(padded)).rstrip()
        return (
            [whole]
            if cell_len(whole) <= _width()
            else wrapped(" ".join(whole.split()), indent=margin, hang=2)
        )

    yield from line(table.header)
    yield " " * indent + "-" * min(needed(first), room)
    lifted: Sequence[str] = ()
    for i, row in enumerate(table.rows):
        if first and row[:first] != lifted:
            lifted = row[:first]
            yield from wrapped(", ".join(_lifted(table.header, lifted)), indent=indent)
        yield from line(row)
        yield from wrapped(table.under[i], indent=margin + 2) if table.under else ()
