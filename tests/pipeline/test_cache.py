"""A cached run gives what a fresh run gives, and reads only what is new."""

import logging
import os
import shutil
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.pipeline import cache, digests, run_sums, summary_file
from friedman_ops.ranking.safe_names import safe_name
from tests.pipeline.experiments import ROLES, ROWS, SETTINGS, day, edited
from tests.support import (
    ADDITIVE_OPTIONS,
    GROUPED,
    WHOLE_GROUP_OPTIONS,
    assert_identical,
    messy_frame,
    write_hive,
)

FRAME = messy_frame()
DAILY = GROUPED | {"block": ["day", "unit"]}


@pytest.fixture
def lake(tmp_path):
    return write_hive(FRAME.filter(pl.col("day") < 3), tmp_path / "lake", "day")


@pytest.fixture
def reads(lake, caplog):
    """Run with the cache, compare with a fresh run, and return how many partitions were read."""

    def run(cache=lake.parent / "cache", **arguments):
        caplog.clear()
        with caplog.at_level(logging.INFO, "friedman_ops"):
            cached = fo.evaluate(lake, cache=cache, **DAILY | arguments)
        fresh = fo.evaluate(lake, **DAILY | arguments)
        assert_identical(cached, fresh)
        assert cached.info == fresh.info
        return next(record.args[0] for record in caplog.records if record.msg.startswith("Cache: read"))

    return run


@pytest.mark.parametrize("options", ADDITIVE_OPTIONS, ids=str)
def test_only_new_partitions_are_read(lake, reads, options):
    assert [reads(**options), reads(**options)] == [3, 0]
    write_hive(FRAME.filter(day=3), lake, "day")
    assert [reads(**options), reads(**options)] == [1, 0]


def test_rewritten_deleted_and_late_files(lake, reads):
    reads()
    file = lake / "day=1" / "part.parquet"
    before = file.stat()
    pl.read_parquet(file).with_columns(-pl.col("y")).write_parquet(file)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert reads() == 1
    pl.read_parquet(file).with_columns(pl.col("unit") + 1000).write_parquet(file.with_name("late.parquet"))
    assert reads() == 1
    assert len(list(lake.parent.glob("cache/*/*"))) == 4  # outdated entries are gone
    shutil.rmtree(lake / "day=0")
    assert reads() == 0


def test_changed_options_and_filters(reads):
    reads()
    assert reads(tie_tolerance=0.5) == 3
    assert reads(where="unit < 20") == 3
    assert reads(where=pl.col("unit") < 12) == 3
    assert reads(where=pl.col("unit") < 13) == 3
    assert reads(where="day > 0") <= 2


@pytest.mark.parametrize(
    "damage", [lambda data: data[:100], lambda data: b"", lambda data: data[:90] + b"!" + data[91:]]
)
def test_damaged_entries_are_computed_again(lake, reads, damage):
    reads()
    for entry in lake.parent.glob("cache/*/*"):
        entry.write_bytes(damage(entry.read_bytes()))
    assert [reads(), reads()] == [3, 0]


def test_an_entry_under_another_name_is_not_believed(lake, reads):
    reads()
    first, *others = sorted(lake.parent.glob("cache/*/*"))
    for entry in others:
        shutil.copy(first, entry)
    assert reads() == 2


def test_a_new_partition_that_widens_a_type(lake, reads):
    write_hive(FRAME.filter(pl.col("day") < 3).cast({"y": pl.Float32}), lake, "day")
    reads()
    write_hive(FRAME.filter(day=3), lake, "day")
    assert [reads(), reads()] == [4, 0]
    shutil.rmtree(lake / "day=3")
    assert reads() == 3


@pytest.mark.parametrize("arguments", [{"block": "unit"}, *WHOLE_GROUP_OPTIONS], ids=str)
def test_partitions_that_prove_nothing_are_read_together(lake, reads, arguments):
    assert [reads(**arguments), reads(**arguments)] == [1, 0]
    write_hive(FRAME.filter(day=3), lake, "day")
    assert reads(**arguments) == 1


def test_a_cache_inside_the_lake_is_not_read_as_data(lake, reads):
    assert [reads(cache=lake / "cache"), reads(cache=lake / "cache")] == [3, 0]


def test_a_frame_cannot_be_cached(tmp_path):
    with pytest.warns(fo.FriedmanWarning, match="cache is not used"):
        assert_identical(fo.evaluate(FRAME, **DAILY, cache=tmp_path), fo.evaluate(FRAME, **DAILY))


def test_options_that_shape_no_sum_keep_the_cache(reads):
    assert reads(control="t0") == 3
    assert reads(control="t0", better="lower", margin="5%", primary="y") == 0


