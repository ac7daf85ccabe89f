"""From the flags that decide to the exit code of `check --require ship`."""

import json
from datetime import date

import polars as pl
import pytest

ROWS = pl.DataFrame(
    {"day": date(2026, 1, day), "user": user, "arm": arm, "ms": 100.0 + user - gain}
    for arm, gain in {"old": 0, "new": 5}.items()
    for day in range(10, 20)
    for user in range(6)
)
COLUMNS = "--value ms --treatment arm --block day --block user --time-column day"


@pytest.fixture
def uri(tmp_path):
    return [f"parquet+{tmp_path}/results"]


@pytest.fixture
def decide(cli, tmp_path):
    ROWS.write_parquet(tmp_path / "rows.parquet")
    return lambda *flags: cli(
        "run", tmp_path / "rows.parquet", COLUMNS, "--control old --better lower --primary ms", *flags
    )


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("--independent", 0),
        ("", 3),
        ("--cluster-by user", 0),
        ("--cluster-by user --planned-blocks 60", 3),  # six users are too few for daily looks
        ("--independent --min-duration 10d", 0),
        ("--independent --min-duration 10d --until as_of", 3),
    ],
)
def test_ship_needs_its_time_and_no_assumption(cli, decide, uri, flags, code):
    assert decide(flags, "--evaluation e --as-of 2026-01-15 --to", uri).code == 0
    assert cli("check", uri, "--candidate new --require ship").code == code


def test_clusters_show_beside_the_blocks(cli, decide, uri):
    assert (
        "60 blocks, in 6 clusters"
        in decide("--cluster-by user --evaluation e --as-of 2026-01-15 --to", uri).out
    )
    for shown in (
        decide("--cluster-by user --table decisions"),
        cli("history", uri, "--evaluation e --table effects"),
        cli("history", uri, "--evaluation e --table decisions"),
    ):
        assert "n_blocks  n_block_clusters" in shown.out
    for form in ("text", "markdown"):
        assert ", in 6 clusters" in cli("check", uri, "--candidate new --require ship --format", form).out
    assert "cluster" not in decide("--independent").out + decide("--independent --table decisions").out


@pytest.mark.parametrize("flags", ["--independent --cluster-by user", "--cluster-by user --independent"])
def test_blocks_are_not_both_clustered_and_independent(decide, flags):
    outcome = decide(flags)
    assert (outcome.code, "not allowed with" in outcome.err) == (2, True)


@pytest.mark.parametrize("as_of", ["2026-01-15", "2026-01-15T23:00-05:00", "2026-01-15T01:00+09:00"])
def test_until_as_of_is_the_start_of_its_day_as_written(decide, as_of):
    out = decide("--compare ms=geomean --until as_of --table effects --format json --as-of", as_of).out
    assert [(row["n_blocks"], row["judged_on"]) for row in json.loads(out)] == [(30, "geomean")]


def test_until_as_of_needs_as_of(decide):
    code, _, err = decide("--until as_of")
    assert (code, "--until as_of needs --as-of" in err) == (2, True)


def test_decisions_in_each_format(decide, run):
    listed, csv, text = (decide("--table decisions --format", form).out for form in ("json", "csv", "text"))
    assert [(row["treatment_b"], row["decision"]) for row in json.loads(listed)] == [("new", "ship")]
    assert csv.splitlines()[1].startswith("old,new,ship,")
    assert text.splitlines()[1].split()[:3] == ["old", "new", "ship"]
    assert "No decisions were made" in run("--table decisions").err


def test_the_history_of_decisions(cli, decide, uri):
    for day in (15, 20):
        decide(
            f"--independent --min-duration 10d --until as_of --evaluation e --as-of 2026-01-{day} --to", uri
        )
    assert [line.split()[:5] for line in cli("history", uri, "--table decisions").out.splitlines()] == [
        ["as_of", "treatment_a", "treatment_b", "decision", "n_blocks"],
        ["2026-01-15", "old", "new", "continue", "30"],
        ["2026-01-20", "old", "new", "ship", "60"],
    ]


@pytest.mark.parametrize("margin", ["ms=1;stars=0.25", "ms=1, stars=0.25", "ms:1,stars=0.25", "=0.25"])
def test_several_margins_in_one_flag_are_refused(cli, decide, uri, margin):
    decide("--evaluation e --as-of 2026-01-15 --to", uri)
    for outcome in (decide("--margin", [margin]), cli("check", uri, "--candidate new --margin", [margin])):
        assert (outcome.code, "Repeat the flag for each metric" in outcome.err) == (2, True)
