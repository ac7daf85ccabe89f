"""The HTML report, the notebook display and the single diagram."""

import base64
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import polars as pl

from friedman_ops.errors import DataError, OptionError
from friedman_ops.options.analysis import label
from friedman_ops.options.checks import known_names
from friedman_ops.report import overview, selection, terminal, text, wording
from friedman_ops.report.findings import Finding
from friedman_ops.results import cautions
from friedman_ops.results.tables import ResultTables
from friedman_ops.storage import Location

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure

    from friedman_ops.report.figures import Picture

_MOST_BYTES = 4_500_000
_MOST_ROWS, _MOST_CARDS, _MOST_PAIRS = 1000, 24, 15


@dataclass(frozen=True)
class _Card:
    """A finding in detail."""

    finding: Finding
    pairs_drawn: int
    diagram: "Picture | None"
    win_rates: "Picture | None"
    history: "Picture | None"


def write_report(
    result: ResultTables,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write one self-contained HTML file, with the history of a result that was read from a warehouse."""
    location = Location(path, storage_options)
    page = _page(result, result.load_history() if result.load_history else None, title)
    try:
        location.write_bytes(page)
    except OSError as error:
        raise OptionError(f"The report cannot be written to {location}: {error.strerror or error}.") from None


def _page(result: ResultTables, history: pl.DataFrame | None, title: str | None) -> bytes:
    run = result.info
    findings = selection.gather(result, selection.most_important(result, _MOST_ROWS))
    detailed = selection.most_important(result, _MOST_CARDS)
    cards = [_card(finding) for finding in selection.gather(result, detailed, history)]
    script = files(__package__).joinpath("templates/report.js").read_text("utf-8")
    fixed = {
        "title": text.shorten(title or run.evaluation or "Evaluation report", 120),
        "run": run,
        "totals": overview.Totals.of(result),
        "cautions": overview.cautions(result, repeated=any(card.history for card in cards)),
        "warning_counts": cautions.counts(result.tests),
        "settings": overview.settings(result),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    while True:
        anchors = {card.finding.row: i for i, card in enumerate(cards)}
        template = _templates().get_template("report.html")
        page = template.render(fixed, findings=findings, cards=cards, anchors=anchors).encode()
        if len(page) <= _MOST_BYTES or len(findings) <= 1:
            return page
        findings = selection.gather(result, selection.most_important(result, len(findings) // 2))
        cards = cards[: (len(cards) + 1) // 2]


def _card(finding: Finding) -> _Card:
    from friedman_ops.report import figures

    pairs = finding.pairs
    if len(pairs) > _MOST_PAIRS:
        pairs = sorted(
            pairs, key=lambda pair: (not pair.significant, pair.p_adjusted is None, pair.p_adjusted)
        )
        pairs = pairs[:_MOST_PAIRS]
    has_rates = any(pair.wins for pair in pairs)
    return _Card(
        finding,
        len(pairs),
        diagram=figures.picture(figures.diagram(finding)) if len(finding.ranked) > 1 else None,
        win_rates=figures.picture(figures.win_rates(pairs)) if has_rates else None,
        history=figures.picture(figures.history(finding)) if len(finding.history) > 1 else None,
    )


def notebook_html(result: ResultTables) -> str:
    header, rows, notes = terminal.summary_table(result)
    template = _templates().get_template("notebook.html")
    notes += cautions.lines(result.tests, result.info.columns.by)
    return template.render(header=header, rows=rows, notes=notes)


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
    environment.globals.update(text=text, wording=wording)
    return environment


def plot(result: ResultTables, group: Mapping[str, object] | None, metric: str | None) -> "Figure":
    """The diagram of the one row of `tests` that `group` and `metric` leave."""
    from friedman_ops.report import figures

    if group is not None and not isinstance(group, Mapping):
        raise OptionError(f"group={group!r} must map by columns to values, such as {{'experiment': 'a'}}.")
    wanted = {**(group or {}), **({} if metric is None else {"metric": metric})}
    known_names(wanted, [*result.info.columns.by, "metric"])
    rows = list(range(result.tests.height))
    for name, value in wanted.items():
        keys = result.tests.get_column(name).to_list()
        rows = [
            row
            for row in rows
            if keys[row] == value or (isinstance(value, str) and label(keys[row]) == value)
        ]
    if len(rows) != 1:
        some = selection.gather(result, (rows or range(result.tests.height))[:4])
        raise OptionError(
            f"plot draws one test, and {len(rows):,} match. Pick one with group (a value for each of "
            f"{list(result.info.columns.by)}) and metric, such as: {'; '.join(found.name for found in some)}."
        )
    [finding] = selection.gather(result, rows)
    if len(finding.ranked) < 2:
        raise DataError(f"{finding.name} has no ranks to draw. {wording.verdict(finding)}")
    return figures.diagram(finding, titled=True)
