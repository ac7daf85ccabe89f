import io
import json
from inspect import signature

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import friedman_ops as fo
from friedman_ops.cli.flags import build_parser
from tests.s3_server import s3, s3_endpoint  # noqa: F401
from tests.support import GROUPED, assert_identical, long_frame, messy_frame

COLUMNS = "--value y --treatment arm --block unit"


def keywords(function):
    """But for those that the command takes by position or makes itself. `dry_run` is the lack of --yes."""
    return set(signature(function).parameters) - {"self", "source", "result", "uri", "dry_run"}


@pytest.mark.parametrize(
    ("command", "function"),
    [
        ("run", fo.evaluate),
        ("run", fo.write),
        ("check", fo.read),
        ("check", fo.Result.check),
        ("report", fo.read),
        ("runs", fo.runs),
        ("history", fo.history),
        ("delete", fo.delete),
        ("plan", fo.blocks_needed),
    ],
)
def test_every_keyword_has_a_flag(command, function, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    flags = capsys.readouterr().out.replace(",", " ").replace("--independent", "--cluster-by").split()
    assert len(keywords(function)) > 3
    assert {name for name in keywords(function) if f"--{name.replace('_', '-')}" not in flags} == set()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--posthoc none --no-tie-correction", {"posthoc": None, "tie_correction": False}),
        ("--adjust none --better lower --medians", {"adjust": None, "better": "lower", "medians": True}),
        ("--better y=lower --planned-blocks 30", {"better": {"y": "lower"}, "planned_blocks": 30}),
        (
            "--treatments t1 --treatments t0 --control t0 --alternative greater --alpha 0.2",
            {"treatments": ["t1", "t0"], "control": "t0", "alternative": "greater", "alpha": 0.2},
        ),
        (
            "--test quade --method monte_carlo --resamples 99 --seed 3",
            {"test": "quade", "method": "monte_carlo", "resamples": 99, "seed": 3},
        ),
        (
            "--trend increasing --tie-tolerance 0.15 --aggregate max --adjust-groups by --family metric",
            {
                "trend": "increasing",
                "tie_tolerance": 0.15,
                "aggregate": "max",
                "adjust_groups": "by",
                "family": "metric",
            },
        ),
        (
            "--where day='1' --hive-schema day=String --memory-limit 2000000000",
            {"where": "day = '1'", "hive_schema": {"day": "String"}},
        ),
        ("--hive-schema day=none --memory-limit 2GiB", {}),
        ("--control t0 --primary y --margin 2%", {"control": "t0", "primary": "y", "margin": "2%"}),
        ("--margin y=0.5 --posthoc none --effects", {"margin": {"y": 0.5}, "posthoc": None, "effects": True}),
        (
            "--no-effects --test prentice --adjust shaffer",
            {"effects": False, "test": "prentice", "adjust": "shaffer"},
        ),
        ("--slices day", {"slices": ["day"]}),
    ],
)
def test_flags_give_what_the_same_options_give(run, lake, flags, options):
    expected = fo.evaluate(lake, **GROUPED, **options)
    for table in ("tests", "treatments", "pairs", "effects"):
        frame = getattr(expected, table)
        code, out, _ = run(flags, "--format csv --table", table)
        assert code == 0
        assert_frame_equal(pl.read_csv(io.StringIO(out), schema=frame.schema), frame, check_exact=True)


def test_a_spreadsheet_in_wide_form(cli, tmp_path):
    (tmp_path / "t.csv").write_bytes("früh;spät\n".encode("cp1252") + b"1,5;2,5\n" * 6)
    flags = "--wide früh --wide spät --encoding cp1252 --separator ; --decimal , --format json"
    [row] = json.loads(cli("run", tmp_path / "t.csv", flags).out)
    assert (row["p_value"], row["best_treatment"]) == (2 / 2**6, "spät")


def test_a_settings_file_gives_each_group_its_own_control(run, tmp_path):
    (tmp_path / "s.yaml").write_text("- {g: group 0, control: t0}\n- {g: group 1, control: t1}\n")
    rows = json.loads(run("--table effects --format json --settings", tmp_path / "s.yaml").out)
    assert {(row["g"], row["treatment_a"]) for row in rows} == {("group 0", "t0"), ("group 1", "t1")}


@pytest.mark.parametrize("form", ["markdown", "latex"])
def test_tables_for_documents(run, lake, form):
    assert run("--format", form).out == getattr(fo.evaluate(lake, **GROUPED), f"to_{form}")()


def test_a_latex_table_takes_a_caption_and_a_label(run, lake):
    expected = fo.evaluate(lake, **GROUPED).to_latex(caption="Scores", label="tab:y")
    assert run("--format latex --caption Scores --label tab:y").out == expected


def test_an_empty_effects_table_says_why(run):
    assert "Add --control or --effects" in run("--posthoc none --table effects --format csv").err


def test_one_file_for_each_treatment(cli, tmp_path):
    for name, score in (("prod", 1), ("new", 2)):
        pl.DataFrame({"prompt": range(6), "score": score}).write_ndjson(tmp_path / f"{name}.jsonl")
    flags = "--treatment-from-file --value score --block prompt --control prod --table effects --format json"
    [row] = json.loads(cli("run", tmp_path / "*.jsonl", flags).out)
    assert (row["treatment_b"], row["n_better"], row["difference"]) == ("new", 6, 1)


