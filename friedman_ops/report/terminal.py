"""Results as plain text."""

import io
import shutil
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from friedman_ops.report import overview, selection, text, wording
from friedman_ops.results.tables import ResultTables

_MOST_ROWS = 50
_NARROWEST_PROSE = 30
_REST = "result.tests holds them all"
_COLUMNS = {
    "treatments": ("treatment", "n", "n_missing", "mean_rank", "mean", "median", "letters"),
    "pairs": ("treatment_a", "treatment_b", "mean_rank_difference", "win_rate", "p_adjusted", "significant"),
}


def readable(result: ResultTables, table: str = "tests", *, rest: str = _REST) -> str:
    """One table for a terminal. If it is cut, `rest` says where the other rows are."""
    if table != "tests":
        return _plain(result, table, rest)
    header, rows, notes = summary_table(result, rest)
    return "\n".join([_render(header, rows, right=("blocks", "statistic", "p", "adjusted p", "W")), *notes])


def summary_table(result: ResultTables, rest: str = _REST) -> tuple[list[str], list[list[str]], list[str]]:
    """The header and cells of `tests` in short, and the lines that go under them."""
    total, options = result.tests.height, result.info.options
    rows = range(total) if total <= _MOST_ROWS else selection.most_important(result, _MOST_ROWS)
    p_name = "adjusted p" if options.adjust_groups else "p"
    header = [
        *map(text.label, result.info.columns.by),
        "metric",
        "blocks",
        "statistic",
        p_name,
        "W",
        "finding",
    ]
    cells = []
    for finding in selection.gather(result, rows):
        codes = ", ".join(code for code, _ in finding.warnings)
        prose = [wording.verdict(finding), wording.trend(finding), codes and f"Warning: {codes}."]
        cells.append(
            [
                *finding.labels,
                f"{finding.test['n_blocks']:,}",
                text.number(finding.test["statistic"]),
                text.p_value(finding.p, options.alpha),
                text.agreement(finding.test["kendall_w"]),
                " ".join(filter(None, prose)),
            ]
        )
    notes = [overview.summary_line(result), _directions(result)]
    if total > _MOST_ROWS:
        notes.append(f"Showing the {_MOST_ROWS} most important of {total:,} rows; {rest}.")
    return header, cells, notes


def _directions(result: ResultTables) -> str:
    run, clauses = result.info, []
    for end in ("higher", "lower"):
        if metrics := [
            text.label(name) for name in run.columns.metrics if run.options.better_for(name) == end
        ]:
            clauses.append(f"{end} {text.listing(metrics, most=8)}")
    return f"Better means {'; '.join(clauses)}."


def _plain(result: ResultTables, table: str, rest: str) -> str:
    frame, alpha = result.validated()[table], result.info.options.alpha
    by, shown = result.info.columns.by, frame.head(_MOST_ROWS)
    names = [name for name in _COLUMNS[table] if shown.is_empty() or frame.get_column(name).count()]

    def cell(name: str, value: object) -> str:
        if value is None or isinstance(value, float):
            return text.p_value(value, alpha) if name == "p_adjusted" else text.number(value)
        return text.label(value)

    rows = [
        [*(text.key(row[name]) for name in (*by, "metric")), *(cell(name, row[name]) for name in names)]
        for row in shown.iter_rows(named=True)
    ]
    numeric = [name for name in names if frame.schema[name].is_numeric()]
    lines = [_render([*map(text.label, by), "metric", *names], rows, right=numeric)]
    lines.append(
        f"The lowest value ranks 1{'; win_rate is the share of blocks with b above a' * (table == 'pairs')}."
    )
    if frame.height > _MOST_ROWS:
        lines.append(f"Showing the first {_MOST_ROWS} of {frame.height:,} rows; {rest}.")
    return "\n".join(lines)


def _render(header: list[str], rows: list[list[str]], *, right: Sequence[str]) -> str:
    """Only the last column wraps. The table outgrows a narrow terminal rather than crop a number."""
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    fixed = sum(widths[:-1]) + 2 * len(widths[:-1])
    width = max(shutil.get_terminal_size((120, 24)).columns, fixed + min(widths[-1], _NARROWEST_PROSE))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for i, name in enumerate(header):
        justify = "right" if name in right else "left"
        table.add_column(Text(name), justify=justify, no_wrap=i < len(header) - 1, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*map(Text, row))
    stream = io.StringIO()
    Console(file=stream, width=width, height=24, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
