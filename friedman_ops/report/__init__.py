"""Showing results. Jinja2 and matplotlib load on first use, so that printing a table stays quick."""

from friedman_ops.report.document import notebook_html, plot, write_report
from friedman_ops.report.terminal import readable

__all__ = ["notebook_html", "plot", "readable", "write_report"]
