"""Every way in which today's package may differ from an earlier release. docs/upgrading.md explains each."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl


class Correction(NamedTuple):
    since: tuple[int, ...]
    columns: dict[str, list[str]]  # by table
    calls: Callable[[dict], bool]  # judged on the call's arguments
    rows: pl.Expr = pl.lit(True)  # judged on today's row, with its group's `warnings`


CORRECTIONS = {
    "a pair that its own record does not bear out is no longer significant": Correction(
        (0, 2, 0),
        {"pairs": ["significant"], "treatments": ["letters"]},
        lambda call: "posthoc" not in call,
        pl.col("warnings").str.contains("unconfirmed_pair"),
    ),
    "always-valid pairs use the sign test": Correction(
        (0, 2, 0),
        {"pairs": ["method", "statistic", "p_value", "p_adjusted", "significant"], "treatments": ["letters"]},
        lambda call: "planned_blocks" in call,
    ),
    "the win rate's interval allows for ties": Correction(
        (0, 2, 0),
        {"pairs": ["win_rate_low", "win_rate_high"]},
        lambda call: "stars" in call.get("value", ()),
        pl.col("metric") == "stars",
    ),
}

# A warning may be reworded, but its code stays.
NEW_WARNINGS = {"heavy_ties", "unconfirmed_pair", "uneven_replicates"}

# Both new defaults give the old numbers. They let the package tell whether the caller chose.
NEW_DEFAULTS = {
    "FriedmanOperator defaults better to 'higher'",
    "FriedmanOperator defaults posthoc to 'conover'",
}
