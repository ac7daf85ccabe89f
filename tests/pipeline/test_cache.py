"""A cached run gives what a fresh run gives, and reads only what is new."""

import logging
import os
import shutil

import polars as pl
import pytest

import friedman_ops as fo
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
