"""The critical-difference diagram (Demšar 2006), best on the left. Its bars follow the pairs' own decisions.

A few treatments hang from the axis in the usual way. With many, those lines cannot be followed, so each
treatment gets a row.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from friedman_ops.report import decisions, wording
from friedman_ops.report.figures.sheet import SMALL, Drawing, Sheet, inches_of, room
from friedman_ops.report.findings import Finding
from friedman_ops.stats.letters import letter_sets
from friedman_ops.stats.posthoc import nemenyi_difference

_MOST_HANGING, _MOST_BARS = 14, 60
_WIDEST, _WIDEST_IN_PAGE = 7.0, 4.2  # inches, as are the other lengths
_HEAD, _RULER, _LANE, _GAP = 0.4, 0.24, 0.105, 0.06
_SHORTEST, _PITCH = 1.4, 0.16  # the axis, and from row to row


@dataclass(frozen=True)
class _Content:
    """What both layouts show. Treatments are in order, best first."""

    names: list[str]
    ranks: list[float]
    best: float  # the two ends of the axis
    worst: float
    axis_name: str
    bars: list[list[int]]
    ruler: float | None
    note: str

    @property
    def numbers(self) -> list[str]:
        return [f"{rank:,.2f}" for rank in self.ranks]

    @property
    def head(self) -> float:
        """The room above the axis."""
        return _HEAD + _RULER * (self.ruler is not None)

    def towards_worst(self, rank: float, distance: float) -> float:
        return rank + math.copysign(distance, self.worst - self.best)


def diagram(finding: Finding, request: Drawing) -> Figure:
    content = _content(finding, request)
    half, number = (len(content.names) + 1) // 2, room(content.numbers, SMALL)
    left, right = (room(names) + number + 4 * _GAP for names in (content.names[:half], content.names[half:]))
    length = 1.7 if request.in_page else min(1.5 + 0.2 * len(content.names), 3.8)
    fits = left + length + right <= (_WIDEST_IN_PAGE if request.in_page else _WIDEST)
    if request.ax is not None:  # such as one column of a paper, which has height to spare
        across, down = inches_of(request.ax)
        fits = across >= left + _SHORTEST + right or down < 1.2 + _PITCH * len(content.names)
    if len(content.names) > _MOST_HANGING or not fits:
        return _in_rows(content, request)
    return _hanging(content, request, left, length, right)


def _content(finding: Finding, request: Drawing) -> _Content:
    ranks, highest = [row["mean_rank"] for row in finding.ranked], finding.highest_rank
    name = "mean rank" if finding.options.traits.ranks_within_blocks else "mean aligned rank"
    if request.paper:
        ranks = [finding.rank_from_best(rank) for rank in ranks]
        axis_name = f"{name.capitalize()} (1 = {finding.better[:-2]}est {finding.metric})"
    else:
        axis_name = f"← better  |  {name}  |  worse →"
    # The whole scale, so that a small effect looks small.
    best, worst = min(1, *ranks), max(highest, *ranks)
    if request.paper and not (finding.is_whole or request.with_worst):
        worst = max(2, math.ceil(max(ranks)))
    if not request.paper and finding.better == "higher":
        best, worst = worst, best
    names, reading = _names(finding, request)
    bars = _bars(finding)
    if len(bars) > _MOST_BARS:
        bars, reading = [], "The sets that are not shown to differ are too many to draw: see the pairs."
    ruler = _critical_difference(finding)
    if ruler is not None and finding.outcome != "significant":
        reading += " No pair counts, since the test of all treatments is not significant."
    notes = [reading, wording.treatments_left_out(finding, with_worst=request.with_worst)]
    if request.paper:
        has_verdicts = _has_verdicts(finding, request)
        notes[:0] = [wording.statistics(finding), "" if has_verdicts else wording.posthoc(finding)]
    elif not request.in_page:
        notes.append(f"{finding.better.capitalize()} {finding.metric} is better.")
    return _Content(names, ranks, best, worst, axis_name, bars, ruler, " ".join(filter(None, notes)))


def _has_verdicts(finding: Finding, request: Drawing) -> bool:
    """A paper that names its post-hoc test reports that test."""
    named = request.paper and finding.options.posthoc not in ("auto", None)
    return finding.control is not None and bool(finding.effects) and not named


def _names(finding: Finding, request: Drawing) -> tuple[list[str], str]:
    """The words for each treatment, and how to read them."""
    labels, control = [row["label"] for row in finding.ranked], finding.control
    if control is None:
        return labels, wording.diagram_note(finding)
    if _has_verdicts(finding, request):
        if request.in_page:
            return labels, "Ranks among all treatments describe; they do not decide."
        marks = {effect.b: f": {decisions.LOOKS[effect.verdict].word}" for effect in finding.effects}
        note = f"Each was compared with {control} only. The words are its head-to-head verdict, not its rank."
    else:
        marks = {pair.b: " *" for pair in finding.pairs if pair.significant}
        note = wording.diagram_note(finding) + " * marks a significant pair." * bool(marks)
    return [label + marks.get(label, "") for label in labels], note


def _critical_difference(finding: Finding) -> float | None:
    """Only Nemenyi's test of all pairs has one distance that decides every pair."""
    if finding.counts["method"] != "nemenyi" or finding.control is not None:
        return None
    return float(
        nemenyi_difference(finding.test["n_treatments"], finding.test["n_blocks"], finding.options.alpha)
    )


