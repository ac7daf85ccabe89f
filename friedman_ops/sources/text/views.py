"""What a person sees in labels that are kept as text: numbers, dates or times.

A label keeps its spelling, so that 1.1 and 1.10 stay apart and stored results keep their types. A view
supplies the values behind the labels, to order treatments and to judge `where`.
"""

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, product

import polars as pl

from friedman_ops.errors import DataError, OptionError, SchemaError, warn
from friedman_ops.ranking.safe_names import exactly, unnamed
from friedman_ops.sources.conditions import Condition
from friedman_ops.sources.failures import LIBRARY_ERRORS
from friedman_ops.sources.text import numbers, times

Reader = Callable[[pl.Expr], pl.Expr]

_ORDERS = (operator.lt, operator.le, operator.gt, operator.ge)
_GUESSES = [
    f"{day}{year}{clock}"
    for day in ("%m/%d/", "%d/%m/", "%d.%m.", "%d-%m-", "%m-%d-", "%d %B ", "%d-%b-", "%B %d, ", "%B ", "%m/")
    for year in ("%Y", "%y")
    for clock in ("", " %H:%M", " %H:%M:%S")
]
_MOST_TRIALS = 64


@dataclass(frozen=True)
class View:
    readers: tuple[Reader, ...]  # from text to values, the best first; none if the spelling is unclear
    labels: pl.Series = field(repr=False)
    doubt: str = ""  # why there is no reader


def of_numbers(labels: pl.Series, point: str, dtype: pl.DataType | None) -> View:
    if dtype == pl.Duration and labels.str.contains(times.CLOCK).all():
        return View((times.time_of_day, partial(numbers.parse, point=point, dtype=dtype)), labels)
    kind = dtype if dtype == pl.Duration else pl.Float64()
    return View((partial(numbers.parse, point=point, dtype=kind),), labels)


def of_times(labels: pl.Series, date_format: str | None = None) -> View | None:
    """None unless most labels are dates or times. If `date_format` was given, they do not fit it."""
    labels = labels.filter(_read(numbers.present, labels).is_not_null())
    if labels.is_empty():
        return None
    readers: list[Reader] = [times.time_of_day, times.year_first]
    for reader in readers:
        if not (_read(reader, labels[:10]).has_nulls() or _read(reader, labels).has_nulls()):
            if reader is times.year_first and labels.str.extract(times.YEAR_FIRST, 6).is_not_null().all():
                return View((partial(times.year_first, instants=True), reader), labels)
            return View((reader,), labels)
    if 2 * labels.str.contains(times.ANY_DATE).sum() < len(labels):
        return None
    odd = labels.filter(_read(times.year_first, labels).is_null()).sort()
    if len(odd) < len(labels):
        return View((), labels, f"holds {odd[0]!r} among its dates. Correct that cell")
    fix = f"do not fit date_format={date_format!r}" if date_format else "cannot be read without a guess"
    advice = "Give their spelling in date_format, such as '%m/%d/%Y' or '%d/%m/%Y'"
    return View((), labels, f"holds dates spelled like {odd[0]!r}, which {fix}. {advice}")


def of_labels(labels: pl.Series) -> View | None:
    """For labels that belong to no one file. A mark that could be either is taken for a decimal mark."""
    if (view := of_times(labels)) is not None or labels.is_empty():
        return view
    evidence = numbers.Evidence("", None, None)
    with suppress(SchemaError):
        evidence.add("label", unnamed(labels), pl.int_range(len(labels), eager=True))
        marks = [mark for mark in ".," if mark not in evidence.against]
        if marks and (dtype := evidence.types.get("label")) not in (None, pl.Boolean):
            return of_numbers(labels, next((m for m in marks if m in evidence.marked), marks[0]), dtype)
    return None


def rising(name: str, labels: pl.Series) -> list[str] | None:
    """The treatments in the order of the numbers or times that they spell. None if they spell none."""
    if (view := of_labels(labels)) is None:
        return None
    readers = view.readers[:1] or [partial(times.by_format, date_format=guess) for guess in _GUESSES]
    readings = [pl.DataFrame({"value": _read(reader, labels), "label": labels}) for reader in readers]
    orders = {tuple(one.sort("value", "label")["label"]) for one in readings if not one["value"].has_nulls()}
    if len(orders) != 1 and view.doubt:
        warn(f"Column {name!r} {view.doubt}. Unless treatments lists them, they are in alphabetical order.")
    return list(orders.pop()) if len(orders) == 1 else None


