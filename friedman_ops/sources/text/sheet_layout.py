"""What fastexcel does not tell about a workbook: its merged cells, and how far its sheets reach.

fastexcel allocates the whole rectangle around a sheet's cells, and aborts the process if that fails. One
stray cell in the far corner asks for 512 GiB, so the layout is looked at first.
"""

import io
import re
import struct
from dataclasses import dataclass, field
from functools import reduce
from xml.etree import ElementTree
from zipfile import ZIP_DEFLATED, ZipFile

from friedman_ops.errors import DataError

_SMALL_AREA, _LARGEST_AREA = 1_000_000, 30_000_000  # cells
_LARGEST_XML = 1 << 30  # bytes
_PLACE = re.compile(rb"""(<(?:\w+:)?(?:c|row)(?:\s[^>]*?)?\sr=["'])([A-Z]*)([0-9]+)""")
_MERGED = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+)([0-9]+):[A-Z]+([0-9]+)""")
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_XLSB_DIMENSION = b"\x94\x01\x10"  # the record BrtWsDim: first and last row, first and last column


@dataclass
class SheetLayout:
    """What the cells of a sheet do not tell about where they stood."""

    merged: list[tuple[int, int, int]] = field(default_factory=list)  # column from 0; first and last line
    lines: list[int] | None = None  # the line that each row had before the gaps were closed


def prepare(data: bytes, sheet: str | None, path: str) -> tuple[bytes, dict[str, SheetLayout]]:
    """The workbook, safe to load, and the layout of its sheets where the format is xlsx or ods."""
    if not data.startswith(b"PK"):  # an xls sheet has room for only 16,777,216 cells
        return data, {}
    archive = ZipFile(io.BytesIO(data))
    names = archive.namelist()
    if max(member.file_size for member in archive.infolist()) > _LARGEST_XML:
        raise DataError(f"{path} unpacks to more than 1 GiB. Save the table as CSV or Parquet.")
    if "content.xml" in names:
        tables = ElementTree.fromstring(archive.read("content.xml")).iter(f"{_ODS}table")
        return data, {table.get(f"{_ODS}name", ""): _ods_layout(table, path) for table in tables}
    if "xl/workbook.xml" not in names:
        for name in filter(re.compile(r"xl/worksheets/\w+\.bin").fullmatch, names):
            if record := archive.open(name).read(512).partition(_XLSB_DIMENSION)[2]:
                top, bottom, left, right = struct.unpack_from("<4I", record)
                _check_area(bottom - top + 1, right - left + 1, path)
        return data, {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links}
    layouts, rewritten = {}, dict[str, bytes]()
    for entry in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
        member = next(targets[value] for key, value in entry.items() if key.endswith("}id"))
        if sheet in (None, name := entry.get("name", "")) and member in names:
            layouts[name], xml = _xlsx_layout(archive.read(member), path)
            rewritten |= {member: xml} if xml else {}
    if not rewritten:
        return data, layouts
    copy = io.BytesIO()
    with ZipFile(copy, "w", ZIP_DEFLATED, compresslevel=1) as packed:
        for name in names:
            packed.writestr(name, rewritten.get(name) or archive.read(name))
    return copy.getvalue(), layouts


def _xlsx_layout(xml: bytes, path: str) -> tuple[SheetLayout, bytes | None]:
    """Also the sheet without its empty rows and columns, if those are most of a large area."""
    merged = [(column, int(first), int(last)) for column, first, last in _MERGED.findall(xml)]
    letters, digits = set(), set()
    for match in _PLACE.finditer(xml):
        if match[2]:
            letters.add(match[2])
            digits.add(match[3])
    columns, lines = sorted(letters, key=_index), sorted(map(int, digits))
    area = lines[-1] * (_index(columns[-1]) + 1) if lines else 0
    if area <= max(_SMALL_AREA, min(2 * len(lines) * len(columns), _LARGEST_AREA)):
        return SheetLayout([(_index(column), first, last) for column, first, last in merged]), None
    across = {column: index for index, column in enumerate(columns)}
    down = {b"%d" % line: index for index, line in enumerate(lines, 1)}
    _check_area(len(lines), len(columns), path)

    def moved(match: re.Match[bytes]) -> bytes:
        return match[1] + (match[2] and _letters(across[match[2]])) + b"%d" % down.get(match[3], 1)

    merges = [(across[column], first, last) for column, first, last in merged if column in across]
    return SheetLayout(merges, lines), _PLACE.sub(moved, xml)


def _ods_layout(table: ElementTree.Element, path: str) -> SheetLayout:
    layout, line, height, width = SheetLayout(), 0, 0, 0
    for row in table.iter(f"{_ODS}table-row"):
        column, line = 0, line + int(row.get(f"{_ODS}number-rows-repeated", 1))
        for cell in row:
            if (span := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                layout.merged.append((column, line, line + span - 1))
            column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
            if any(key.endswith("}value-type") for key in cell.attrib):
                height, width = line, max(width, column)
    _check_area(height, width, path)
    return layout


def _check_area(rows: int, columns: int, path: str) -> None:
    if rows * columns > _LARGEST_AREA:
        raise DataError(
            f"A sheet of {path} spans {rows:,} rows and {columns:,} columns, which is more than "
            f"{_LARGEST_AREA:,} cells. Clear any stray cell far from the table, or save the table as CSV."
        )


def _index(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0) - 1


def _letters(index: int) -> bytes:
    return (_letters(index // 26 - 1) if index >= 26 else b"") + bytes([ord("A") + index % 26])
