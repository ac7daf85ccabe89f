"""`check`, from the command that stores a result to the exit code."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from tests.gate_cases import GATE_CASES
from tests.support import long_frame

CODES = {"pass": 0, "fail": 1, "inconclusive": 3}


@pytest.mark.parametrize("case", GATE_CASES.values(), ids=GATE_CASES)
def test_cases_that_ranks_get_wrong(cli, tmp_path, case):
    uri = f"duckdb:///{tmp_path}/w.duckdb"
    case.frame.write_parquet(tmp_path / "rows.parquet")
    flags = [
        f"--{name.replace('_', '-')}={value}"
        for name, given in case.arguments.items()
        for value in (given if isinstance(given, list) else [given])
    ]
    assert (
        cli("run", tmp_path / "rows.parquet", flags, ["--to", uri], "--evaluation e --as-of 2026-01-01").code
        == 0
    )
    margin = "" if case.margin is None else f"--margin {case.margin}"
    code, out, _ = cli("check", [uri], "--candidate candidate --require", case.require, margin)
    assert code == CODES[case.outcome]
    assert out.startswith(f"{case.outcome}: ")
    assert f": {case.verdict} against control" in out


@pytest.fixture(scope="module")
def uri(tmp_path_factory):
    """Data from three days ago. t1 gains 1 in `y`. In `cost` it loses 0.1, but in group 2 it loses 5."""
    frame = long_frame(np.random.default_rng(0).normal(10, 0.1, (3, 40, 2)) + np.array([0, 1]))
    loss = pl.when(arm="t0").then(0).when(g=2).then(5).otherwise(0.1)
    frame = frame.with_columns(cost=pl.col("unit") + loss, at=datetime.now(UTC) - timedelta(3))
    result = fo.evaluate(
        frame,
        value=["y", "cost"],
        treatment="arm",
        block="unit",
        by="g",
        control="t0",
        better={"y": "higher", "cost": "lower"},
        time_column="at",
    )
    uri = f"parquet+{tmp_path_factory.mktemp('warehouse')}"
    fo.write(result, uri, evaluation="e", as_of="2026-01-01")
    return uri


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("", 1),
        ("--metrics y --require better", 0),
        ("--margin cost=1", 1),
        ("--margin cost=1 --groups g=0 --groups g=1", 0),
        ("--margin cost=1 --groups g=0 --groups g=2", 1),
        ("--margin cost=50% --require y=better", 0),
        ("--margin cost=50% --require better", 3),
        ("--metrics y --as-of latest --max-age 4d", 0),
        ("--metrics y --as-of latest --max-age 2d", 3),
        ("--metrics y --as-of 2026-01-01 --max-age 36h", 3),
        ("--metrics y --as-of 2026-01-02", 2),
        ("--metrics y --max-age soon", 2),
        ("--metrics absent", 2),
        ("--groups g=7", 2),
        ("--require best", 2),
        ("--control t1", 2),
    ],
)
def test_exit_codes(cli, uri, flags, code):
    outcome = cli("check", [uri], "--candidate t1", flags)
    assert outcome.code == code, outcome
    assert bool(outcome.out) == (code != 2)


def test_a_check_with_no_limit_on_age_says_so(cli, uri):
    assert "as of 2026-01-01 00:00 UTC, however old" in cli("check", [uri], "--candidate t1").err
    assert cli("check", [uri], "--candidate t1 --max-age 4d").err == ""


def test_each_format_keeps_the_exit_code(cli, uri):
    listed, summary = (cli("check", [uri], "--candidate t1 --format", form) for form in ("json", "markdown"))
    assert (listed.code, summary.code) == (1, 1)
    assert [row["verdict"] for row in json.loads(listed.out)].count("worse") == 3
    assert sum(line.startswith("|") and "cost" in line for line in summary.out.splitlines()) == 3


def test_a_crash_does_not_read_as_a_failed_candidate(cli, uri, monkeypatch):
    def crash(*arguments, **options):
        raise pl.exceptions.PanicException("a fault in a library")

    monkeypatch.setattr(pl.DataFrame, "filter", crash)
    code, _, err = cli("check", [uri], "--candidate t1")
    assert (code, "a fault in a library" in err) == (2, True)
