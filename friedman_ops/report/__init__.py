"""Showing results. Jinja2 and matplotlib load on first use, so that printing a table stays quick."""

from friedman_ops.report.document import notebook_html, write_report
from friedman_ops.report.paper_tables import check_caption_and_label, to_latex, to_markdown
from friedman_ops.report.pull_request import check_html, check_markdown
from friedman_ops.report.terminal import readable

__all__ = [
    "check_caption_and_label",
    "check_html",
    "check_markdown",
    "notebook_html",
    "readable",
    "to_latex",
    "to_markdown",
    "write_report",
]
