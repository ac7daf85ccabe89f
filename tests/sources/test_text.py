"""CSV, TSV and JSON Lines as people and spreadsheets save them."""

import gzip
import unicodedata

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.errors import EmptyInputError
from tests.sources.clean import CLEAN, DAYS, assert_same, run

site, day, user, variant, score = map(pl.col, CLEAN.columns)
FRAME = CLEAN.with_columns(site.replace("south", "Genève"))
CSV = FRAME.write_csv()
HEADER, BODY = CSV.split("\n", 1)
GERMAN = CSV.replace(",", ";").replace(".", ",")


@pytest.fixture
def save(tmp_path):
    def save(contents, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    return save


FORMS = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "windows lines": CSV.replace("\n", "\r\n"),
    "mac lines": CSV.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "quoted decimal commas": FRAME.with_columns(score.cast(pl.String).str.replace(r"\.", ",")).write_csv(),
    "separator line": "sep=;\n" + GERMAN,
    "pipes": CSV.replace(",", "|"),
    "title": 'Trial of 5" screens, by site\n"draft\n,,,,\n\n' + CSV,
    "empty rows": CSV.replace("\n", "\n\n,,,,\n \n"),
    "header case and padding": HEADER.upper().replace(",", " , ") + "\n" + BODY,
    "padded cells": HEADER + "\n" + BODY.replace(",", "\xa0, "),
    "quoted after a space": FRAME.write_csv(quote_style="always").replace(",", ", "),
    "trailing separators": HEADER + "\n" + BODY.replace("\n", ",,\n"),
    "notes with line breaks": FRAME.with_columns(note=pl.lit('one,\n"two"')).write_csv(),
    "decomposed accents": CSV.replace("è", unicodedata.normalize("NFD", "è"), 7),
    "foreign bytes in an unused place": b"R\xe9sultats\n" + CSV.encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(save, form):
    assert_same(run(save(FORMS[form])), FRAME)


def test_other_extensions(save):
    assert_same(run(save(FRAME.write_csv(separator="\t"), "data.TSV")), FRAME)
    assert_same(run(save(gzip.compress(CSV.encode()), "data.csv.gz")), FRAME)
    assert_same(run(save(FRAME.write_csv(separator="~"), "data.txt"), separator="~"), FRAME)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_lines(save, encoding):
    text = FRAME.write_ndjson().replace('"score"', '"Score"', 5).replace("\n", "\r\n\n")
    assert_same(run(save(text.encode(encoding), "data.jsonl")), FRAME)


def test_a_key_that_a_json_line_lacks_is_null(save):
    text = FRAME.write_ndjson() + '{"site": "north", "user": 99, "variant": "a"}\n'
    extra = pl.DataFrame({"site": "north", "user": 99, "variant": "a"})
    assert_same(run(save(text, "data.ndjson")), pl.concat([FRAME, extra], how="diagonal"))


def test_a_row_of_units_is_reported_and_makes_no_group(save):
    with pytest.warns(fo.FriedmanWarning, match="Ignored 1 rows .* line 2"):
        assert_same(run(save(f"{HEADER}\n,(ISO),,,\n{BODY}")), FRAME)


def test_a_code_page_must_be_named(save):
    path = save(CSV.encode("cp1252"))
    with pytest.raises(fo.DataError, match=r"'site' on line 38 of .*data\.csv.*encoding"):
        run(path)
    assert_same(run(path, encoding="cp1252"), FRAME)


def test_wide(save):
    wide = FRAME.pivot("variant", values="score")
    path = save(wide.rename({"a": " A"}).write_csv(separator=";", decimal_comma=True))
    assert_same(run(path, wide=["a", "b", "c"]), wide, wide=["a", "b", "c"])
    with pytest.warns(fo.FriedmanWarning, match="'Total' and counts as a block"):
        run(save(wide.write_csv() + "Total,,,1,2,3\n"), wide=["a", "b", "c"], by=None)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "#N/A", "NULL", "NaN", "-", "\\N"])
def test_missing_values(save, spelling):
    frame = FRAME.with_columns(pl.when(score != 0.5).then(score))
    assert_same(run(save(frame.write_csv(null_value=spelling))), frame)


@pytest.mark.parametrize(
    "labels", [("NA", "EU"), ("01", "1"), (7, None), (True, False), tuple(DAYS[:2]), ("1.1", "1.10")]
)
def test_labels_keep_their_identity(save, labels):
    frame = CLEAN.with_columns(site.replace_strict(["north", "south"], list(labels)))
    assert_same(run(save(frame.write_csv(null_value="NA"))), frame)


def test_a_label_has_one_type_over_all_files(save, tmp_path):
    frame = CLEAN.with_columns(site.replace({"north": "1", "south": "01"}))
    for (label,), part in frame.partition_by("site", as_dict=True).items():
        save(part.write_csv(), f"{label}.csv")
    assert_same(run(tmp_path), frame)


