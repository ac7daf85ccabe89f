"""The HTML report and the notebook display."""

import base64
import hashlib
import os
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import polars as pl

from friedman_ops.errors import OptionError, hint
from friedman_ops.judging.doubts import count_warnings
from friedman_ops.report import (
    agenda,
    charts,
    decisions,
    overview,
    progress,
    selection,
    summary,
    text,
    timelines,
    wording,
)
from friedman_ops.report.experiments import Experiments, with_control
from friedman_ops.report.findings import Finding
from friedman_ops.storage import Location
from friedman_ops.tables.result_tables import ResultTables

if TYPE_CHECKING:
    from jinja2 import Environment

_MOST_BYTES = 4_500_000
_MOST_EXPERIMENTS, _MOST_METRICS, _MOST_DIAGRAMS = 200, 40, 100
_MOST_VALUES = 6000  # the points of all charts together, if each is to be listed as well as drawn
_MOST_ROWS, _MOST_DETAILS, _MOST_PAIRS = 1000, 24, 15


def write_report(
    result: ResultTables,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write one self-contained HTML file, with the history of a result that was read from a warehouse."""
    location = Location(path, storage_options)
    page = _page(result, title)
    try:
        location.write_bytes(page)
    except OSError as error:
        raise OptionError(f"The report cannot be written to {location}: {error.strerror or error}.") from None


def _page(result: ResultTables, title: str | None) -> bytes:
    """Groups with a control become decision cards. The others are listed as rankings, some in detail."""
    run, ranked, left_out = result.info, ~with_control(result), list[str]()

    def history(table: str, *, is_shown: bool) -> pl.DataFrame | None:
        return result.load_history(table, left_out.append) if result.load_history and is_shown else None

    everything = Experiments(result, history("effects", is_shown=not ranked.all()))
    experiments = everything.first(_MOST_EXPERIMENTS)
    findings = selection.gather(result, selection.most_important(result, _MOST_ROWS, ranked))
    detailed = selection.most_important(result, _MOST_DETAILS, ranked)
    details = selection.gather(result, detailed, history("tests", is_shown=bool(detailed)))
    for complaint in dict.fromkeys(left_out):
        hint(complaint)
    drawn = [*details, *(finding for experiment in experiments for finding in experiment.findings)]
    histories = [(finding.options, finding.history) for finding in details]
    histories += [
        (one.options, effect.history)
        for one in experiments
        for each in one.candidates
        for effect in each.effects
    ]
    totals = overview.Totals.of(result, ranked)
    repeated = any(len(runs) > 1 and not options.planned_blocks for options, runs in histories)
    script = files(__package__).joinpath("templates/report.js").read_text("utf-8")
    fixed = {
        "title": text.shorten(title or run.evaluation or "Evaluation report", 120),
        "run": run,
        "experiments_in_all": len(everything),
        "states": everything.totals(),
        "changes": everything.changes(),
        "has_earlier_runs": everything.has_earlier_runs,
        "totals": totals,
        "cautions": overview.cautions(result, totals, repeated=repeated)
        # The rest of a complaint may name the warehouse, which does not belong on a page that is shared.
        + list(dict.fromkeys(complaint.partition(". ")[0] + "." for complaint in left_out)),
        "warning_counts": count_warnings(result.tests.filter(ranked)),
        "diagrams": {
            finding.row: _diagram(finding) for finding in drawn[:_MOST_DIAGRAMS] if len(finding.ranked) > 1
        },
        "settings": overview.settings(result),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    metrics, with_values = _MOST_METRICS, sum(len(runs) for _, runs in histories) <= _MOST_VALUES
    while True:
        anchors = {finding.row: i for i, finding in enumerate(details)}
        parts = {
            "experiments": experiments,
            "findings": findings,
            "details": details,
            "most_metrics": metrics,
            "with_values": with_values,
        }
        page = _templates().get_template("report.html").render(fixed | parts, anchors=anchors).encode()
        if len(page) <= _MOST_BYTES or max(len(findings), len(experiments), metrics) <= 1:
            return page
        metrics = metrics if len(experiments) > 1 else (metrics + 1) // 2
        findings = selection.gather(
            result, selection.most_important(result, (len(findings) + 1) // 2, ranked)
        )
        experiments, details = experiments[: (len(experiments) + 1) // 2], details[: (len(details) + 1) // 2]


def _diagram(finding: Finding) -> str:
    from friedman_ops.report.figures import ranks, sheet

    return sheet.data_uri(ranks.diagram(finding, sheet.Drawing(in_page=True)))


def notebook_html(result: ResultTables) -> str:
    return _templates().get_template("notebook.html").render(shown=summary.summarize(result))


@cache
def _templates() -> "Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        agenda=agenda,
        charts=charts,
        decisions=decisions,
        progress=progress,
        selection=selection,
        summary=summary,
        text=text,
        timelines=timelines,
        wording=wording,
        most_pairs=_MOST_PAIRS,
        zip=zip,
    )
    return environment
