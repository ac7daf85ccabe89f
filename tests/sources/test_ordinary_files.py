"""Small synthetic files as common tools write them. Each stands for a kind that is easy to misread."""

from contextlib import nullcontext
from pathlib import Path

import pytest

import friedman_ops as fo

FOLDER = Path(__file__).parent / "ordinary"
LONG = {"value": "score", "treatment": "variant", "block": "user"}
WIDE = {"wide": ["a", "b", "c"]}
ALL_8 = {"n_blocks": [8], "p_value": [0.6542959819]}
LAST_5 = {"n_blocks": [5], "p_value": [0.0007716049]}

CASES = {
    "where_ts.csv": (LONG | {"where": "ts >= '2026-01-02 12:00:00'"}, LAST_5),
    "where_us_date.csv": (LONG | {"where": "day >= '1/1/2026'", "date_format": "%m/%d/%Y"}, LAST_5),
    "int96.parquet": (LONG | {"where": "valid_to >= '9999-01-01'"}, LAST_5),
    "sci_treatments.csv": (LONG | {"trend": "increasing"}, {"p_page": [0.0001286008]}),
    "mean_sd_rows.csv": (WIDE, ALL_8),
    "merged_by.xlsx": (WIDE | {"by": "site"}, {"n_blocks": [4, 4], "p_value": [0.4305555556, 0.0046296296]}),
    "stray_XFD1048576.xlsx": (WIDE, {"n_blocks": [10]}),
    "unused_variant.parquet": (LONG, ALL_8),
    "multiline_text.csv": (LONG, ALL_8),
    "array.json": (LONG, ALL_8),
    "spark_json": (LONG, ALL_8),
    "r_write_table.txt": (WIDE, ALL_8),
    "results.out": (WIDE, ALL_8),
    "survey_3_headers.csv": (WIDE | {"skip_rows_after_header": 2}, ALL_8),
    "percent.csv": (WIDE, ALL_8),
    "durations.xlsx": (WIDE, ALL_8),
    "nested.jsonl": (LONG | {"value": "metrics.score"}, ALL_8),
    "by_and_where.csv": (LONG | {"by": "lr", "where": "lr > 1"}, LAST_5),
}


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.iterdir()))
def test_each_file_gives_its_right_result(name):
    if name.endswith(".xlsx"):
        pytest.importorskip("fastexcel")
    arguments, expected = CASES[name]
    left_out = pytest.warns(fo.FriedmanWarning, match=r"Left out .*'Mean' \(line 10\), 'SD' \(line 11\)")
    with left_out if name == "mean_sd_rows.csv" else nullcontext():
        tests = fo.evaluate(FOLDER / name, **arguments).tests
    for column, values in expected.items():
        assert tests[column].to_list() == pytest.approx(values, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "option", "message"),
    [
        ("where_us_date.csv", "date_format", r"spelled like '1/5/2026'.*date_format"),
        ("survey_3_headers.csv", "skip_rows_after_header", "skip_rows_after_header=2"),
    ],
)
def test_a_refusal_names_the_option_that_is_needed(name, option, message):
    arguments = {key: value for key, value in CASES[name][0].items() if key != option}
    with pytest.raises(fo.FriedmanError, match=message):
        fo.evaluate(FOLDER / name, **arguments)
