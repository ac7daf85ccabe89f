"""Which decisions are news."""

from datetime import datetime

import polars as pl

from friedman_ops.judging import decisions
from friedman_ops.ranking.keys import plain
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables


def since_earlier_runs(
    result: ResultTables, history: pl.DataFrame | None, as_of: datetime | None
) -> pl.DataFrame:
    """The keyed rows of `result.decisions`, with `previous_decision` and `changed`.

    `history` is that of `effects`, under the result's by columns. The previous decision is the candidate's
    newest one before `as_of`. Every candidate starts out as "continue", so a first "continue" is no news.
    """
    keys = Keys(result.info)
    now = keys.keyed(decisions.table(result), "effects")
    previous = pl.repeat(None, now.height, dtype=pl.String, eager=True)
    if history is not None and as_of is not None:
        pair = [*keys.names, "treatment_a", "treatment_b"]
        earlier = keys.keyed(history, "effects").filter(
            keys.is_whole, pl.col("as_of") < as_of, pl.col("decision").is_not_null()
        )
        # Stacking gives a by column one type, where that has drifted between the runs.
        both = pl.concat(
            (
                pl.DataFrame([plain(table[name]).alias(name) for name in (*pair, "decision")])
                for table in (earlier.sort("as_of"), now)
            ),
            how="vertical_relaxed",
        )
        previous = both.select(pl.col("decision").shift().over(pair)).to_series().slice(earlier.height)
    return now.with_columns(previous_decision=previous).with_columns(
        changed=pl.col("decision") != pl.col("previous_decision").fill_null("continue")
    )
