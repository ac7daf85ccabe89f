"""Excel and OpenDocument workbooks, through fastexcel."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import numpy as np
import polars as pl

from friedman_ops.errors import DataError, OptionError, import_extra, warn
from friedman_ops.sources.failures import cause
from friedman_ops.sources.text import grid
from friedman_ops.sources.text.sheet_layout import SheetLayout, prepare

_DAMAGE = (
    BadZipFile,
    KeyError,
    ParseError,
    StopIteration,
    ValueError,
    RuntimeError,
    struct.error,
    zlib.error,
)
_MIDNIGHT = r"^(\d{4}-\d\d-\d\d) 00:00:00$"
_DURATION = r"^((1899|190[0-4])-\d\d-\d\d \d|PT\d)"  # a workbook counts time from about 1900


def read(request: grid.CellRequest) -> Iterator[tuple[pl.DataFrame, None]]:
    fastexcel, path = import_extra("fastexcel", "excel"), request.file.path
    data = request.file.location.read_bytes()
    try:
        data, layouts = prepare(data, request.reading.sheet, path)
    except _DAMAGE as error:
        raise _damaged(path, error) from None
    try:
        book = fastexcel.read_excel(data)
        name, header = _pick_sheet(book, request)
        yield _read_sheet(book, name, header, layouts.get(name), request), None
    except fastexcel.FastExcelError as error:
        raise _damaged(path, error) from None


def _damaged(path: str, error: Exception) -> DataError:
    return DataError(
        f"{path} cannot be read as a workbook: {cause(error)}. Save it again as xlsx, without a password, "
        "or set input_format if it is of another format."
    )


def _pick_sheet(book: Any, request: grid.CellRequest) -> tuple[str, grid.Row]:
    """The one sheet that has the needed columns; failing that, the likeliest."""
    path, wanted = request.file.path, request.reading.sheet
    if wanted is not None and wanted not in book.sheet_names:
        raise OptionError(f"sheet={wanted!r} is not in {path}. Its sheets: {book.sheet_names}.")
    headers = {}
    for name in book.sheet_names if wanted is None else [wanted]:
        top = pl.DataFrame(_load(book, name, "string", n_rows=grid.HEADER_SEARCH)).fill_null("")
        header = grid.find_header(list(enumerate(top.iter_rows(), 1)), request)
        headers[name] = header if len(top) else (0, [])
    scores = {name: grid.score(header[1], request) for name, header in headers.items()}
    complete = [name for name in headers if headers[name][1] and scores[name][0] == len(request.needed)]
    if len(complete) > 1:
        raise OptionError(f"Sheets {complete} of {path} all have the columns. Name one in sheet.")
    name = max(scores, key=scores.__getitem__)
    return name, headers[name]


def _load(book: Any, name: str, dtype: str, **options: Any) -> Any:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype, **options)


def _read_sheet(
    book: Any, name: str, header: grid.Row, layout: SheetLayout | None, request: grid.CellRequest
) -> pl.DataFrame:
    where = f"sheet {name!r} of {request.file.path}"
    table, sheet = grid.Table(header[1], request, where), _load(book, name, "string")
    cells = pl.DataFrame(sheet)
    if request.reading.column_names and cells.width != len(header[1]):
        raise DataError(f"{where} has {cells.width} columns, but column_names has {len(header[1])}.")
    lines = pl.Series((layout and layout.lines) or range(1, len(cells) + 1), dtype=pl.Int64)[: len(cells)]
    start = header[0] + request.reading.skip_rows_after_header
    # As text, fastexcel rounds numbers; as floats, it parses text too. As booleans, text is null.
    numbers, natives = (pl.DataFrame(_load(book, name, dtype)) for dtype in ("float", "boolean"))
    for column, index in table.places.items():
        text = cells.to_series(index)
        if (column in request.measured or request.everything) and text.str.contains(_DURATION).any():
            text = _durations(text, pl.DataFrame(_load(book, name, "duration")).to_series(index))
        number = numbers.to_series(index).set(natives.to_series(index).is_null(), None)
        text = _exact(_dates(text), number, request.reading.decimal or ".")
        if column not in request.measured:
            place = getattr(sheet.selected_columns[index], "absolute_index", None)
            if layout is not None and place is not None:
                text = _filled(text, lines, [span for at, *span in layout.merged if at == place], header[0])
            elif text[start:].is_null().mean() >= 0.5 and not request.everything:  # type: ignore[operator]
                warn(
                    f"Most cells of column {column!r} of {where} are empty. If they are merged, save the "
                    "workbook as xlsx: merged cells cannot be seen in this one."
                )
        cells.replace_column(index, text.alias(cells.columns[index]))
    frame = table.from_columns(cells[start:], lines[start:])
    table.report_notes()
    return frame


def _filled(text: pl.Series, lines: pl.Series, spans: Sequence[Sequence[int]], header: int) -> pl.Series:
    """A merged cell holds its value in its first row only. One that starts in the header is no value."""
    source = np.arange(len(text))
    # pandas writes spans that are too long into ods files, so the next value also ends one.
    above = np.maximum.accumulate(np.where(text.is_not_null().to_numpy(), source, 0))
    for first, last in spans:
        start, stop = np.searchsorted(lines.to_numpy(), [first, last + 1])
        if start >= header:
            source[start:stop] = np.maximum(above[start:stop], start)
    return text.gather(source)


def _dates(column: pl.Series) -> pl.Series:
    """A workbook stores a date as its midnight."""
    if (column.str.contains(r"^\d{4}-\d\d-\d\d \d") == column.str.contains(_MIDNIGHT)).all():
        return column.str.replace(_MIDNIGHT, "$1")
    return column


def _durations(text: pl.Series, durations: pl.Series) -> pl.Series:
    """As a spreadsheet shows them: hours, minutes and seconds."""
    ms = pl.lit(durations).dt.total_milliseconds()
    parts = ((ms.abs() // 3_600_000, 1), (ms.abs() // 60_000 % 60, 2), (ms.abs() // 1000 % 60, 2))
    padded = [part.cast(pl.String).str.zfill(digits) for part, digits in (*parts, (ms.abs() % 1000, 3))]
    shown = pl.format("{}{}:{}:{}.{}", pl.when(ms < 0).then(pl.lit("-")).otherwise(pl.lit("")), *padded)
    return pl.select(pl.coalesce(pl.when(text.str.contains(_DURATION)).then(shown), text)).to_series()


def _exact(text: pl.Series, number: pl.Series, point: str) -> pl.Series:
    native = (number.is_not_null() & text.str.contains(r"^-?[0-9]+(\.[0-9]+)?$")).fill_null(False)
    rounded = (native & (text.cast(pl.Float64, strict=False) != number)).arg_true()
    if len(rounded):
        text = text.clone().scatter(rounded, list(map(repr, number.gather(rounded))))
    return text.str.replace(".", point, literal=True).zip_with(native, text)