@pytest.mark.parametrize("name", ["__version__", "CODE"])
def test_another_release_or_other_code_starts_afresh(reads, monkeypatch, name):
    reads()
    monkeypatch.setattr(cache, name, "other")
    assert reads() == 3


def test_the_code_digest_follows_the_code_behind_the_sums(tmp_path):
    package = shutil.copytree(
        Path(fo.__file__).parent, tmp_path / "p", ignore=shutil.ignore_patterns("__pycache__")
    )
    seen = [digests.code_digest(package)]
    assert seen == [cache.CODE]
    for name in (
        "stats/signed_rank.py",
        "ranking/measure.py",
        "sources/window.py",
        "runtime/kernels.py",
        "cli/flags.py",
    ):
        with (package / name).open("a") as file:
            file.write("\n")
        seen.append(digests.code_digest(package))
    assert len(set(seen[:-1])) == 5
    assert seen[-1] == seen[-2]


def test_each_entry_is_loaded_once(lake, reads, monkeypatch):
    reads()
    next(lake.parent.glob("cache/*/total-*")).unlink()
    loaded, real = [], summary_file.decode
    monkeypatch.setattr(summary_file, "decode", lambda data, name: loaded.append(name) or real(data, name))
    assert reads() == 0
    assert len(loaded) == len(set(loaded)) == 3


@pytest.fixture
def ranked(tmp_path, monkeypatch):
    """Run with settings and the cache, compare with a fresh run, and return what was ranked."""
    found, real = [], run_sums.sum_frame

    def record(rows, columns, *others):
        if columns.by == ("exp",):
            days = rows.select(safe_name("exp"), safe_name("day")).unique()
            found.extend(f"{name}{when.day}" for name, when in days.rows())
        return real(rows, columns, *others)

    monkeypatch.setattr(run_sums, "sum_frame", record)

    def run(settings, **arguments):
        call = ROLES | {"settings": settings, "slices": "tier"} | arguments
        fresh = fo.evaluate(tmp_path / "lake", **call)
        found.clear()
        cached = fo.evaluate(tmp_path / "lake", **call, cache=tmp_path / "cache")
        assert_identical(cached, fresh)
        assert cached.info == fresh.info
        return " ".join(sorted(found))

    return run


def test_editing_one_entry_ranks_only_its_own_rows(tmp_path, ranked):
    write_hive(ROWS, tmp_path / "lake", "day")
    assert ranked(SETTINGS, end=day(4)) == "a1 a2 a3 b3 c1 c2 c3"
    assert ranked(SETTINGS, end=day(5)) == "b4 c4"
    assert ranked(edited("b", margin=1, primary="stars")) == ""
    assert ranked(edited("b", control="on")) == "b3 b4"
    assert ranked(edited("b", control="on", start=day(2))) == "b2"
    assert ranked(edited("b", control="on", start=day(4))) == ""
    assert ranked(SETTINGS[1:]) == ""
    assert ranked([*SETTINGS[1:], {"exp": "unlisted", "start": day(4)}]) == "unlisted4"


def test_a_window_that_cuts_through_a_partition(tmp_path, ranked):
    undated = ROWS.with_columns(at=pl.when((pl.col("exp") != "a") | (pl.col("user") > 0)).then("day"))
    write_hive(undated, tmp_path / "lake", "exp")

    def starting(start):
        return ranked([{"exp": "a", "start": start}, {"exp": "b"}], time_column="at")

    assert starting(None) == "a1 a2 a3 a4 b1 b2 b3 b4"
    assert starting(day(1)) == "a1 a2 a3 a4"  # any window leaves out the rows that have no time
    assert [starting(day(3)), starting(day(3)), starting(day(4)), starting(day(5))] == ["a3 a4", "", "a4", ""]


def test_an_entrys_end_that_moves_within_a_partition(tmp_path, ranked):
    write_hive(ROWS, tmp_path / "lake", "exp")

    def ending(end):
        # The open entry keeps the window of the source the same, so only the recipe can tell.
        return ranked([{"exp": "a", "end": end}, {"exp": "b"}])

    assert ending(day(3)) == "a1 a2 b1 b2 b3 b4"
    assert [ending(day(last)) for last in (4, 4, 5, 6)] == ["a1 a2 a3", "", "a1 a2 a3 a4", ""]


def test_another_time_column_does_not_find_the_sums_of_the_first(tmp_path):
    rows = ROWS.with_columns(seen=pl.col("day") + timedelta(7))
    lake = write_hive(rows, tmp_path / "lake", "exp")
    for time_column, newest in (("day", day(4)), ("seen", day(11))):
        result = fo.evaluate(lake, **ROLES | {"time_column": time_column}, cache=tmp_path / "cache")
        assert result.info.newest_data.date() == newest
