"""Keeping the names of users' columns away from Polars.

`pl.col` takes `*` for every column, and a name such as `^x$` for a pattern. Most methods of a Series look the
Series up with `pl.col(its name)`, so under such a name even `is_null` and `gather` fail.

Rows therefore pass `with_safe_names` once, as they enter the pipeline, and from there on `column_of` finds a
column by the name that the user gave. `Columns`, the sums, the tables and all messages keep the users' names.

The readers come before that, and must keep the names in their frames, because `where` and partition folders
refer to them. They have `unnamed` and `unnamed_columns` for a Series, and `exactly` for an expression.
"""

import polars as pl

_PREFIX = "friedman_ops:column:"


def is_pattern(name: str) -> bool:
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def safe_name(name: str) -> str:
    """Never a pattern, and never the name of a working column that is put beside it."""
    return _PREFIX + name


def users_name(values: pl.Series) -> str:
    """For a message about a column that has its safe name."""
    return values.name.removeprefix(_PREFIX)


def with_safe_names(frame: pl.DataFrame) -> pl.DataFrame:
    """No data is copied."""
    return pl.DataFrame([values.alias(safe_name(values.name)) for values in frame])


def column_of(frame: pl.DataFrame, name: str) -> pl.Series:
    """The column that the user calls `name`, in a frame with safe names."""
    return frame.get_column(safe_name(name))


def unnamed(values: pl.Series) -> pl.Series:
    return values.alias("")


def unnamed_columns(frame: pl.DataFrame) -> dict[str, pl.Series]:
    """The names are only the keys. `pl.DataFrame` of such a mapping puts them back."""
    return {values.name: unnamed(values) for values in frame}


def exactly(name: str, schema: pl.Schema) -> pl.Expr:
    """`pl.col(name)`, with the name taken literally."""
    return pl.nth(schema.names().index(name)) if is_pattern(name) else pl.col(name)