def seeing(conditions: Sequence[Condition], views: Mapping[str, View]) -> list[Condition]:
    return [_Seeing(one, views) if views.keys() & one.names else one for one in conditions]


class _Seeing(Condition):
    """A condition on the values behind labels. If it treats them as text, as LIKE does, it gets the text."""

    def __init__(self, condition: Condition, views: Mapping[str, View]) -> None:
        self._condition, self.names, self.expression = condition, condition.names, condition.expression
        self._views = {name: views[name] for name in condition.names if name in views}

    def key(self) -> str | None:
        return self._condition.key()

    def apply(self, frame: pl.LazyFrame, where: str) -> pl.LazyFrame:
        schema = frame.collect_schema()
        texts = {name: exactly(name, schema) for name in self._views}
        texts = {name: text for name, text in texts.items() if schema[name] in (pl.String, pl.Enum)}
        failures = []
        for readers in islice(product(*(self._readers(name, where) for name in texts)), _MOST_TRIALS):
            chosen = {name: reader for name, reader in zip(texts, readers, strict=True) if reader}
            kept = {f"friedman_ops:text of {name}": name for name in chosen}
            typed = frame.with_columns(
                *(texts[name].alias(copy) for copy, name in kept.items()),
                *(reader(texts[name].cast(pl.String)).alias(name) for name, reader in chosen.items()),
            )
            try:
                selected = self._condition.apply(typed, where)
            except OptionError as error:
                failures.append(error)
                continue
            copies, widened = {name: copy for copy, name in kept.items()}, typed.collect_schema()
            return selected.select(exactly(copies.get(name, name), widened).alias(name) for name in schema)
        raise failures[0]

    def _readers(self, name: str, where: str) -> list[Reader | None]:
        """The ways to give the column to the condition, the best first. None stands for its text."""
        view = self._views[name]
        if self.expression is None:  # the time window, which reads ISO text itself
            return [None]
        uses = list(_uses(self.expression, name))
        dates = [
            m for _, other in uses if isinstance(other, str) and (m := re.match(times.YEAR_FIRST, other))
        ]
        bounds = [other for use, other in uses if use == "order"]
        if not view.readers:
            if bounds or (dates and not view.labels.str.contains(times.YEAR_FIRST).any()):
                raise DataError(f"where cannot compare column {name!r} of {where}: it {view.doubt}.")
            return [None]
        # A time that is given without an offset means the clock that the cells show.
        readers: list[Reader | None] = list(view.readers)
        if any(not date["zone"] for date in dates) and times.year_first in readers:
            readers = [times.year_first]
        if not _sort_as_text(view.labels, bounds):
            return readers
        return [None, *readers] if any(use == "cast" for use, _ in uses) else [*readers, None]


def _uses(expression: pl.Expr, name: str) -> Iterator[tuple[str, object]]:
    """Each thing done directly to the column ("order", "cast" or "other"), with the constant it meets."""
    column, pending = pl.col(name), [expression]
    while pending:
        inputs = (node := pending.pop()).meta.pop()
        pending += inputs
        others = [one for one in inputs if not one.meta.eq(column)]
        if len(others) == len(inputs):
            continue
        if node.meta.eq(column.cast(pl.String)):
            yield "cast", None
        for other in others:
            pairs = ((column, other), (other, column))
            orders = any(node.meta.eq(order(a, b)) for order in _ORDERS for a, b in pairs)
            use = "order" if orders or (len(inputs) == 3 and ".is_between(" in str(node)) else "other"
            constants: list[object] = [None]
            with suppress(*LIBRARY_ERRORS):
                constant = pl.select(other).to_series()
                constants = constant.to_list()[0] if constant.dtype == pl.List else constant.to_list()
            yield from ((use, constant) for constant in constants)


def _sort_as_text(labels: pl.Series, bounds: Sequence[object]) -> bool:
    """Whether all have their digits in the same places, as 09 and 10 do, or 2026-01 and 2026-01-31."""
    if not bounds:
        return True
    shapes = labels.str.replace_all("[0-9]", "0").unique()
    return len(shapes) == 1 and all(
        isinstance(bound, str) and shapes[0].startswith(re.sub("[0-9]", "0", bound)) for bound in bounds
    )


def _read(reader: Reader, labels: pl.Series) -> pl.Series:
    return labels.to_frame("label").select(reader(pl.col("label"))).to_series()
