"""The decisions of a stored result, as a task reports them: a short list, with the news first."""

import warnings
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import polars as pl

from friedman_ops.errors import FriedmanError, FriedmanWarning, UnavailableError, warn
from friedman_ops.judging.changes import since_earlier_runs
from friedman_ops.judging.decisions import ENDED
from friedman_ops.ranking import keys, labels
from friedman_ops.runtime.secrets import hide_in_message
from friedman_ops.tables.keyed import Keys
from friedman_ops.warehouses import Target, history, read

if TYPE_CHECKING:
    from friedman_ops.result import Result

_MOST = 50
_MOST_URGENT_FIRST = ("stop", "investigate", "ship", ENDED, "continue")
_AS_THEY_ARE = ("decision", "state", "previous_state", "changed", "reason", "n_blocks")


def to_be_replaced(result: "Result", target: Target, **where: Any) -> pl.DataFrame | None:
    """The effects that writing this result will replace, if both may hold decisions on the same groups."""
    if not result.effects["decision"].count():
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=FriedmanWarning):
            stored = read(target, **where)
    except UnavailableError:
        raise
    except FriedmanError:  # there is none, or this run is its repair
        return None
    return stored.effects if stored.info.columns.by == result.info.columns.by else None


def listed(
    result: "Result",
    replaced: pl.DataFrame | None,
    target: Target,
    evaluation: str,
    as_of: datetime,
    **place: Any,
) -> dict[str, Any]:
    """Their part of the task's summary. What is said of changes is None if the earlier runs cannot tell."""
    rows = since_earlier_runs(result, None, as_of)
    is_compared = True
    try:
        if rows.height:
            rows = _compared(result, target, evaluation, as_of, **place)
        if replaced is not None:
            rows = _with_corrections(rows, result, replaced, as_of)
    except Exception as error:  # the result is written, and that is the task's job
        is_compared = False
        warn(f"Cannot compare the decisions with earlier ones. {hide_in_message(str(error))}")
    urgency = pl.col("state").cast(pl.Enum(_MOST_URGENT_FIRST))
    first = rows.sort(~pl.col("changed"), urgency, maintain_order=True).head(_MOST)
    return {
        "ended": int((rows["state"] == ENDED).sum()),
        "changed": int(rows["changed"].sum()) if is_compared else None,
        "candidates": _as_json(result, first if is_compared else first.with_columns(changed=None)),
        "candidates_left_out": rows.height - first.height,
    }


def _compared(
    result: "Result", target: Target, evaluation: str, as_of: datetime, **place: Any
) -> pl.DataFrame:
    # A warning here says that the run before was left out, and an older one could hide a change.
    with warnings.catch_warnings(action="error", category=FriedmanWarning):
        last_two = history(target, evaluation=evaluation, table="effects", last=2, until=as_of, **place)
    rows = since_earlier_runs(result, last_two, as_of)
    if rows["previous_state"].has_nulls() and result.load_history:
        # A candidate may have missed the run before. Look as far back as the report does.
        return since_earlier_runs(result, result.load_history("effects"), as_of)
    return rows


def _with_corrections(
    rows: pl.DataFrame, result: "Result", replaced: pl.DataFrame, as_of: datetime
) -> pl.DataFrame:
    """People have heard the replaced result, so a rerun that takes back its "ship" must say so."""
    just_before = replaced.with_columns(as_of=as_of - timedelta.resolution)
    said = since_earlier_runs(result, just_before, as_of)["previous_state"]
    differs = (said != rows["state"]).fill_null(False)
    return rows.with_columns(
        previous_state=said.zip_with(differs, rows["previous_state"]), changed=pl.col("changed") | differs
    )


def _as_json(result: "Result", rows: pl.DataFrame) -> list[dict[str, Any]]:
    """By values become the text that the gate's `groups` takes."""
    names = Keys(result.info).of_group
    rows = rows.with_columns(labels.as_text(keys.plain(rows[name])).alias(name) for name in names)
    # Postgres cannot store this character in an XCom.
    rows = rows.with_columns(pl.col(pl.String).str.replace_all("\0", "\ufffd", literal=True))
    return [
        {
            "group": {by: row[name] for by, name in zip(result.info.columns.by, names, strict=False)},
            "candidate": row["treatment_b"],
            "control": row["treatment_a"],
            **{name: row[name] for name in _AS_THEY_ARE},
            "doubt_codes": row["doubt_codes"].split(",") if row["doubt_codes"] else [],
        }
        for row in rows.iter_rows(named=True)
    ]
