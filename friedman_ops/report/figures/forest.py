"""Each effect as an interval against zero and its margin, with one panel for each metric."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from friedman_ops.errors import DataError, OptionError
from friedman_ops.report import decisions, wording
from friedman_ops.report.effects import Effect, all_relative
from friedman_ops.report.figures.sheet import SMALL, Drawing, Sheet, room
from friedman_ops.report.findings import Finding

_MOST_ROWS = 200
_HEADING, _PITCH, _FOOT, _GAP = 0.26, 0.2, 0.5, 0.14  # inches
_MARKERS = {"better": "o", "worse": "X", "no_worse": "s", "mixed": "D"}  # filled; the rest are hollow


class _Panel(NamedTuple):
    finding: Finding
    effects: Sequence[Effect]
    relative: bool

    def name(self, effect: Effect) -> str:
        return f"{effect.b} vs {effect.a}"

    def numbers(self, effect: Effect) -> str:
        return effect.change(relative=self.relative) or effect.counts

    @property
    def height(self) -> float:
        return _HEADING + _PITCH * len(self.effects) + _FOOT


def forest(findings: Sequence[Finding], request: Drawing) -> Figure:
    first = findings[0]
    panels = [
        _Panel(finding, finding.effects, finding.control is not None and all_relative(finding.effects))
        for finding in sorted(
            findings, key=lambda finding: finding.test["metric"] not in first.options.primary
        )
        if finding.effects
    ]
    rows = [(panel, effect) for panel in panels for effect in panel.effects]
    if not rows:
        cause = (
            wording.verdict(first)
            if first.outcome == "not testable"
            else "Evaluate with a control, or with effects=True."
        )
        raise DataError(f"{first.name} has no effects to draw. {cause}")
    if len(rows) > _MOST_ROWS:
        raise OptionError(
            f"{len(rows):,} effects are too many for one figure. Choose fewer with top or metric."
        )
    left = room(panel.name(effect) for panel, effect in rows) + _GAP
    verdicts = room((decisions.LOOKS[effect.verdict].word for _, effect in rows), SMALL, "bold")
    right = room((panel.numbers(effect) for panel, effect in rows), SMALL) + verdicts + 2 * _GAP
    has_margin = any(effect.margin for _, effect in rows)
    notes = [
        f"Mean differences, first less second, with {wording.intervals(first.options)}.",
        "A loss in the shaded zone is beyond the margin." * has_margin,
        "A verdict also weighs the sign test, so it can be clear where the interval holds zero."
        * any(effect.rests_on_counts for _, effect in rows),
        wording.treatments_left_out(first, with_worst=request.with_worst),
    ]
    headings = room((_heading(panel) for panel in panels), weight="bold")
    sheet = Sheet(
        request,
        " ".join(filter(None, notes)),
        width=max(left + 2.8 + right, headings),
        least_width=max(left + 1.5 + right, headings),
        height=sum(panel.height for panel in panels) - 0.08,
    )
    top = 0.0
    for panel in panels:
        _draw(sheet, panel, top, (left, sheet.width - right), sheet.width - verdicts)
        top += panel.height
    return sheet.figure


def _heading(panel: _Panel) -> str:
    return f"{panel.finding.metric} ({decisions.role(panel.finding)})"


def _draw(sheet: Sheet, panel: _Panel, top: float, span: tuple[float, float], verdicts_at: float) -> None:
    (left, right), colours = span, sheet.palette
    intervals = [effect.interval(relative=panel.relative) for effect in panel.effects]
    limits = [effect.limit(relative=panel.relative) for effect in panel.effects]
    values = [0, *filter(None, limits), *(end for interval in intervals for end in interval or ())]
    pad = 0.12 * (max(values) - min(values)) or 1
    low, high = min(values) - pad, max(values) + pad

    def x(value: float) -> float:
        return left + (right - left) * (value - low) / (high - low)

    sheet.write(0, top + 0.1, _heading(panel), weight="bold")
    top += _HEADING
    base = top + _PITCH * len(panel.effects)
    higher = panel.finding.better == "higher"
    sheet.line([x(0)] * 2, [top, base], color=colours.grey)
    sheet.line([left, right], [base, base])
    for tick in MaxNLocator(max(2, int((right - left) / 0.42)), steps=[1, 2, 5, 10]).tick_values(low, high):
        if low <= tick <= high:
            words = f"{tick:+,.6g}{'%' * panel.relative}" if abs(tick) > 1e-9 * pad else "0"
            sheet.line([x(tick)] * 2, [base, base + 0.04])
            sheet.write(x(tick), base + 0.12, words, size=SMALL, ha="center")
    for at, words, side in (
        (left, "← worse" if higher else "← better", "left"),
        (right, "better →" if higher else "worse →", "right"),
    ):
        sheet.write(at, base + 0.27, words, size=SMALL, ha=side, color=colours.grey)
    for i, (effect, interval, limit) in enumerate(zip(panel.effects, intervals, limits, strict=True)):
        y, look = top + _PITCH * (i + 0.5), decisions.LOOKS[effect.verdict]
        colour = {"good": colours.good, "bad": colours.bad}.get(look.tone, colours.grey)
        if limit is not None:
            start, end = (left, x(limit)) if higher else (x(limit), right)
            sheet.box(start, y - _PITCH / 2, end - start, _PITCH, colours.faint)
            sheet.line(
                [x(limit)] * 2, [y - _PITCH / 2, y + _PITCH / 2], color=colours.grey, linestyle=(0, (3, 3))
            )
        if interval:
            face = colour if effect.verdict in _MARKERS else "white"
            marker = _MARKERS.get(effect.verdict, "o")
            sheet.line([x(interval.low), x(interval.high)], [y, y], width=1.4, color=colour)
            sheet.line(
                [x(interval.estimate)], [y], color=colour, marker=marker, markerfacecolor=face, markersize=5.5
            )
        sheet.write(left - _GAP, y, panel.name(effect), ha="right")
        sheet.write(right + _GAP, y, panel.numbers(effect), size=SMALL)
        sheet.write(
            verdicts_at,
            y,
            look.word,
            size=SMALL,
            color=colour,
            weight="bold" if effect.verdict in _MARKERS else "normal",
        )
