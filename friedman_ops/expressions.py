"""Polars expressions. Each hands all groups of a batch to the kernels in one call."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import polars as pl

from friedman_ops.errors import OptionError
from friedman_ops.options import Columns, GroupOptions, Names, Options, checks
from friedman_ops.ranking.block_ranks import rank_rows
from friedman_ops.ranking.group_sums import sum_groups
from friedman_ops.results import schemas
from friedman_ops.results.build import build_tests
from friedman_ops.results.refusals import warn_of_nulls
from friedman_ops.sources import conform, unify
from friedman_ops.sources.contract import check_schema

_RESULT = pl.Struct(
    {name: kind for name, kind in schemas.polars_schema(schemas.TESTS).items() if name != "metric"}
)


def friedman(
    value: str | pl.Expr, *, treatment: str, block: Names, **options: Unpack[GroupOptions]
) -> pl.Expr:
    """Friedman's (1937) test on long data: a struct with the columns of the `tests` table.

    >>> runs = pl.DataFrame({"user": [1, 1, 2, 2], "variant": ["a", "b"] * 2, "ms": [3, 4, 5, 7]})
    >>> runs.select(friedman("ms", treatment="variant", block="user")).item()["p_value"]
    0.5
    """
    others = [treatment, *checks.column_names("block", block)]
    name = _value_name(value, others)
    columns = Columns.of(value=name, treatment=treatment, block=block)
    return _test({name: _column(value)} | {key: _column(key) for key in others}, columns, options)


def friedman_wide(*columns: str | pl.Expr, **options: Unpack[GroupOptions]) -> pl.Expr:
    """The same test on one row per block, with one column or expression per treatment.

    >>> runs = pl.DataFrame({"a": [3, 5, 4], "b": [4, 7, 6], "c": [9, 8, 7]})
    >>> runs.select(friedman_wide("a", "b", "c")).item()["statistic"]
    6.0
    """
    names = [_value_name(column, []) for column in columns]
    if len(names) < 2:
        raise OptionError("friedman_wide needs two or more columns, one per treatment.")
    return _test(dict(zip(names, map(_column, columns), strict=True)), Columns.of(wide=names), options)


def block_rank(value: str | pl.Expr, *, block: Names, tie_tolerance: float = 0.0) -> pl.Expr:
    """Each value's ascending mid-rank within its block. Null and NaN give null, as does a null block.

    >>> runs = pl.DataFrame({"user": [1, 1, 1, 2], "ms": [5.0, 3.0, 5.0, None]})
    >>> runs.select(block_rank("ms", block="user")).to_series().to_list()
    [2.5, 1.0, 2.5, None]
    """
    keys = checks.column_names("block", block)
    if not keys:
        raise OptionError("block_rank needs at least one block column.")
    name = _value_name(value, keys)
    columns, options = Columns(value=(name,), block=keys), Options.of({"tie_tolerance": tie_tolerance})

    def rank(frame: pl.DataFrame, group: np.ndarray, lengths: np.ndarray) -> pl.Series:
        check_schema(frame.schema, columns, "the frame")
        return rank_rows(frame, name, keys, group, lengths, options)

    inputs = {name: _column(value)} | {key: _column(key) for key in keys}
    return _over_groups(inputs, rank, pl.List(pl.Float64)).explode(empty_as_null=False)


def _test(inputs: Mapping[str, pl.Expr], columns: Columns, given: Mapping[str, Any]) -> pl.Expr:
    checks.known_names(given, GroupOptions.__annotations__)
    options = Options.of({**given, "posthoc": None})
    options.check_columns(columns)

    def test(frame: pl.DataFrame, group: np.ndarray, lengths: np.ndarray) -> pl.Series:
        check_schema(frame.schema, columns, "the frame")
        frame = conform(frame, unify({"the frame": frame.schema}, columns))
        group_sums = sum_groups(frame, group, len(lengths), [], columns, options)
        warn_of_nulls(group_sums)
        return build_tests(group_sums, columns, options).drop("metric").to_struct()

    return _over_groups(inputs, test, _RESULT)


def _over_groups(
    inputs: Mapping[str, pl.Expr],
    work: Callable[[pl.DataFrame, np.ndarray, np.ndarray], pl.Series],
    kind: pl.DataType,
) -> pl.Expr:
    """`work` takes the rows of many groups, each row's group and the groups' lengths."""

    def batch(lists: Sequence[pl.Series]) -> pl.Series:
        if not len(lists[0]):
            return pl.Series(dtype=kind)
        lists = [column.alias("") for column in lists]
        lengths = lists[-1].list.len().to_numpy()
        if not all(np.array_equal(column.list.len().to_numpy(), lengths) for column in lists[:-1]):
            raise OptionError(
                "The value expression must give one value for each row. Filter the frame instead."
            )
        flat = [
            column.explode(empty_as_null=False).alias(name)
            for name, column in zip(inputs, lists, strict=True)
        ]
        return work(pl.DataFrame(flat), np.repeat(np.arange(len(lengths), dtype=np.uint32), lengths), lengths)

    imploded = [expression.implode() for expression in inputs.values()]
    return pl.map_batches(imploded, batch, return_dtype=kind, is_elementwise=True)


def _column(column: str | pl.Expr) -> pl.Expr:
    """`pl.col` would read "*" and "^x$" as patterns."""
    if isinstance(column, pl.Expr):
        return column
    if column == "*" or (column.startswith("^") and column.endswith("$")):
        return pl.col("^" + "".join(f"\\x{{{ord(letter):x}}}" for letter in column) + "$")
    return pl.col(column)


def _value_name(value: str | pl.Expr, taken: Sequence[str]) -> str:
    if isinstance(value, str):
        return value
    if not isinstance(value, pl.Expr):
        raise OptionError(f"{value!r} must be a column name or a Polars expression.")
    name = value.meta.output_name(raise_if_undetermined=False) or "value"
    while name in taken:  # an expression on a key column
        name += "'"
    return name