def _bars(finding: Finding) -> list[list[int]]:
    """Sets of two or more places in `finding.ranked` within which no pair is significant."""
    if finding.control is not None or not finding.pairs or finding.counts["unknown"]:
        return []
    place = {row["label"]: i for i, row in enumerate(finding.ranked)}
    k = len(place)
    differ = np.zeros((1, k, k), bool)
    for pair in finding.pairs:
        differ[0, place[pair.a], place[pair.b]] = differ[0, place[pair.b], place[pair.a]] = pair.significant
    offsets, letters = letter_sets(differ, np.arange(k)[None])
    owners = np.repeat(np.arange(k), np.diff(offsets))
    sets = (owners[letters == letter].tolist() for letter in np.unique(letters))
    return sorted(members for members in sets if len(members) > 1)


def _lanes(spans: list[tuple[float, float]], clearance: float) -> list[int]:
    """For each span, in order of their starts, the first lane in which it is clear of earlier ones."""
    ends: dict[int, float] = {}
    lanes = []
    for start, end in spans:
        lanes.append(next((lane for lane, taken in ends.items() if taken + clearance < start), len(ends)))
        ends[lanes[-1]] = end
    return lanes


def _bar_style(sheet: Sheet, members: list[int]) -> dict[str, Any]:
    """A bar that passes over a treatment outside its set is dotted."""
    skips = members[-1] - members[0] >= len(members)
    return {"color": sheet.palette.accent, "width": 1 if skips else 2.2, "linestyle": ":" if skips else "-"}


def _axis(sheet: Sheet, content: _Content, left: float, right: float, *, ruler_from: float) -> list[float]:
    """Draws the axis and the ruler. Returns where each treatment is, and last where the ruler ends."""
    best, worst, y = content.best, content.worst, content.head
    ruler_to = content.towards_worst(ruler_from, content.ruler or 0)
    end = max(worst, ruler_to, key=lambda rank: abs(rank - best))
    sheet.set_scale(left, right, best, end)

    def x(rank: float) -> float:
        return left + (right - left) * (rank - best) / (end - best)

    low, high = sorted([best, worst])
    most = int(abs(x(worst) - left) / (room([f"{high:,.0f}"], SMALL) + 0.16))
    ticks = MaxNLocator(max(most, 1), integer=True, steps=[1, 2, 5, 10]).tick_values(low, high)
    labelled = [1, *(tick for tick in ticks if low <= tick <= high and abs(x(tick) - x(1)) > 0.15)]
    sheet.line([left, x(worst)], [y, y], width=0.9, solid_capstyle="projecting")
    for tick in labelled:
        sheet.line([x(tick)] * 2, [y, y - 0.05], width=0.9)
        sheet.write(x(tick), y - 0.13, f"{tick:,.0f}", size=SMALL, ha="center")
    reach = room([content.axis_name]) / 2
    sheet.write(
        min(max((left + right) / 2, reach), sheet.width - reach), 0.07, content.axis_name, ha="center"
    )
    if content.ruler is not None:
        ends, words = [x(ruler_from), x(ruler_to)], f"CD = {content.ruler:.2f}"
        sheet.line(ends, [0.31] * 2, width=1.1, marker="|", markersize=6)
        if ends[1] + _GAP + room([words], SMALL) < sheet.width:
            sheet.write(ends[1] + _GAP, 0.31, words, size=SMALL)
        else:
            sheet.write(ends[0] - _GAP, 0.31, words, size=SMALL, ha="right")
    return [x(rank) for rank in (*content.ranks, ruler_to)]


