"""Treatments and keys as text."""

import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from uuid import UUID

import numpy as np
import polars as pl

from friedman_ops.options.checks import label
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats.clusters import MOST_UNITS


def as_text(values: pl.Series) -> pl.Series:
    if values.dtype.is_numeric() or isinstance(values.dtype, pl.String | pl.Categorical | pl.Enum):
        return values.cast(pl.String)
    return pl.Series([_spell(value) for value in values], dtype=pl.String)


def _spell(value: object) -> str | None:
    if isinstance(value, bytes):
        return str(UUID(bytes=value)) if len(value) == 16 else value.hex()
    return None if value is None else label(value)


def places_in(values: pl.Series, labels: Sequence[str]) -> Array:
    """Where each value stands in `labels`, or -1. Numbers and Booleans match by value: 1 finds 1.0."""
    texts, same = as_text(values).to_list(), canonical(values.dtype)
    exact = {label: index for index, label in enumerate(labels)}
    unmet = exact.keys() - set(texts)
    loose = {same(label): index for label, index in exact.items() if label in unmet}
    found = (exact.get(text, loose.get(same(text), -1) if loose and text else -1) for text in texts)
    return np.fromiter(found, int, len(texts))


def canonical(dtype: pl.DataType) -> Callable[[str], object]:
    """Gives equal results for the spellings of one label. Text files have their accents composed."""
    if dtype.is_numeric():
        return _as_number
    return lambda text: (
        text.lower() if text.lower() in ("true", "false") else unicodedata.normalize("NFC", text)
    )


def code_of(values: pl.Series, label: str | None) -> int | None:
    """The place of a treatment among the distinct values; -1 if it is not there, and None for no label."""
    if label is None:
        return None
    found = np.flatnonzero(places_in(values, [label]) == 0)
    return int(found[0]) if len(found) else -1


def matching(values: pl.Series, texts: Sequence[str | None]) -> pl.Series:
    """Which values are spelt as one of the texts, by us or by Polars. None matches a null."""
    distinct, wanted = values.drop_nulls().unique(), [text for text in texts if text is not None]
    found = pl.Series(places_in(distinct, wanted) >= 0)
    if distinct.dtype in (pl.Datetime, pl.Time):
        found |= distinct.cast(pl.String).is_in(wanted)
    return values.is_in(distinct.filter(found).implode()).fill_null(None in texts)


def _as_number(text: str) -> object:
    try:
        return Decimal(text)
    except InvalidOperation:
        return text


def roughly(count: float) -> str:
    """To two significant digits, such as '5,100'."""
    return f"{int(float(f'{count:.2g}')):,}"


def in_clusters(count: int | None, *, at_most: bool = False) -> str:
    """What follows a number of blocks, such as ', in about 5,100 clusters'. Nothing without clusters."""
    if count is None:
        return ""
    is_estimate = count > 0.93 * MOST_UNITS  # an estimate errs by up to 7%
    number = f"about {roughly(count)}" if is_estimate else f"{count:,}"
    return f", in {'at most ' * at_most}{number} cluster{'s' * (count != 1)}"


def describe(names: Sequence[str], columns: Sequence[pl.Series], row: int) -> str:
    """One row's keys for a message: "store='a', day=2026-01-31"."""
    parts = []
    for name, column in zip(names, columns, strict=True):
        text = as_text(column.slice(row, 1))[0]
        quoted = isinstance(column[row], str)
        parts.append(f"{name}={'null' if text is None else repr(text) if quoted else text}")
    return ", ".join(parts)
