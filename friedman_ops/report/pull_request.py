"""A check as Markdown, for the summary of a pull request, and in the same words for a notebook."""

from typing import Any

import polars as pl

from friedman_ops.judging.gate import Ruling
from friedman_ops.ranking import labels
from friedman_ops.ranking.keys import plain
from friedman_ops.report import decisions, document, markup, text
from friedman_ops.report.effects import Effect, Row

_MOST_ROWS, _MOST_REASONS = 50, 10
_MOST_CHARACTERS = 60_000  # GitHub refuses a comment of more than 65,536
_OUTCOMES = {"fail": "❌ fail", "inconclusive": "⚠️ inconclusive", "pass": "✅ pass"}  # gravest first
_HEADINGS = {
    "fail": "❌ {} fails the check",
    "inconclusive": "⚠️ {} is not cleared",
    "pass": "✅ {} passes the check",
}
_HEADER = ["test", "outcome", "required", "verdict", "means", "difference", "margin", "better / tied / worse"]
_NUMBERS = range(4, len(_HEADER))


def check_markdown(check: Ruling) -> str:
    """The outcome, a row for each test with the gravest first, and why any did not pass."""
    limit = _MOST_ROWS
    while len(page := _markdown(**_words(check, limit))) > _MOST_CHARACTERS and limit > 1:
        limit //= 2
    return page


def check_html(check: Ruling) -> str:
    template = document._templates().get_template("check.html")
    return template.render(_words(check, _MOST_ROWS), header=_HEADER, right=_NUMBERS)


def _markdown(
    heading: str, tally: str, reasons: list[tuple[str, str]], rows: list[list[str]], note: str
) -> str:
    escape = markup.markdown
    parts = [
        f"### {escape(heading)}",
        escape(tally),
        "\n".join(f"- **{escape(name)}**: {escape(why)}" for name, why in reasons),
        markup.markdown_table(_HEADER, [list(map(escape, row)) for row in rows], right=_NUMBERS),
        note,
    ]
    return "\n\n".join(filter(None, parts))


def _words(check: Ruling, limit: int) -> dict[str, Any]:
    """As plain text, which each view escapes."""
    outcomes = check.findings.get_column("outcome")
    order = outcomes.cast(pl.Enum(list(_OUTCOMES))).to_physical().to_numpy().argsort(kind="stable")[:limit]
    table = check.table[order]
    keys = [
        labels.as_text(plain(column)) for column in table.get_columns()[: table.columns.index("metric") + 1]
    ]
    rows, reasons = [], []
    for i, (row, found) in enumerate(
        zip(table.iter_rows(named=True), check.findings[order].iter_rows(named=True), strict=True)
    ):
        effect = Effect(text.label(row["treatment_a"]), text.label(row["treatment_b"]), row)
        name = " · ".join(text.key(key[i]) for key in keys if key[i] is not None)
        rows.append(_cells(name, effect, found))
        if found["outcome"] != "pass":
            why = f"{effect.reason} {check.notes.get(int(order[i]), '')}".rstrip()
            reasons.append((name, why))
    unbounded = ((outcomes == "pass") & (check.table.get_column("verdict") == "inconclusive")).sum()
    controls = [
        text.label(name) for name in check.table.get_column("treatment_a").unique(maintain_order=True)
    ]
    passed = f"{(outcomes == 'pass').sum():,} of {text.count(len(outcomes), 'test')}"
    notes = [
        "Means are the control's and then the candidate's. The brackets hold each difference's interval."
    ]
    if len(outcomes) > limit:
        notes.append(f"Showing the {limit} gravest tests.")
    if unbounded:
        notes.append(
            f"Without a margin, {text.count(int(unbounded), 'test')} passed only because no harm was "
            "shown, which does not rule harm out."
        )
    return {
        "heading": _HEADINGS[check.outcome].format(text.label(check.candidate)),
        "tally": f"Against {text.listing(controls)}, it passes {passed}.",
        "reasons": reasons[:_MOST_REASONS],
        "rows": rows,
        "note": " ".join(notes),
    }


def _cells(name: str, effect: Effect, found: Row) -> list[str]:
    row = effect.row
    return [
        f"{name} ({row['better']} is better)",
        _OUTCOMES[found["outcome"]],
        found["require"].replace("_", " "),
        decisions.LOOKS[effect.verdict].word,
        effect.means or "-",
        ", ".join(filter(None, [effect.change(relative=False), effect.change(relative=True)])) or "-",
        text.number(row["margin"]),
        "-" if row["n_better"] is None else effect.tally + effect.in_clusters,
    ]
