"""The views of the latest results and decisions, and telling them from a view that a user has edited.

Warehouses hand a view's definition back in their own spelling, so definitions are compared word by word.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from friedman_ops.warehouses.stored_format import ESSENTIAL_TABLES

# By view, the table that it shows.
VIEWS = {"latest": "tests", "latest_effects": "effects", "decisions": "effects"}

# Two phrases of _NOISE, a quoted name, a word, or one sign. The empty match gives the last one a successor.
_TOKEN = re.compile(r'::text\b|NULLS FIRST|"(?:[^"]|"")*"|`(?:[^`\\]|\\.)*`|\w+|\S|$')
# What warehouses add or drop when they hand a definition back, and what may stand before its SELECT.
_NOISE = {"", ".", "(", ")", ";", "as", "inner", "::text", "nulls first"}
_PREAMBLE = {"create", "or", "replace", "view", "copy", "grants"}


def from_clause(view: str, table: str, runs: str) -> str:
    """The FROM clause of a view of the latest results, given the quoted names of its table and of `runs`."""
    latest = (
        f"FROM {table} AS t JOIN (SELECT evaluation, MAX(as_of) AS as_of FROM {runs} GROUP BY evaluation) "
        "AS r ON t.evaluation = r.evaluation AND t.as_of = r.as_of"
    )
    if VIEWS[view] in ESSENTIAL_TABLES:
        return latest
    # A rerun that goes without an added table leaves the rows of the write before it, which no run owns.
    return f"{latest} JOIN {runs} AS w ON w.write_id = t.write_id"


def decisions_clause(effects: str, runs: str, by: Sequence[str], partitions: Sequence[str]) -> str:
    """The FROM clause of the view of decisions. `by` names columns of `e`, and so do `partitions`.

    Only whole groups have a decision, and each of a candidate's metrics repeats it. An earlier release may
    bring a by column that the view lacks. Rows of several groups then fall together, and give no decision.
    """
    shown = ", ".join(["e.evaluation", "e.as_of", *by, "e.treatment_a", "e.treatment_b"])
    candidate = ", ".join(["e.evaluation", *partitions, "e.treatment_b"])
    is_one_group = "COUNT(e.metric) = COUNT(DISTINCT e.metric) AND MIN(e.decision) = MAX(e.decision)"
    return (
        f"FROM (SELECT {shown}, CASE WHEN {is_one_group} THEN MIN(e.decision) ELSE NULL END AS decision, "
        "MIN(e.n_blocks) AS n_blocks, "
        # No by column can be called row_index.
        f"ROW_NUMBER() OVER (PARTITION BY {candidate} ORDER BY e.as_of DESC, e.write_id DESC) AS row_index "
        f"FROM {effects} AS e JOIN {runs} AS w ON w.write_id = e.write_id "
        "WHERE NOT e.decision IS NULL "  # the spelling that every warehouse hands back as it is
        f"GROUP BY {shown}, e.write_id) AS t WHERE t.row_index = 1"
    )


def select_list(definition: str, clause: str) -> str | None:
    """What stands between SELECT and FROM, or None if the rest of the definition is not ours."""
    found, tail = _words(definition), [word for word, _ in _words(clause)]
    words = [word for word, _ in found]
    if words[-len(tail) :] != tail or "select" not in words[: -len(tail)]:
        return None
    first = words.index("select")
    if len(set(words[:first]) - _PREAMBLE) > (1 if first > 1 else 0):  # one word is the view's name
        return None
    return definition[found[first][1].end() : found[-len(tail)][1].start()].strip()


def is_plain(columns: str) -> bool:
    """Whether a select list only names columns, with no alias or expression."""
    words = [word for word, _ in _words(columns)]
    return set(words[1::2]) <= {","}


def _words(sql: str) -> list[tuple[str, re.Match[str]]]:
    """In lower case, without quotes, brackets, optional keywords, or the qualifiers of names."""
    return [
        (token[0].strip('"`').lower(), token)
        for token, following in pairwise(_TOKEN.finditer(sql))
        if following[0] != "." and token[0].lower() not in _NOISE
    ]
