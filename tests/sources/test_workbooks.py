"""Excel workbooks."""

import struct
from zipfile import ZipFile

import polars as pl
import pytest

import friedman_ops as fo
from tests.sources.clean import CLEAN, assert_same, run

pytest.importorskip("fastexcel")
xlsxwriter = pytest.importorskip("xlsxwriter")

site, day, user, variant, score = map(pl.col, CLEAN.columns)


def rows(frame):
    return [frame.columns, *frame.rows()]


@pytest.fixture
def save(tmp_path):
    def save(**sheets):
        with xlsxwriter.Workbook(tmp_path / "data.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
            for name, cells in sheets.items():
                sheet = book.add_worksheet(name)
                for index, row in enumerate(cells):
                    sheet.write_row(index + 1, 1, row)
        return tmp_path / "data.xlsx"

    return save


def test_a_sheet_with_a_title_among_others(save):
    body = [["Trial"], [], ["Site", "DAY", " user", "Variant ", "Score"], [], *CLEAN.rows()]
    path = save(Notes=[["Read me"]], Blank=[], Data=body)
    assert_same(run(path, by=["site", "day"]), by=["site", "day"])


def test_wide(save):
    wide = CLEAN.pivot("variant", values="score")
    assert_same(run(save(Data=rows(wide)), wide=["a", "b", "c"]), wide, wide=["a", "b", "c"])


def test_small_numbers_and_leading_zeros_survive(save):
    frame = CLEAN.with_columns(score * 1e-11, site.replace({"north": "007", "south": "7"}))
    assert_same(run(save(Data=rows(frame))), frame)


def test_numbers_typed_as_text_beside_real_ones(save):
    frame = CLEAN.with_columns(score=pl.when(variant == "a").then(user * 1000 + 1).otherwise(user + 0.125))
    cells = [
        [*row[:4], f"{row[4]:,.0f}".replace(",", ".") if row[3] == "a" else row[4]] for row in frame.rows()
    ]
    assert_same(run(save(Data=[frame.columns, *cells]), decimal=","), frame)


def test_a_sheet_of_text_with_decimal_commas(save):
    frame = CLEAN.with_columns(score=(score * 10).round() + 1000.5)
    typed = frame.with_columns(score.cast(pl.String).str.replace(r"^1(...)\.", "1.${1},"))
    assert_same(run(save(Data=rows(typed))), frame)


def test_two_sheets_with_the_columns_need_a_choice(save):
    path = save(Old=rows(CLEAN.head(9)), New=rows(CLEAN))
    with pytest.raises(fo.OptionError, match=r"\['Old', 'New'\].*Name one in sheet"):
        run(path)
    with pytest.raises(fo.OptionError, match=r"Its sheets: \['Old', 'New'\]"):
        run(path, sheet="Newer")
    assert_same(run(path, sheet="New"))


def test_a_bad_cell_is_placed(save):
    with pytest.raises(fo.SchemaError, match=r"data\.xlsx, column 'score' holds 'slow' on line 75"):
        run(save(Data=[*rows(CLEAN), ["north", None, 99, "a", "slow"]]))


def test_a_damaged_workbook(save):
    path = save(Data=rows(CLEAN))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(fo.DataError, match=r"data\.xlsx cannot be read as a workbook"):
        run(path)


@pytest.mark.parametrize("stray", [None, "ZZ900000"])
def test_merged_keys_under_a_header_of_two_rows(tmp_path, stray):
    """As pandas writes a pivot table, but away from the corner."""
    wide = CLEAN.pivot("variant", index=["site", "user"], values="score")
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("E3", ["a", "b", "c"])
        sheet.write_row("C4", ["site", "user"])
        sheet.merge_range("C5:C16", "north")
        sheet.merge_range("C17:C28", "south")
        for index, row in enumerate(wide.drop("site").rows()):
            sheet.write_row(index + 4, 3, row)
        if stray:
            sheet.write(stray, "oops")
    assert_same(run(tmp_path / "data.xlsx", wide=["a", "b", "c"]), wide, wide=["a", "b", "c"])


def test_a_far_cell_in_a_used_column_is_still_read(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        sheet = book.add_worksheet()
        for index, row in enumerate(rows(CLEAN.drop("day"))):
            sheet.write_row(index, 0, row)
        sheet.write("D1000000", "oops")
    with pytest.raises(fo.SchemaError, match="'oops' on line 1000000"):
        run(tmp_path / "data.xlsx")


def write_ods(path, table):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{table}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def ods_row(*cells, start=""):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    return f"<table:table-row>{start}{''.join(map(cell.format, cells))}</table:table-row>"


def test_merged_and_stray_cells_in_ods(tmp_path):
    merged = ods_row("north", 1, 2).replace(
        "<table:table-cell", '<table:table-cell table:number-rows-spanned="4"', 1
    )
    table = ods_row("site", "a", "b") + merged + ods_row(3, 5, start="<table:covered-table-cell/>")
    table += ods_row("south", 1, 2)  # pandas, too, lets a span run over the next value
    tests = run(write_ods(tmp_path / "data.ods", table), wide=["a", "b"]).tests
    assert tests.select("site", "n_blocks").rows() == [("north", 2), ("south", 1)]
    table += '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    table += ods_row("oops", start='<table:table-cell table:number-columns-repeated="16000"/>')
    with pytest.raises(fo.DataError, match="spans 1,000,005 rows and 16,001 columns"):
        run(write_ods(tmp_path / "data.ods", table), wide=["a", "b"])


def test_the_extent_of_an_xlsb_sheet_is_checked_first(tmp_path):
    with ZipFile(tmp_path / "data.xlsb", "w") as archive:
        dimension = b"\x94\x01\x10" + struct.pack("<4I", 0, 1_048_575, 0, 16_383)
        archive.writestr("xl/worksheets/sheet1.bin", b"\x81\x01\x00" + dimension)
    with pytest.raises(fo.DataError, match="spans 1,048,576 rows"):
        run(tmp_path / "data.xlsb")


def test_durations_of_more_than_a_day(tmp_path):
    frame = CLEAN.with_columns(score=pl.duration(hours=(score * 3000).round(), milliseconds=250))
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        sheet, shown = book.add_worksheet(), book.add_format({"num_format": "[h]:mm:ss.000"})
        sheet.write_row(0, 0, ["site", "user", "variant", "score"])
        for index, (*keys, duration) in enumerate(frame.drop("day").rows(), 1):
            sheet.write_row(index, 0, keys)
            sheet.write_number(index, 3, duration.total_seconds() / 86_400, shown)
    assert_same(run(tmp_path / "data.xlsx"), frame)


def test_extra_header_rows_and_a_row_of_averages(save):
    wide = CLEAN.pivot("variant", values="score").select("site", "a", "b", "c")
    names, *body = rows(wide)
    path = save(Data=[names, ["Where?", "A?", "B?", "C?"], *body, ["Average", *wide.mean().row(0)[1:]]])
    with pytest.warns(fo.FriedmanWarning, match=r"Left out the rows 'Average' \(line 28\)"):
        assert_same(run(path, wide=True, skip_rows_after_header=1), wide, wide=["a", "b", "c"])


def test_a_sheet_without_a_header_or_an_extension(save, tmp_path):
    path = save(Data=CLEAN.rows()).rename(tmp_path / "download")
    assert_same(run(path, column_names=CLEAN.columns))
