"""`run NAME=PATH ... --check`: from one file for each treatment to the exit code."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

from tests.cli.test_errors import assert_refused

FILES = "old=a/scores.jsonl new=b/scores.jsonl"
COLUMNS = "--value accuracy --value ms --block prompt"
JUDGING = f"{COLUMNS} --control old --better accuracy=higher --better ms=lower --primary accuracy"


@pytest.fixture(autouse=True)
def scores(tmp_path, monkeypatch):
    """Against a, b is more accurate and 2% slower, and c is less accurate."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    for folder, gain, ms in (("a", 0, 100), ("b", 0.1, 102), ("c", -0.1, 100)):
        columns = {"accuracy": random.normal(0.7 + gain, 0.02, 60), "ms": random.normal(ms, 1, 60)}
        Path(folder).mkdir()
        pl.DataFrame({"prompt": range(60), **columns}).write_ndjson(f"{folder}/scores.jsonl")


def test_the_manual_s_recipe_passes_without_a_warning():
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text("utf-8")
    [step] = yaml.safe_load(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1])
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", step["run"]],
        env=os.environ | {"PATH": path, "GITHUB_STEP_SUMMARY": "summary.md"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("summary.md").read_text("utf-8").startswith("### ✅ new passes the check")


@pytest.mark.parametrize(
    ("folder", "margin", "question", "code"),
    [
        ("b", "ms=5%", "--require ship --format markdown", 0),
        ("b", "ms=1%", "--require ship", 1),
        ("b", "ms=1%", "--metrics accuracy --require accuracy=better --format json", 0),
        ("b", "ms=5%", "--require better --format csv", 3),
        ("c", "ms=5%", "--format markdown", 1),
    ],
)
def test_one_command_answers_as_two_do(cli, folder, margin, question, code):
    evaluating = f"run old=a/scores.jsonl new={folder}/scores.jsonl {JUDGING} --margin {margin}"
    alone = cli(evaluating, "--check new", question)
    storing = cli(evaluating, "--check new", question, "--to parquet+w --evaluation e --as-of 2026-01-01")
    later = cli("check parquet+w --as-of 2026-01-01 --candidate new", question)
    assert alone == later == storing._replace(err="")
    assert alone.code == code


def test_a_doubt_that_only_the_warehouse_finds_holds_the_candidate_back(cli):
    for folder in "ab":
        rows = pl.read_ndjson(f"{folder}/scores.jsonl")
        rows.with_columns(day=pl.date(2026, 1, 1 + pl.col("prompt") % 10)).write_csv(f"{folder}.csv")
    flags = f"run old=a.csv new=b.csv {JUDGING} --margin ms=5% --planned-blocks 50 --time-column day"
    storing = "--check new --require ship --to parquet+w --evaluation e"
    codes = [cli(flags, storing, f"--start 2026-01-0{day} --as-of 2026-01-1{day}").code for day in (1, 2, 3)]
    assert (codes[0], codes[-1]) == (0, 3)
    assert cli(flags, "--check new --require ship --start 2026-01-03").code == 0
    assert cli(flags, "--check new --require ship --max-age 1h").code == 3


def test_a_failed_check_still_writes_the_report(cli):
    assert cli("run old=a new=c", JUDGING, "--check new --report page.html").code == 1
    assert "accuracy" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--require ship", "add --check"),
        ("--groups g=1", "add --check"),
        ("--metrics ms", "add --check"),
        ("--allow-uneven-missing", "add --check"),
        ("--max-age 2d", "add --check"),
        ("--control old --check=", "not empty"),
        ("--check new", "needs --control"),
        ("--control old --check old", "both 'old'"),
        ("--control old --check nwe", "--check 'nwe' is not among"),
        ("--control odl --check new", "--control 'odl' is not among"),
        ("--control old --check new --require shipp", "not one of"),
        ("--control old --check new --require ms=ship", "not one of"),
        ("--control old --check new --require sm=better", "--require names 'sm'"),
        ("--control old --check new --require ship", "needs --primary"),
        ("--control old --check new --require ship --primary ms --metrics ms", "takes no --metrics"),
        ("--control old --check new --margin latency=1", "--margin names 'latency'"),
        ("--control old --check new --metrics sm", "--metrics names 'sm'"),
        ("--control old --check new --groups g=1", "--groups names 'g'"),
        ("--control old --check new --max-age soon", "max_age='soon'"),
        ("--control old --check new --max-age 2d", "needs --time-column"),
        ("--control old --check new --table effects", "takes no --table"),
        ("--control old --check new --format latex", "takes no --format latex"),
    ],
)
def test_bad_flags_are_refused_before_the_files_are_looked_for(cli, flags, message):
    assert_refused(cli("run old=absent new=lost", COLUMNS, flags), message)


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ("old=a new=b/typo.jsonl", "b/typo.jsonl"),
        ("old=a b", "source 2 is a plain path"),
        ("old=a org/new=b", "source 2 is a plain path"),
        ("old=a", "two or more"),
        ("old=a new=b new=c", "'new' is named twice"),
        ("old=a new=", "new= has no path"),
        ("old=a/scores.jsonl new=./a/scores.jsonl", "the same files"),
        ("old=a/scores.jsonl new=link/scores.jsonl", "the same files"),
        ("old=a/*.jsonl new=a/scores.jsonl", "the same files"),
        ("old=a new=.", "the same files"),
        (f"{FILES} --treatment arm", "takes no --treatment"),
        (f"{FILES} --treatment-from-file", "takes no --treatment-from-file"),
    ],
)
def test_mistyped_sources_are_refused(cli, sources, message):
    Path("link").symlink_to("a")
    assert_refused(cli("run", sources, JUDGING, "--check new"), message)


