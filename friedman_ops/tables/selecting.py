"""Choosing the tests and the treatments that a question is about."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from friedman_ops.errors import OptionError
from friedman_ops.options import Names
from friedman_ops.options.checks import label
from friedman_ops.ranking import labels
from friedman_ops.ranking.keys import plain
from friedman_ops.tables.info import SLICE_KEYS
from friedman_ops.tables.keyed import Keys

_LISTED = 10


def chosen_tests(
    tests: pl.DataFrame, keys: Keys, groups: Mapping[str, Any] | None, metrics: Names | None
) -> pl.DataFrame:
    """Those rows of the keyed `tests` that are asked for. Slices count only when one is named.

    Values are compared as text, as templates give them. Each must match, or a typo would go unchecked.
    """
    if not isinstance(groups, Mapping | None):
        raise OptionError(f"groups={groups!r} must map by columns to values, as {{'experiment': 'a'}}.")
    by, column_of = keys.info.columns.by, keys.column_of
    where = {**(groups or {}), **({} if metrics is None else {"metric": metrics})}
    if unknown := [name for name in where if name not in column_of]:
        raise OptionError(f"groups names {unknown[0]!r}, but the result is grouped by {list(by)}.")
    wanted = {name: _texts(name, values) for name, values in where.items()}
    chosen = tests if wanted.keys() & SLICE_KEYS else tests.filter(keys.is_whole)
    for name, texts in wanted.items():
        chosen = chosen.filter(labels.matching(plain(chosen[column_of[name]]), texts))
    for name, texts in wanted.items():
        everywhere, left = (plain(frame[column_of[name]]).unique() for frame in (tests, chosen))
        for text in texts:
            if not labels.matching(everywhere, [text]).any():
                some = labels.as_text(everywhere.sort().head(_LISTED)).to_list()
                raise OptionError(
                    f"The result has no test with {name}={text!r}. It has, for example, {some}."
                )
            if chosen.height and not labels.matching(left, [text]).any():
                raise OptionError(f"No test with {name}={text!r} also matches the rest of {where}.")
    if chosen.is_empty():
        raise OptionError(f"The result has no test that matches all of {where}.")
    return chosen


def _texts(name: str, values: Any) -> list[str | None]:
    listed = values if isinstance(values, list | tuple | set) else [values]
    if not listed:
        raise OptionError(f"The list of values for {name!r} is empty, which would leave nothing to check.")
    return [None if value is None else label(value) for value in listed]


def known_treatment(role: str, name: object, treatments: pl.DataFrame) -> str:
    """The treatment as the tables spell it. Where all are numbers, 1 finds 1.0."""
    known, text = treatments["treatment"].unique().sort(), label(name)
    if text in known:
        return text
    # Text is held to its spelling, or version 1.10 would find 1.1. The rest is how tables print a value.
    same = same_value(text, known)
    if len(same) == 1 and (not isinstance(name, str) or same[0] in (f"{text}.0", text.lower())):
        return same[0]
    raise OptionError(f"{role}={text!r} is not among the treatments {known.head(_LISTED).to_list()}.")


def same_value(text: str, known: pl.Series) -> list[str]:
    """The labels that spell the same number as the text, or the same Boolean."""
    if known.is_in(["true", "false"]).all():
        return known.filter(known == text.lower()).to_list()
    return known.filter(labels.matching(known.cast(pl.Float64, strict=False), [text])).to_list()
