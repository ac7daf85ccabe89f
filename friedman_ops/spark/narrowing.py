"""The part of `where` and of the time window that Spark can apply, and so skip files and shuffle less.

Spark's SQL differs from that of Polars: for example, it takes "name" for a text. So only comparisons that
mean the same in both are handed over. They may keep too many rows but never too few, and the executors then
apply the whole filter.
"""

import operator
from collections.abc import Callable, Collection, Iterator
from datetime import date, datetime, time
from functools import reduce
from itertools import permutations
from typing import Any

import polars as pl
import pyarrow as pa

from friedman_ops.options import Columns, Reading
from friedman_ops.options.checks import parse_time
from friedman_ops.options.reading import instant
from friedman_ops.sources.conditions import conditions_of
from friedman_ops.spark.selection import Selection

_COMPARISONS = (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge)
_DAY_AS_TEXT = r"\A(\d{4}-\d\d-\d\d|\d{8})\z"


def narrowed(selection: Selection, reading: Reading, columns: Columns) -> Any:
    filters = list(_window(selection, reading))
    translator = _Translator(selection, unsafe=columns.measured if reading.levels else ())
    for condition in conditions_of(reading):
        if condition.expression is not None and condition.key() is not None:  # or it may vary between calls
            filters.append(translator.condition(condition.expression))
    filters = [one for one in filters if one is not None]
    return selection.frame.where(reduce(operator.and_, filters)) if filters else selection.frame


def _window(selection: Selection, reading: Reading) -> Iterator[Any]:
    lit = selection.functions.lit
    for bound, holds in zip(reading.bounds(), (operator.ge, operator.lt), strict=True):
        if bound is None or reading.time_column is None:
            continue
        column, kind = selection.column(reading.time_column), selection.kind(reading.time_column)
        clock = bound if isinstance(bound, datetime) else datetime.combine(bound, time())
        if pa.types.is_timestamp(kind):
            moment = instant(bound) if kind.tz else clock.replace(tzinfo=None)
            yield holds(column, lit(moment.isoformat()).cast("timestamp_ltz" if kind.tz else "timestamp_ntz"))
        elif pa.types.is_date(kind):
            yield holds(column, lit(clock.date()))
        elif (
            clock.time() == time()
        ):  # text and integers: whatever is not a plain day is left to the executors
            text = column.cast("string")
            digits = selection.functions.regexp_replace(text, "-", "")
            yield ~text.rlike(_DAY_AS_TEXT) | holds(digits, clock.date().isoformat().replace("-", ""))


class _Translator:
    """Each method returns None for what it cannot put into Spark's terms."""

    def __init__(self, selection: Selection, unsafe: Collection[str]) -> None:
        self._selection, self._unsafe = selection, unsafe

    def condition(self, expression: pl.Expr) -> Any:
        inputs = expression.meta.pop()
        if len(inputs) == 1 and expression.meta.eq(~inputs[0]):  # SQL's a <> b is parsed as NOT (a = b)
            for left, right in permutations(inputs[0].meta.pop(), 2):
                if inputs[0].meta.eq(left == right):
                    return self._compare(left, right, operator.ne)
        for parts in permutations(inputs) if len(inputs) in (2, 3) else ():
            if len(parts) == 3:
                if expression.meta.eq(parts[0].is_between(parts[1], parts[2])):
                    return self.condition((parts[0] >= parts[1]) & (parts[0] <= parts[2]))
                continue
            left, right = parts
            if expression.meta.eq(left & right):
                known = [one for one in map(self.condition, parts) if one is not None]
                return reduce(operator.and_, known) if known else None
            if expression.meta.eq(left | right):
                first, second = map(self.condition, parts)
                return None if first is None or second is None else first | second
            if str(expression).startswith((f"{left}.is_in(", f"{left}.sql_is_in(")):
                return self._compare(left, right, lambda column, *values: column.isin(*values), listed=True)
            for compare in _COMPARISONS:
                if expression.meta.eq(compare(left, right)):
                    return self._compare(left, right, compare)
        return None

    def _compare(
        self, left: pl.Expr, right: pl.Expr, compare: Callable[..., Any], listed: bool = False
    ) -> Any:
        if not left.meta.is_column() or right.meta.root_names():
            return None
        name, constant = left.meta.output_name(), pl.select(right).to_series()
        if name in self._unsafe or (len(constant) != 1 and not listed):
            return None
        values = constant.explode() if listed and constant.dtype == pl.List else constant
        literals = [_literal(value, self._selection.kind(name)) for value in values]
        if not literals or None in literals:
            return None
        return compare(self._selection.column(name), *map(self._selection.functions.lit, literals))


def _literal(value: object, kind: pa.DataType) -> object:
    """The value, if both engines compare it with this type without converting either."""
    if pa.types.is_date(kind):
        day = parse_time(value) if isinstance(value, str) else value
        return day if type(day) is date else None
    alike = (
        (type(value) is int and pa.types.is_integer(kind) and abs(value) < 2**63)
        or (type(value) is str and kind in (pa.string(), pa.large_string()))
        or (type(value) is bool and pa.types.is_boolean(kind))
    )
    return value if alike else None
