"""When an experiment is over. That changes no verdict and no decision."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from friedman_ops.judging import doubts
from friedman_ops.judging.row_doubts import RowDoubts
from friedman_ops.options.checks import checked_time
from friedman_ops.options.reading import instant
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.info import Entry, RunInfo


def moment(bound: str | None) -> datetime | None:
    return None if bound is None else instant(checked_time("window", bound))


def reached(info: RunInfo) -> datetime | None:
    """How far in time a run has come. Its own bound says so best, since `as_of` may be days ahead of that."""
    return max(filter(None, [moment(info.window_end) or info.as_of, info.newest_data]), default=None)


def is_over(effects: pl.DataFrame, entry: Entry, info: RunInfo, ago: pl.Series | None = None) -> Array:
    """For each of an entry's rows, whether its end has come; without an end, whether its plan is fulfilled.

    Rows of earlier runs say in `ago` how long before this one they were stored.
    """
    if closes := moment(entry.closes):
        now = reached(info)
        since = now - closes if now else -timedelta(days=1)
        return np.full(effects.height, since >= timedelta(0)) if ago is None else (ago <= since).to_numpy()
    is_early = RowDoubts.of_codes(effects["doubt_codes"])[doubts.TOO_EARLY]
    found: Array = (effects["n_blocks"].to_numpy() >= (entry.options.planned_blocks or np.inf)) & ~is_early
    return found