def _hanging(content: _Content, request: Drawing, left: float, length: float, right: float) -> Figure:
    count, half = len(content.names), (len(content.names) + 1) // 2
    shares = [abs((rank - content.best) / (content.worst - content.best)) for rank in content.ranks]
    lanes = _lanes([(shares[members[0]], shares[members[-1]]) for members in content.bars], 0.08)
    first = content.head + 0.2 + _LANE * (max(lanes, default=-1) + 1)
    width = max(left + length + right, 3.4 if request.in_page else 4.2)
    least = max(left + _SHORTEST + right, room([content.axis_name]))
    sheet = Sheet(request, content.note, width=width, least_width=least, height=first + 0.19 * half - 0.09)
    right = sheet.width - right
    xs = _axis(sheet, content, left, right, ruler_from=content.best)
    number = room(content.numbers, SMALL)
    for i, (name, rank) in enumerate(zip(content.names, content.numbers, strict=True)):
        y = first + 0.19 * (i if i < half else count - 1 - i)
        edge, outward, side = (left, -1, "right") if i < half else (right, 1, "left")
        sheet.line([xs[i], xs[i], edge + outward * _GAP], [content.head, y, y], width=0.6)
        sheet.write(edge + outward * 1.8 * _GAP, y, rank, size=SMALL, ha=side, color=sheet.palette.grey)
        sheet.write(edge + outward * (3.2 * _GAP + number), y, name, ha=side)
    for members, lane in zip(content.bars, lanes, strict=True):
        at, ys = [content.ranks[i] for i in members], [content.head + 0.12 + _LANE * lane] * len(members)
        sheet.line(at, ys, on_scale=True, marker="o", markersize=3.6, **_bar_style(sheet, members))
    return sheet.figure


def _in_rows(content: _Content, request: Drawing) -> Figure:
    lanes = _lanes([(members[0], members[-1]) for members in content.bars], 3)
    first = content.head + 0.13
    names = room(content.names) + _GAP
    numbers = names + 1.5 * _GAP + room(content.numbers, SMALL)
    left = numbers + 2.5 * _GAP + 0.75 * _LANE * (max(lanes, default=-1) + 1)
    least = max(left + _SHORTEST, room([content.axis_name]))
    width = max(least, left + (2 if request.in_page else 3.4))
    sheet = Sheet(
        request,
        content.note,
        width=width,
        least_width=least,
        height=first + _PITCH * (len(content.names) - 0.5),
    )
    *xs, ruler_end = _axis(sheet, content, left, sheet.width - 0.15, ruler_from=content.ranks[0])
    ys = [first + _PITCH * i for i in range(len(xs))]
    for i, (y, name, rank) in enumerate(zip(ys, content.names, content.numbers, strict=True)):
        if i % 2 == 0:
            sheet.box(0, y - _PITCH / 2, sheet.width, _PITCH, sheet.palette.faint)
        sheet.write(names, y, name, ha="right")
        sheet.write(numbers, y, rank, size=SMALL, ha="right", color=sheet.palette.grey)
    sheet.line(content.ranks, ys, on_scale=True, linestyle="", marker="D", markersize=3.4)
    if content.ruler is not None:
        sheet.line([ruler_end] * 2, [content.head, ys[-1] + _PITCH / 2], width=0.6, linestyle=(0, (4, 3)))
    for members, lane in zip(content.bars, lanes, strict=True):
        x, style = numbers + 2 * _GAP + 0.75 * _LANE * lane, _bar_style(sheet, members)
        sheet.line([x, x], [ys[members[0]] - 0.045, ys[members[-1]] + 0.045], **style)
        if style["linestyle"] == ":":
            sheet.line([x] * len(members), [ys[i] for i in members], marker="o", markersize=3, **style)
    return sheet.figure
