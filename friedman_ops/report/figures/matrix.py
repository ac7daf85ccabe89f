"""Every tested pair in a cell: the row's treatment against the column's."""

from typing import NamedTuple

from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from friedman_ops.errors import DataError
from friedman_ops.report import decisions, text, wording
from friedman_ops.report.figures.sheet import SIZE, Drawing, Sheet, room
from friedman_ops.report.findings import Finding

_CELL_TEXT = 7.5  # points
_LEADING, _PAD = 0.13, 0.12  # inches


class _Cell(NamedTuple):
    difference: float | None  # of the means, row less column
    record: str
    judgement: str
    stands_out: bool
    lead: float  # of the row, from -1 (it loses every block) to 1


def matrix(finding: Finding, request: Drawing) -> Figure:
    cells = _cells(finding)
    if not cells:
        raise DataError(
            f"{finding.name} has no pairs to draw. They need a post-hoc test, and any control to be present."
        )
    order = [row["label"] for row in finding.treatments]
    rows, columns = ([name for name in order if name in {pair[side] for pair in cells}] for side in (0, 1))
    sizes = [abs(cell.difference) for cell in cells.values() if cell.difference is not None]
    lines = {pair: _lines(cell, max(sizes, default=0) / 10) for pair, cell in cells.items()}
    wide = _PAD + room({line for cell in lines.values() for line in cell}, _CELL_TEXT, "bold")
    high = 0.6 * _PAD + _LEADING * max(map(len, lines.values()))
    heading = room(columns)
    wide = max(wide, heading + _PAD) if heading < 1.35 * wide or len(columns) == 1 else wide
    slanted = heading > wide - _PAD / 2
    top = 0.71 * heading + 0.14 if slanted else 0.2
    starts = [min(j for j, column in enumerate(columns) if (row, column) in cells) for row in rows]
    left = _PAD + max(room([row]) - start * wide for row, start in zip(rows, starts, strict=True))
    overhang = max(
        0.71 * room([name]) + 0.1 - wide * (len(columns) - j - 0.5) for j, name in enumerate(columns)
    )
    needed = left + wide * len(columns) + max(overhang, 0) * slanted
    sheet = Sheet(
        request,
        _note(finding, request),
        width=max(needed, 4.2),
        least_width=needed,
        height=top + high * len(rows),
    )
    left += (sheet.width - needed) / 2
    slant = {"rotation": 45, "rotation_mode": "anchor"} if slanted else {"ha": "center"}
    for j, name in enumerate(columns):
        sheet.write(left + (j + 0.5) * wide, top - 0.1, name, size=SIZE, **slant)
    for i, (name, start) in enumerate(zip(rows, starts, strict=True)):
        sheet.write(left + start * wide - _PAD / 2, top + (i + 0.5) * high, name, ha="right")
    for (row, column), cell in cells.items():
        x, y = left + columns.index(column) * wide, top + rows.index(row) * high
        _draw(sheet, cell, lines[row, column], (x + 0.012, y + 0.012, wide - 0.024, high - 0.024), request)
    return sheet.figure


def _draw(
    sheet: Sheet, cell: _Cell, lines: list[str], box: tuple[float, float, float, float], request: Drawing
) -> None:
    x, y, wide, high = box
    colours = sheet.palette
    if cell.stands_out:
        strength = (0.08 + 0.2 * abs(cell.lead)) * (1 if request.paper else 1.2)
        fill = [1 - strength * (1 - part) for part in to_rgb(colours.good if cell.lead > 0 else colours.bad)]
        sheet.box(*box, fill)
    else:
        sheet.box(*box, "white", edgecolor="#bbbbbb", linewidth=0.4)
    for i, line in enumerate(lines):
        style = {"weight": "bold"} if cell.stands_out and i == 0 else {}
        colour = colours.ink if cell.stands_out else colours.grey
        at = y + high / 2 + _LEADING * (i - (len(lines) - 1) / 2)
        sheet.write(x + wide / 2, at, line, size=_CELL_TEXT, ha="center", color=colour, **style)


def _lines(cell: _Cell, precision: float) -> list[str]:
    difference = [] if cell.difference is None else text.signed([cell.difference], width=precision)
    return [*difference, cell.record, cell.judgement]


def _cells(finding: Finding) -> dict[tuple[str, str], _Cell]:
    """By row and column. The row is the better ranked of the two or, with a control, the candidate."""
    place = {row["label"]: i for i, row in enumerate(finding.treatments)}
    means = {row["label"]: row["mean"] for row in finding.treatments}
    effects, cells = {(effect.a, effect.b): effect for effect in finding.effects}, {}
    for pair in finding.pairs:
        sign = 1 if finding.control is not None or place[pair.b] < place[pair.a] else -1
        row, column = (pair.b, pair.a)[::sign]
        lead = sign * (2 * pair.wins.estimate - 1) if pair.wins else 0
        judgement, stands_out = (
            _p(pair.p_adjusted, finding.options.alpha) + " *" * bool(pair.significant),
            bool(pair.significant),
        )
        if effect := effects.get((pair.a, pair.b)):
            record = " / ".join(effect.tally.split(" / ")[::sign])
            difference = effect.row["difference"] and sign * effect.row["difference"]
            if finding.control is not None:
                judgement = decisions.LOOKS[effect.verdict].word
                if stands_out := effect.verdict in ("better", "worse"):
                    lead = max(abs(lead), 0.01) * (1 if effect.verdict == "better" else -1)
        else:
            record = f"wins {text.share((lead + 1) / 2)}" if pair.wins else "never meet"
            # In an incomplete design the two means cover different blocks, so their difference would mislead.
            known = None not in (means[row], means[column]) and not finding.options.uses_incomplete_blocks
            difference = means[row] - means[column] if known else None
        cells[row, column] = _Cell(difference, record, judgement, stands_out, lead)
    return cells


def _p(p: float | None, alpha: float) -> str:
    return "no test" if p is None else text.p_clause(p, alpha).replace(" ", "\u200a")


def _note(finding: Finding, request: Drawing) -> str:
    record = (
        "blocks in which the row is better / tied / worse"
        if finding.effects
        else "the row's win rate (a tie counts half)"
    )
    start = f"Row against column: difference in mean {finding.metric} ({finding.better} is better); {record};"
    if finding.control is not None and finding.effects:
        notes = [f"{start} the head-to-head verdict."]
    else:
        notes = [f"{start} p after any correction. Significant pairs are shaded and marked *."]
        notes += [wording.statistics(finding), wording.posthoc(finding)]
    return " ".join(
        filter(None, [*notes, wording.treatments_left_out(finding, with_worst=request.with_worst)])
    )
