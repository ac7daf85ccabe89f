"""The values of `time_column`: which of them lie in a window. It has its safe name."""

import polars as pl

from friedman_ops.options.checks import parse_time
from friedman_ops.ranking.safe_names import users_name
from friedman_ops.sources.window import Window


def within(times: pl.Series, start: str | None, end: str | None) -> pl.Series:
    """Which times lie in a window that has at least one bound. A null does not."""
    if times.dtype == pl.Null:
        return times.is_not_null()
    window = Window(
        users_name(times), *(None if bound is None else parse_time(bound) for bound in (start, end))
    )
    holds = window.holds(pl.first(), times.dtype, "the source")
    return times.to_frame().select(holds.fill_null(False)).to_series()
