"""A whole table on stdout, as CSV, JSON or aligned text."""

import json
import math
import sys
from datetime import datetime

import polars as pl
from rich.cells import cell_len

from friedman_ops.report.text import printable

_ROWS_AT_ONCE = 20_000
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-]?\d*\.?\d+([eE][+-]?\d+)?$"
_NON_FINITE = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}


def print_csv(table: pl.DataFrame) -> None:
    columns = [_defused(column) if _is_text(column) else column for column in table]
    plain = pl.DataFrame([_plain(column).alias(str(i)) for i, column in enumerate(columns)])
    names = _defused(pl.Series(table.columns))
    header = pl.DataFrame([names.to_list()], schema=dict.fromkeys(plain.columns, pl.String), orient="row")
    for rows in (header, *plain.iter_slices(_ROWS_AT_ONCE)):
        lines = rows.write_csv(include_header=False)
        if sys.stdout.isatty():
            sys.stdout.write("\n".join(map(printable, lines.split("\n"))))
        else:
            sys.stdout.buffer.write(lines.encode())


def print_json(table: pl.DataFrame) -> None:
    """An array with one object on each line, in ASCII."""
    encode, names, separator = json.JSONEncoder(allow_nan=False).encode, table.columns, "\n"
    sys.stdout.write("[")
    for rows in table.iter_slices(_ROWS_AT_ONCE):
        for row in zip(*map(_json_values, rows), strict=True):
            sys.stdout.write(separator + encode(dict(zip(names, row, strict=True))))
            separator = ",\n"
    sys.stdout.write("\n]\n")


PRINTERS = {"csv": print_csv, "json": print_json}


def print_text(table: pl.DataFrame) -> None:
    """Nothing is cut or wrapped, so that a name or a time can be copied into the next command."""
    columns = []
    for column in table:
        cells = [printable(cell) for cell in (column.name, *map(_spelt, column))]
        width, on_right = max(map(cell_len, cells)), column.dtype.is_numeric()
        gaps = ((" " * (width - cell_len(cell)), cell) for cell in cells)
        columns.append([gap + cell if on_right else cell + gap for gap, cell in gaps])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def _spelt(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("+00:00").removesuffix("T00:00:00")
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def _is_text(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.String | pl.Categorical | pl.Enum)


def _defused(column: pl.Series) -> pl.Series:
    """A leading apostrophe makes a spreadsheet take as text what it would run as a formula."""
    text = column.alias("text").cast(pl.String)
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)
    return ("'" + text).zip_with(risky.fill_null(False), text)


def _plain(column: pl.Series) -> pl.Series:
    """In a type that both formats can hold without loss."""
    column = column.alias("plain")
    if column.dtype == pl.Binary:
        return column.bin.encode("hex")
    if column.dtype.is_temporal():
        return column.dt.to_string("iso:strict" if column.dtype == pl.Datetime else "iso")
    return column.cast(pl.String) if column.dtype.is_decimal() else column


def _json_values(column: pl.Series) -> list[object]:
    values = _plain(column).to_list()
    if not column.dtype.is_float():
        return values
    return [value if value is None or math.isfinite(value) else _NON_FINITE[str(value)] for value in values]
