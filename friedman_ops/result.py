"""The object that `evaluate` and `read` return. It loads the report only when asked to show itself."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from friedman_ops.results.tables import ResultTables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultTables):
    """The result tables, as Polars frames, and `info` on how they came about."""

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write one self-contained HTML page, to a local path or an object-store URL."""
        from friedman_ops.report import write_report

        write_report(self, path, title=title, storage_options=storage_options)

    def plot(self, group: Mapping[str, object] | None = None, *, metric: str | None = None) -> "Figure":
        """The critical-difference diagram of one test, as a matplotlib figure.

        Where there are several tests, `group` gives values of the by columns and `metric` the value column.
        """
        from friedman_ops.report import plot

        return plot(self, group, metric)

    def __repr__(self) -> str:
        from friedman_ops.report import readable

        return readable(self)

    def _repr_html_(self) -> str:
        from friedman_ops.report import notebook_html

        return notebook_html(self)
