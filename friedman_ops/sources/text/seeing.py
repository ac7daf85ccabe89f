"""`where` on text labels. A condition gets their text if it treats them as text, and else their values."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import groupby, islice, product
from numbers import Number
from operator import methodcaller

import polars as pl

from friedman_ops.errors import DataError, OptionError, warn
from friedman_ops.ranking.safe_names import exactly
from friedman_ops.sources.conditions import Condition, apply_all
from friedman_ops.sources.failures import LIBRARY_ERRORS
from friedman_ops.sources.text import numbers, times
from friedman_ops.sources.text.labels import MISSING
from friedman_ops.sources.text.views import READERS, Reader, View, read
from friedman_ops.sources.uses import Use, equated, uses_of

_MOST_TRIALS = 64
_MIXED = "To use a column as both text and numbers, write x = 'none' or try_cast(x as double) > 2."
_as_text: Reader = methodcaller("cast", pl.String)
_Choice = dict[str, Reader]  # by column


def seeing(conditions: Sequence[Condition], views: Sequence[View]) -> list[Condition]:
    named = {view.name: view for view in views if view.spelling != "words"}
    for one, view in product(conditions, views):
        if view.name in one.names and view.name not in named:
            _check_flags(view, equated(one.expression, view.name))
    return [_Seeing(one, named) if named.keys() & one.names else one for one in conditions]


def _check_flags(view: View, constants: Sequence[object]) -> None:
    """Polars would compare the words with 'true' or 'false', so `True` and `t` would equal neither."""
    if bool in map(type, constants) and len(view.labels) and not view.labels.is_in(list(numbers.FLAGS)).any():
        raise OptionError(
            f"where compares column {view.name!r} with true or false, but it holds words such as "
            f"{view.labels.min()!r}. Compare it with those, in quotes."
        )


class _Seeing(Condition):
    def __init__(self, condition: Condition, views: Mapping[str, View]) -> None:
        self.names, self.expression = condition.names, condition.expression
        self._condition, self._views = condition, views
        self._plans: dict[tuple[pl.DataType, ...], list[tuple[_Choice, Condition]]] = {}

    def key(self) -> str | None:
        return self._condition.key()

    def terms(self) -> list[Condition]:
        return [_Seeing(term, self._views) for term in self._condition.terms()]

    def apply(self, frame: pl.LazyFrame, where: str) -> pl.LazyFrame:
        schema = frame.collect_schema()
        # Choosing looks at the labels of all files, so it must not be done again for each.
        if (types := tuple(schema[name] for name in self.names)) not in self._plans:
            self._plans[types] = [(self._choose(t, schema, where), t) for t in self._condition.terms()]
        for choice, run in groupby(self._plans[types], lambda step: step[0]):
            frame = _applied([term for _, term in run], choice, frame, where)
        return frame

    def _choose(self, term: Condition, schema: pl.Schema, where: str) -> _Choice:
        """The first way to give the term its columns that suits their types."""
        names = () if term.expression is None else term.names  # the time window reads text itself
        views = [self._views[n] for n in names if n in self._views and schema[n] in (pl.String, pl.Enum)]
        empty, failures = pl.LazyFrame(schema=schema), []
        uses = {view.name: list(uses_of(term.expression, view.name)) for view in views}
        ways = product(*(_ways(view, uses[view.name], where) for view in views))
        for readers in [*islice(ways, _MOST_TRIALS), [_as_text] * len(views)]:
            choice = dict(zip(uses, readers, strict=True))
            valued = [use for name in uses if choice[name] is not _as_text for use in uses[name]]
            if any(kind == "other" and _is_text(node, choice, empty) for kind, _, node in valued):
                continue  # Polars would turn the values into text again, and 007 into 7.0
            try:
                _applied([term], choice, empty, where)
            except OptionError as error:
                failures.append(error)
                continue
            for view in views:
                if choice[view.name] is not _as_text:
                    _warn_of_words(view, choice[view.name])
                elif view.readers:
                    _check_as_text(view, uses[view.name], where, alone=len(term.names) == 1)
            return choice
        raise failures[0]


def _ways(view: View, uses: Sequence[Use], where: str) -> list[Reader]:
    """The ways to give the column to the condition, the best first."""
    kinds, constants = {kind for kind, _, _ in uses}, [constant for _, constant, _ in uses]
    dates = list(filter(None, (re.match(times.YEAR_FIRST, one) for one in constants if isinstance(one, str))))
    needs_values = "order" in kinds or any(not isinstance(one, str | None) for one in constants)
    needs_values |= bool(dates) and not view.labels.str.contains(times.YEAR_FIRST).any()
    if view.spelling == "versions" and not any("-" in date[0] for date in dates):
        return [_as_text]
    if needs_values and not view.readers:
        raise DataError(f"where cannot compare column {view.name!r} of {where}: it {view.doubt()}.")
    if kinds == {"null_test"} and view.spelling != "levels":
        return [_unless_missing if view.names_things else numbers.present]
    if not view.readers:
        return [_as_text]
    # A time that is given without an offset means the clock that the cells show.
    readers = view.readers[-1:] if any(not date["zone"] for date in dates) else view.readers
    if view.names_things and ("opaque" in kinds or ("equality", None) in (use[:2] for use in uses)):
        return [_as_text, *readers]
    if view.names_things and "numbers" in view.spelling and kinds <= {"equality", "null_test"}:
        return [lambda cells: _unless_missing(cells, readers[0](cells).fill_null(float("nan"))), _as_text]
    return [*readers, _as_text]


def _unless_missing(cells: pl.Expr, values: pl.Expr | None = None) -> pl.Expr:
    return pl.when(~cells.is_in(MISSING)).then(cells if values is None else values)


def _words(view: View) -> pl.Series:
    """The labels such as `none`, which spell no value."""
    return view.labels.filter(read(numbers.present, view.labels).is_null())


def _warn_of_words(view: View, reader: Reader) -> None:
    if view.names_things:
        words = _words(view)
        for word in words.filter(read(reader, words).is_null() & ~words.is_in(MISSING)).sort()[:1]:
            warn(f"Column {view.name!r} holds {word!r}, which has no value to compare, so where sees a null.")


def _check_as_text(view: View, uses: Sequence[Use], where: str, *, alone: bool) -> None:
    """Refuse text where the values would answer otherwise. `alone` says that the term has no other column."""
    # As in `dose = 'none' or dose > 0.2`, where it does not matter how the word sorts.
    named = {str(constant) for kind, constant, _ in uses if kind == "equality"}
    settled = alone and set(_words(view)) <= named
    for kind, constant, _ in uses:
        # Beside text, Polars takes a number for the text that spells it.
        is_number = isinstance(constant, Number)
        bound = str(constant) if is_number and settled else constant
        if kind == "order" and not _sorts_as_text(view, bound):
            raise OptionError(
                f"where does not suit column {view.name!r} of {where}: it would order its {view.spelling} as "
                f"text. Compare it with a number without quotes, an ISO time or one of its levels. {_MIXED}"
            )
        if kind == "equality" and is_number and (missed := _other_spellings(view, str(constant))):
            raise OptionError(
                f"where does not suit column {view.name!r} of {where}: it is compared as text, so "
                f"{constant} would miss {missed[0]!r}. {_MIXED}"
            )


def _other_spellings(view: View, number: str) -> list[str]:
    value = read(READERS["numbers"][0], pl.Series([number]))
    values = read(view.readers[-1], view.labels)
    if not values.dtype.is_numeric():
        return []
    return view.labels.filter((values == value) & (view.labels != number)).sort().to_list()


def _sorts_as_text(view: View, bound: object) -> bool:
    """Whether comparing text gives what comparing values would, as with 09 and 10, or a bound of 2026-01."""
    if not isinstance(bound, str) or view.labels.is_empty():
        return False
    values, value = read(view.readers[-1], view.labels), read(view.readers[-1], pl.Series([bound]))
    if value.has_nulls():
        shapes = view.labels.filter(values.is_not_null()).str.replace_all("[0-9]", "0").unique()
        return len(shapes) == 1 and shapes[0].startswith(re.sub("[0-9]", "0", bound))
    return (((view.labels < bound) == (values < value)) & ((view.labels > bound) == (values > value))).all()


def _is_text(node: pl.Expr, choice: _Choice, frame: pl.LazyFrame) -> bool:
    with suppress(*LIBRARY_ERRORS):
        (dtype,) = _with_values(frame, choice).select(node).collect_schema().dtypes()
        return dtype in (pl.String, pl.Categorical)
    return False


def _with_values(frame: pl.LazyFrame, choice: _Choice) -> pl.LazyFrame:
    schema = frame.collect_schema()
    return frame.with_columns(way(exactly(n, schema).cast(pl.String)).alias(n) for n, way in choice.items())


def _applied(terms: Sequence[Condition], choice: _Choice, frame: pl.LazyFrame, where: str) -> pl.LazyFrame:
    """The rows that meet the terms, with their labels as they were."""
    schema, copies = frame.collect_schema(), {name: f"friedman_ops:text of {name}" for name in choice}
    frame = frame.with_columns(exactly(name, schema).alias(copy) for name, copy in copies.items())
    selected, widened = apply_all(terms, _with_values(frame, choice), where), frame.collect_schema()
    return selected.select(exactly(copies.get(name, name), widened).alias(name) for name in schema)