def test_doses_sort_as_numbers(save):
    doses = ["0.50", "2", "10"]
    frame = CLEAN.with_columns(variant.replace(["a", "b", "c"], doses))
    assert_same(run(save(frame.write_csv()), trend="increasing"), frame, trend="increasing", treatments=doses)


def test_hive_folders_of_text(save, tmp_path):
    for (label,), part in CLEAN.partition_by("site", as_dict=True, include_key=False).items():
        save(part.write_csv(), f"site={label}/data.csv")
    assert_same(run(tmp_path))


def test_filters_see_typed_columns(save):
    frame = CLEAN.with_columns(
        weight=user / 2, shop=pl.format("0{}", user % 2), at=pl.datetime(2026, 1, 1, user)
    )
    path = save(frame.write_csv(separator=";", decimal_comma=True))
    result = run(path, where="weight > 1 and shop = '01' and day > '2026-01-01'")
    assert_same(result, frame.filter(user > 2, user % 2 == 1, day > DAYS[0]))
    assert_same(run(path, time_column="at", start="2026-01-01T05:00"), CLEAN.filter(user >= 5))


@pytest.mark.parametrize(
    ("mark", "decimal", "scale"), [(".", ".", 1), (".", ",", 1000), (",", ",", 1), (",", ".", 1000)]
)
def test_a_mark_before_three_digits_needs_the_option(save, mark, decimal, scale):
    frame = CLEAN.with_columns((score + 1).round(1))
    path = save(frame.write_csv(separator=";", float_precision=3).replace(".", mark))
    with pytest.raises(fo.DataError, match=r"'score' holds '\d.\d00' on line 2.*decimal='\.' or decimal=','"):
        run(path)
    assert_same(run(path, decimal=decimal), frame.with_columns(score * scale))


def test_thousands_that_the_cells_explain(save):
    frame = CLEAN.with_columns((score * 10_000).round() - 5000.5)
    english = frame.with_columns(score=pl.Series([f"{number:,.2f}" for number in frame["score"]]))
    text = english.write_csv(separator=";")
    for form in (text, text.translate(str.maketrans(",.", ".,")), text.replace(",", "\u202f")):
        assert_same(run(save(form)), frame)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CSV.replace(",b,", ",B,", 1), "'variant' .* both 'B' and 'b'"),
        (CSV.replace("north", "North", 1), "'site' .* both 'North' and 'north'"),
        (CSV.replace("north", "north.", 1), r"both 'north' and 'north\.'"),
        (CSV.replace("north", "\uff4eorth", 1), "both 'north' and '\uff4eorth'"),
        (CSV.replace(",1,a", ",1.0,a", 1), r"'user' .* both '1' and '1\.0'"),
        (CSV + "north,2026-01-01,99,a,12 ms\n", "'score' holds '12 ms' on line 74"),
        (GERMAN + "north;2026-01-01;99;a;1.5\n", "mixes decimal points and commas"),
        (CSV + "north,2026-01-01,99,a,1,5\n", "Line 74 .* has 6 fields"),
        (CSV + "north,2026-01-01,99", "Line 74 .* has 3 fields"),
        (CSV + 'north,2026-01-01,99,a,"1\n', "Line 74 .* not valid CSV"),
        (HEADER + ",note\n" + BODY.replace("\n", ',"\n'), "Line 2 .* whole rows"),
        (CSV.replace("day", "score"), "'score' appears 2 times"),
        ("Title\n" + CSV.replace("score", "points"), "'score' is missing .*'points'"),
        (b"", "0 bytes"),
        (b"PK\x03\x04....", "holds a workbook"),
        (CSV.encode("utf-16")[:-1], "not valid utf-16"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_bad_csv(save, contents, message):
    with pytest.raises(fo.FriedmanError, match=message) as caught:
        run(save(contents))
    assert "data.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (FRAME.write_ndjson()[:-9], "Line 72 .* not a JSON object"),
        (FRAME.write_json()[:-1], "array .* is never closed"),
        (FRAME.drop("user").write_ndjson(), "'user' is missing"),
        (FRAME.with_columns(pl.concat_list("user")).write_ndjson(), "'user' on line 1 .* list or object"),
    ],
    ids=["truncated", "array", "missing", "nested"],
)
def test_bad_json_lines(save, contents, message):
    with pytest.raises(fo.FriedmanError, match=message):
        run(save(contents, "data.jsonl"))


def test_a_header_alone_is_empty_input(save):
    with pytest.raises(EmptyInputError):
        run(save(HEADER))


def test_a_truncated_archive(save):
    with pytest.raises(fo.DataError, match=r"data\.csv\.gz cannot be read"):
        run(save(gzip.compress(CSV.encode())[:-30], "data.csv.gz"))


def test_text_options_are_not_ignored_elsewhere():
    with pytest.raises(fo.OptionError, match="decimal does not apply"):
        run(CLEAN, decimal=",")
