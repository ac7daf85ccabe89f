"""Arrow and pandas columns as Polars columns, keeping the order of ordered categories."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from friedman_ops.errors import SchemaError
from friedman_ops.options.checks import label
from friedman_ops.ranking.safe_names import exactly
from friedman_ops.sources.contract import check_present, find_path
from friedman_ops.sources.failures import LIBRARY_ERRORS, cause


def is_ordered(kind: pa.DataType) -> bool:
    return bool(pa.types.is_dictionary(kind) and kind.ordered)


def check_unique(names: Sequence[str], wanted: Collection[str], where: str) -> None:
    counts = Counter(names)
    for name in wanted:
        if counts[name] > 1:
            raise SchemaError(f"Column {name!r} appears {counts[name]} times in {where}. Rename all but one.")


def paths_in(schema: pa.Schema | pl.Schema, names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """For each name that the schema has, the steps to the column or nested field that it means."""
    columns = _fields(schema)
    return {name: path for name in names if (path := find_path(name, columns, _fields))}


def _required_paths(
    schema: pa.Schema | pl.Schema, names: Sequence[str], where: str
) -> dict[str, tuple[str, ...]]:
    paths = paths_in(schema, names)
    if paths.keys() != set(names):
        check_present(names, dotted_names(schema), where)
    return paths


def dotted_names(node: Any) -> list[str]:
    """The columns of a schema, and then the fields of its structs."""
    fields = _fields(node)
    return [*fields, *(f"{name}.{inner}" for name, kind in fields.items() for inner in dotted_names(kind))]


def _fields(node: Any) -> Mapping[str, Any]:
    if isinstance(node, pa.Schema | pa.StructType):
        return {field.name: field.type for field in node}
    if isinstance(node, pl.Struct):
        return node.to_schema()
    return node if isinstance(node, Mapping) else {}


def select_arrow(table: pa.Table, names: Sequence[str], where: str) -> pa.Table:
    """A column for each name. The field of a null struct is null."""
    paths = _required_paths(table.schema, names, where)
    check_unique(table.column_names, [path[0] for path in paths.values()], where)
    columns = [
        pc.struct_field(table.column(root), steps) if steps else table.column(root)
        for root, *steps in paths.values()
    ]
    return pa.table(columns, names=list(paths))


def select_polars(frame: pl.LazyFrame, names: Sequence[str], where: str) -> pl.LazyFrame:
    """A column for each name, which may be the dotted path to a field of a struct."""
    schema, columns = frame.collect_schema(), []
    for name, (root, *steps) in _required_paths(schema, names, where).items():
        column = exactly(root, schema)
        columns.append(
            reduce(lambda x, step: x.struct.field(step), steps, column).alias(name) if steps else column
        )
    return frame.select(columns)


def from_arrow(name: str, column: pa.Array | pa.ChunkedArray, where: str) -> pl.Series:
    column = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        storage = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
        return from_arrow(name, storage, where)
    try:
        if pa.types.is_dictionary(kind):
            values = from_arrow("", column.cast(kind.value_type), where)
            dictionaries = [chunk.dictionary.to_pylist() for chunk in column.chunks] if kind.ordered else []
            grades = one_order(dictionaries, name, where)
            # Numbers that are listed in rising order are best left as numbers.
            if grades and (values.dtype == pl.String or grades != sorted(grades)):
                labels = [label(grade) for grade in grades]
                values = values.replace_strict(grades, labels, return_dtype=pl.Enum(labels))
            return values.alias(name)
        if pa.types.is_decimal256(kind):  # Polars has none; the cast fails if a value does not fit
            column = column.cast(pa.decimal128(38, min(kind.scale, 18)))
        elif pa.types.is_interval(kind):
            column = _durations(column, name, where)
        return pl.from_arrow(pa.table({"column": column}), rechunk=False).to_series().alias(name)  # type: ignore[union-attr]
    except LIBRARY_ERRORS as error:
        raise SchemaError(
            f"Column {name!r} of {where} has type {kind}, which cannot be read: {cause(error)}. Convert it."
        ) from None


def from_pandas(name: str, column: Any, where: str) -> pl.Series:
    if column.dtype.name == "category" and column.cat.categories.dtype.name == "interval":
        column = column.cat.rename_categories(str)  # the bins of pandas.cut
    try:
        return from_arrow(name, pa.array(column, from_pandas=True), where)
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise SchemaError(
            f"Column {name!r} of {where} has no single type: {cause(error)}. Convert it with astype."
        ) from None


def one_order(dictionaries: Sequence[list[Any]], name: str, where: str) -> list[Any]:
    """The grades of an ordered column, which Arrow stores once per chunk."""
    orders = {tuple(grade for grade in grades if grade is not None) for grades in dictionaries if grades}
    if len(orders) > 1:
        raise SchemaError(
            f"Ordered column {name!r} of {where} has different categories in different chunks, so it has no "
            "one order. Give every chunk the same categories."
        )
    return list(orders.pop()) if orders else []


def _durations(column: pa.ChunkedArray, name: str, where: str) -> pa.Array:
    """SQL intervals. A day counts as 24 hours; a month has no fixed length."""
    intervals = column.to_pylist()
    if any(interval is not None and interval.months for interval in intervals):
        raise SchemaError(
            f"Column {name!r} of {where} holds intervals of months, whose length varies. Use seconds."
        )
    micros = [None if i is None else i.days * 86_400_000_000 + i.nanoseconds // 1000 for i in intervals]
    return pa.array(micros, pa.duration("us"))