def test_all_numeric_columns_of_a_file_without_a_header(cli, tmp_path):
    (tmp_path / "export.dat").write_text("".join(f"0{day}/02/2026,{day}.5,9.5\n" for day in range(1, 9)))
    names = "--input-format csv --column-names day --column-names old --column-names new"
    window = "--date-format %d/%m/%Y --time-column day --start 2026-02-03"
    _, out, err = cli("run", tmp_path / "export.dat", names, window, "--wide-all --format json")
    [row] = json.loads(out)
    assert (row["n_blocks"], row["n_treatments"], row["p_value"]) == (6, 2, 2 / 2**6)
    assert "old" in err
    assert "new" in err


@pytest.mark.parametrize(
    "levels", ["--levels poor --levels good", '--levels {"a":["poor","good"],"b":["poor","good"]}']
)
def test_a_survey_in_words(cli, tmp_path, levels):
    (tmp_path / "s.csv").write_text("a,b\nHow was a?,How was b?\n" + "poor,good\n" * 6)
    flags = "--wide a --wide b --skip-rows-after-header 1 --table treatments --format json"
    assert [row["mean_rank"] for row in json.loads(cli("run", tmp_path / "s.csv", flags, levels).out)] == [
        1,
        2,
    ]


def test_verdicts_that_writing_withdrew_are_not_printed(cli, tmp_path):
    flags = "--control t0 --planned-blocks 30 --time-column day --table effects --format json --evaluation e"
    rows = messy_frame().with_columns(day=pl.date(2026, 1, 1 + pl.col("day")))
    rows.write_parquet(tmp_path / "rows.parquet")
    verdicts = []
    for day in (1, 2):
        window = f"--start 2026-01-0{day} --as-of 2026-02-0{day} --to parquet+{tmp_path}/w"
        out = cli("run", tmp_path / "rows.parquet", COLUMNS, "--by g", flags, window).out
        verdicts.append({row["verdict"] for row in json.loads(out)})
    assert verdicts[0] != verdicts[1] == {"untestable"}


def test_several_sources_and_a_query_with_parameters(cli, lake, tmp_path):
    with duckdb.connect(tmp_path / "db.duckdb") as connection:
        connection.register("rows", messy_frame().to_arrow())
        connection.execute("CREATE TABLE events AS FROM rows")
    query = ["--sql", "SELECT * FROM events WHERE day < $day", "--parameters", '{"day": 2}']
    queried = cli("run", [f"duckdb:///{tmp_path}/db.duckdb"], COLUMNS, "--by g --format json", query)
    listed = cli("run", lake / "day=0", lake / "day=1", COLUMNS, "--by g --format json")
    assert len(json.loads(queried.out)) == 12
    assert queried.out == listed.out


def test_storing_twice_keeps_one_result(run, lake, tmp_path):
    uri = f"duckdb:///{tmp_path}/w.duckdb"
    for _ in range(2):
        code, _, err = run(["--to", uri], "--evaluation e --as-of 2026-01-31 --table-prefix x_ --schema s")
        assert code == 0
        assert "Wrote 12 tests" in err
    stored = fo.read(uri, evaluation="e", as_of="2026-01-31", table_prefix="x_", schema="s")
    assert_identical(stored, fo.evaluate(lake, **GROUPED))


def test_storage_options_reach_the_warehouse_and_the_report(run, s3, monkeypatch):  # noqa: F811
    pytest.importorskip("obstore")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ALLOW_HTTP"):
        monkeypatch.delenv(name)
    options = [f"--storage-options={key}={value}" for key, value in s3.storage_options.items()]
    code, _, err = run(
        f"--to parquet+{s3.url}/w --evaluation e --as-of 2026-01-31 --report {s3.url}/r.html", options
    )
    assert code == 0, err
    assert b"As of 2026-01-31" in s3.client.get_object(Bucket=s3.bucket, Key="r.html")["Body"].read()


def test_the_cache_is_reused(run, tmp_path):
    first, second = (run("--block day --format csv --cache", tmp_path) for _ in range(2))
    assert "read 4 of 4 partitions" in first.err
    assert "read 0 of 4 partitions" in second.err
    assert first.out == second.out


def test_warnings_go_to_stderr_and_leave_the_data_clean(cli, tmp_path):
    frame = long_frame([[1, 2], [1, 2], [2, 1]])
    pl.concat([frame, frame.head(1).with_columns(unit=None)]).write_parquet(tmp_path / "a.parquet")
    code, out, err = cli("run", tmp_path, COLUMNS, "--format json")
    assert (code, len(json.loads(out))) == (0, 1)
    assert "Warning: Ignored 1 of 7 rows because their block is null" in err
    assert "Warning: metric='y': too_few_blocks: " in err


@pytest.mark.parametrize(("table", "total"), [("tests", 60), ("treatments", 180), ("pairs", 180)])
def test_a_cut_table_says_so(cli, tmp_path, table, total):
    long_frame([[[1, 2, 3]] * 8] * 60).write_parquet(tmp_path / "a.parquet")
    out = cli("run", tmp_path, COLUMNS, "--by g --table", table).out
    assert f"of {total} rows; --format csv prints them all." in out
    assert sum(line[:1].isdigit() and " y " in line for line in out.splitlines()) == 50
