"""Which decisions are news."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl

from friedman_ops.judging import decisions, ending
from friedman_ops.ranking.keys import plain
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables


def since_earlier_runs(
    result: ResultTables, history: pl.DataFrame | None, as_of: datetime | None
) -> pl.DataFrame:
    """The keyed rows of `result.decisions`, with `state`, `previous_decision`, `previous_state`, `changed`.

    A state is the decision, or "ended". `history` is that of `effects`, under the result's by columns, and a
    candidate's previous run is its newest one before `as_of`. Every candidate starts out as "continue", so a
    first "continue" is no news.
    """
    result = replace(result, info=replace(result.info, as_of=as_of))
    keys = Keys(result.info)
    now = decisions.with_states(decisions.against_control(result), keys)
    pair = [*keys.names, "treatment_a", "treatment_b"]
    earlier = now.clear() if history is None or as_of is None else _last_states(history, as_of, keys, pair)
    # Stacking gives a by column one type, where that has drifted between the runs.
    both = pl.concat(
        (
            pl.DataFrame([plain(table[name]).alias(name) for name in (*pair, "decision", "state")])
            for table in (earlier, now)
        ),
        how="vertical_relaxed",
    )
    previous = both.select(pl.col("decision", "state").shift().over(pair).name.prefix("previous_"))
    return now.hstack(previous.slice(earlier.height)).with_columns(
        changed=pl.col("state") != pl.col("previous_state").fill_null("continue")
    )


def _last_states(history: pl.DataFrame, as_of: datetime, keys: Keys, pair: list[str]) -> pl.DataFrame:
    rows = (
        keys.keyed(history, "effects")
        .filter(keys.is_whole, pl.col("as_of") < as_of, pl.col("decision").is_not_null())
        .filter(pl.col("as_of") == pl.col("as_of").max().over(pair))
    )
    is_over = np.zeros(rows.height, bool)
    for entry, chosen in keys.split(rows):
        own = rows.filter(chosen)
        is_over[chosen.to_numpy()] = ending.is_over(own, entry, keys.info, as_of - own["as_of"])
    candidates = rows.with_columns(is_over=is_over).group_by(pair)
    return candidates.agg(pl.col("decision").first(), state=decisions.decided_state())
