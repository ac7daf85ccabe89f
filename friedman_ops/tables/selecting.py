"""Choosing the tests that a question is about."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from friedman_ops.errors import OptionError
from friedman_ops.options import Names
from friedman_ops.options.analysis import label
from friedman_ops.ranking import keys, labels
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.info import SLICE_KEYS, RunInfo

_LISTED = 10


def chosen_tests(
    tests: pl.DataFrame, info: RunInfo, groups: Mapping[str, Any] | None, metrics: Names | None
) -> pl.DataFrame:
    """Values are compared as text, as templates give them. Each must match, or a typo would go unchecked."""
    if not isinstance(groups, Mapping | None):
        raise OptionError(f"groups={groups!r} must map by columns to values, as {{'experiment': 'a'}}.")
    where = {**(groups or {}), **({} if metrics is None else {"metric": metrics})}
    if unknown := [name for name in where if name not in (*info.columns.by, "metric")]:
        raise OptionError(
            f"groups names {unknown[0]!r}, but the result is grouped by {list(info.columns.by)}."
        )
    wanted = {name: _texts(name, values) for name, values in where.items()}
    chosen = tests
    if info.slices and not wanted.keys() & SLICE_KEYS:
        chosen = chosen.filter(chosen[SLICE_KEYS[0]].is_null())
    for name, texts in wanted.items():
        chosen = chosen.filter(labels.matching(keys.plain(chosen.get_column(name)), texts))
    for name, texts in wanted.items():
        everywhere, left = (keys.plain(frame.get_column(name)).unique() for frame in (tests, chosen))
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


def row_among(table: pl.DataFrame, tests: pl.DataFrame, by: Sequence[str]) -> Array:
    """For each row of a table, the number of its test among `tests`, or -1. Keys are taken by position."""
    stacked = [
        keys.plain(pl.concat([tests.to_series(i).alias(""), table.to_series(i).alias("")]))
        for i in range(len(by) + 1)
    ]
    code, distinct = keys.encode_rows(stacked, tests.height + table.height)
    place = np.full(len(distinct[0]), -1)
    place[code[: tests.height]] = np.arange(tests.height)
    found: Array = place[code[tests.height :]]
    return found


def known_treatment(role: str, name: object, treatments: pl.DataFrame) -> str:
    """The treatment as the tables spell it. Where all are numbers, 1 finds 1.0."""
    known, text = treatments["treatment"].unique().sort(), label(name)
    if text in known:
        return text
    numbers = known.cast(pl.Float64, strict=False)
    if not isinstance(name, str | bool) and len(same := known.filter(labels.matching(numbers, [text]))) == 1:
        return str(same[0])
    raise OptionError(f"{role}={text!r} is not among the treatments {known.head(_LISTED).to_list()}.")
