"""Rows of `effects` stored without today's columns, by an earlier release or a restricted writer."""

import polars as pl

from friedman_ops.judging.row_doubts import RowDoubts
from friedman_ops.judging.terms import Terms, assumptions
from friedman_ops.tables import schemas
from friedman_ops.tables.info import RunInfo
from friedman_ops.tables.keyed import Keys, renamed


def with_current_columns(effects: pl.DataFrame, info: RunInfo) -> pl.DataFrame:
    """Fill in what follows from the rest of each row. No verdict or decision changes."""
    keys = Keys(info)
    # By position, since a by column may have had a name that `effects` has taken since.
    table = renamed(effects, effects.columns[: len(keys.names)], keys.names)
    kinds = schemas.polars_schema(schemas.EFFECTS)
    table = table.with_columns(pl.lit(None, kinds[name]).alias(name) for name in kinds if name not in table)
    raised = RowDoubts.of_reasons(table["reason"])
    for entry, rows in keys.split(table) if table["judged_on"].has_nulls() else ():
        judged_on = pl.when(rows).then(Terms.of_rows(entry.options, table).judged_on())
        table = table.with_columns(pl.col("judged_on").fill_null(judged_on))
        # An earlier release did not say what its call assumed.
        assumed = assumptions(entry.options, info.columns)
        raised = raised.adding({doubt: rows.to_numpy() for doubt in assumed if assumed[doubt]})
    return keys.named(table.with_columns(pl.col("doubt_codes").fill_null(raised.codes())), "effects")