@pytest.mark.parametrize(
    "sources",
    ["arm=a/ arm=b/", "arm=a/s.jsonl arm=b/s.jsonl", "arm=*", "arm=[ab]/*.jsonl", "./arm=a file://{}/arm=b"],
)
def test_a_path_that_holds_an_equals_sign_stays_a_path(cli, tmp_path, sources):
    for name, folder in ("ab", "ba"):  # read as NAME=PATH, these would give the opposite answer
        Path(f"arm={name}").mkdir()
        Path(f"arm={name}/s.jsonl").write_bytes(Path(folder, "scores.jsonl").read_bytes())
    flags = "--value accuracy --treatment arm --block prompt --control a --better higher --check b"
    assert cli("run", sources.format(tmp_path), flags).code == 1
    assert_refused(cli("run arm=a/typo", flags), "arm=a/typo")


def test_a_name_is_kept_as_written_and_its_path_may_hold_an_equals_sign(cli):
    Path("b").rename("lr=0.1")
    flags = "--value accuracy --block prompt --table treatments --format json"
    rows = json.loads(cli("run", ["1.10=lr=0.1/*.jsonl", "gpt 4:é=a"], flags).out)
    assert [(row["treatment"], round(row["mean"], 1)) for row in rows] == [("1.10", 0.8), ("gpt 4:é", 0.7)]


@pytest.mark.parametrize(("lines", "code"), [(0, 2), (30, 3)])
def test_a_candidate_s_file_that_was_cut_short_does_not_pass(cli, lines, code):
    file = Path("b/scores.jsonl")
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:lines]))
    assert cli("run", FILES, JUDGING, "--margin ms=5% --check new").code == code


def test_a_crash_does_not_read_as_a_failed_candidate(cli, monkeypatch):
    def crash(*arguments, **options):
        raise pl.exceptions.PanicException("a fault in a library")

    monkeypatch.setattr(pl.DataFrame, "filter", crash)
    code, _, err = cli("run", FILES, JUDGING, "--check new")
    assert (code, "a fault in a library" in err) == (2, True)
