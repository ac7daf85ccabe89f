"""Plain matplotlib `Figure`s: pyplot, with its global list of windows, is never involved."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from friedman_ops.errors import DataError, OptionError
from friedman_ops.options import checks
from friedman_ops.report import captions, selection, text, wording
from friedman_ops.report.figures.forest import forest
from friedman_ops.report.figures.matrix import matrix
from friedman_ops.report.figures.ranks import diagram
from friedman_ops.report.figures.sheet import Drawing
from friedman_ops.report.findings import Finding
from friedman_ops.tables.result_tables import ResultTables

_MOST_TREATMENTS = {"ranks": 200, "matrix": 50, "effects": 200}
_LONGEST_LABEL = 60


def plot(
    result: ResultTables,
    group: Mapping[str, object] | None = None,
    metric: str | None = None,
    *,
    kind: Literal["ranks", "matrix", "effects"] = "ranks",
    style: Literal["report", "paper"] = "report",
    ax: Axes | None = None,
    title: str | None = None,
    top: int | None = None,
    footnote: bool = True,
) -> Figure:
    """See `Result.plot`."""
    checks.one_of("kind", kind, tuple(_MOST_TREATMENTS))
    checks.one_of("style", style, ("report", "paper"))
    checks.flag("footnote", footnote)
    if ax is not None and not isinstance(ax, Axes):
        raise OptionError(
            f"ax must be one matplotlib Axes, such as pyplot.subplots() gives, not {type(ax).__name__}."
        )
    rows = selection.matching(result, group, metric)
    if kind == "effects" and selection.count_groups(result, rows) != 1:
        raise selection.no_single_match(result, rows, "plot draws the tests of one group")
    if kind != "effects" and len(rows) != 1:
        raise selection.no_single_match(result, rows, "plot draws one test")
    shown = _shown(kind, max(result.tests.get_column("n_treatments").gather(rows)), top)
    findings = selection.gather(result, rows, shown=shown)
    if title is None:
        title = "" if style == "paper" else _title(findings, kind)
    request = Drawing(
        style == "paper",
        ax,
        str(title),
        with_worst=shown.worst > 0,
        footnote=footnote,
        warnings=_warnings(result, findings),
    )
    if kind == "effects":
        return forest(findings, request)
    [finding] = findings
    if len(finding.ranked) < 2:
        raise DataError(f"{finding.name} has no ranks to draw. {wording.verdict(finding)}")
    return diagram(finding, request) if kind == "ranks" else matrix(finding, request)


def _shown(kind: str, treatments: int, top: int | None) -> selection.Shown:
    most = _MOST_TREATMENTS[kind]
    if top is None:
        return selection.Shown(most, 0, _LONGEST_LABEL) if treatments <= most else selection.Shown()
    if min(checks.whole_number("top", top, 2), treatments) > most:
        raise OptionError(f"top={top} is more than kind={kind!r} can show legibly, which is {most}.")
    return selection.Shown(int(top), 0, _LONGEST_LABEL)


def _warnings(result: ResultTables, findings: list[Finding]) -> str:
    """Metrics with the same warnings share a sentence."""
    found, metrics = captions.warnings(result, findings), defaultdict(list)
    for finding in findings:
        metrics[found[finding.row]].append(finding.metric)
    return " ".join(
        f"{text.listing(names)}: " * (len(metrics) > 1) + words for words, names in metrics.items() if words
    )


def _title(findings: list[Finding], kind: str) -> str:
    first, warned = findings[0], ", with warnings" * any(finding.warnings for finding in findings)
    if kind == "effects":
        return text.shorten(text.joined(first.keys) or "Effects", 50) + warned
    return text.shorten(first.name, 50) + f": {first.outcome}" * (kind == "ranks") + warned
