"""Partitions are ranked several at a time, which changes the speed and nothing else."""

import logging
import threading
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.pipeline import steps
from tests.support import (
    ADDITIVE_OPTIONS,
    GROUPED,
    WHOLE_GROUP_OPTIONS,
    assert_identical,
    long_frame,
    messy_frame,
    returning_users,
    write_hive,
)

DAILY = GROUPED | {"block": ["day", "unit"]}
FRAME = messy_frame(groups=30)


@pytest.fixture
def short_steps(monkeypatch):
    """Four cores, and a step for each partition however small it is."""
    monkeypatch.setattr(pl, "thread_pool_size", lambda: 4)
    monkeypatch.setattr(steps, "_SHORTEST_STEP", 1)
    for name in ("_ROWS_PER_GROUP", "_ROWS_PER_UNIT", "_ROWS_PER_SCOPE"):
        monkeypatch.setattr(steps, name, 0)


@pytest.fixture
def ranked(caplog):
    """The number of rows in each step so far."""
    caplog.set_level(logging.INFO, "friedman_ops")
    return lambda: np.diff(
        [0, *(record.progress[1] for record in caplog.records if record.getMessage().startswith("Ranked"))]
    ).tolist()


def days(count, groups=2, blocks=50):
    cube = np.random.default_rng(0).normal(size=(groups, count * blocks, 3))
    return long_frame(cube).with_columns(day=pl.col("unit") % count)


@pytest.mark.parametrize("options", ADDITIVE_OPTIONS, ids=str)
def test_days_in_flight_give_the_same_bits(options, tmp_path, short_steps, ranked):
    result = fo.evaluate(write_hive(FRAME, tmp_path, "day"), **DAILY, **options)
    assert sorted(ranked()) == sorted(FRAME["day"].value_counts()["count"])
    assert_identical(result, fo.evaluate(FRAME, **DAILY, **options))


@pytest.mark.parametrize("options", WHOLE_GROUP_OPTIONS, ids=str)
def test_groups_in_flight_give_the_same_bits(options, tmp_path, short_steps, ranked):
    result = fo.evaluate(write_hive(FRAME, tmp_path, "g"), **GROUPED, **options)
    assert len(ranked()) == 30
    assert_identical(result, fo.evaluate(FRAME, **GROUPED, **options))


def test_clusters_settings_and_slices_in_flight(tmp_path, short_steps, ranked):
    frame = returning_users()
    arguments = {
        "value": ["ms", "stars"],
        "treatment": "arm",
        "block": ["day", "user"],
        "by": "exp",
        "aggregate": "mean",
        "cluster_by": "user",
        "slices": "country",
        "time_column": "day",
        "settings": [
            {"exp": "crosses", "control": "a", "primary": "ms"},
            {"exp": "many", "control": "b", "start": "2026-01-02"},
        ],
    }
    result = fo.evaluate(write_hive(frame, tmp_path, "day"), **arguments)
    assert len(ranked()) == 3
    expected = fo.evaluate(frame, **arguments)
    assert_identical(result, expected)
    assert replace(result.info, input_files=0) == expected.info


def test_each_core_has_a_partition_in_flight(tmp_path, short_steps, monkeypatch):
    together, real = threading.Barrier(4, timeout=60), steps.sum_scopes

    def when_all_have_come(*arguments):
        together.wait()
        return real(*arguments)

    monkeypatch.setattr(steps, "sum_scopes", when_all_have_come)
    assert fo.evaluate(write_hive(days(8), tmp_path, "day"), **DAILY).tests["n_blocks"].to_list() == [
        400,
        400,
    ]


def test_partitions_wait_their_turn_where_only_one_fits(tmp_path, short_steps, monkeypatch):
    threads, real = [], steps.sum_scopes

    def noted(*arguments):
        threads.append(threading.current_thread())
        return real(*arguments)

    monkeypatch.setattr(steps, "sum_scopes", noted)
    fo.evaluate(write_hive(days(8), tmp_path, "day"), **DAILY, memory_limit="150kB")
    assert threads == [threading.current_thread()] * 8


def test_steps_grow_with_the_sums_that_each_must_make(tmp_path, monkeypatch, ranked):
    monkeypatch.setattr(steps, "_SHORTEST_STEP", 1)
    monkeypatch.setattr(steps, "_ROWS_PER_SCOPE", 0)
    fo.evaluate(write_hive(days(8, groups=100, blocks=3), tmp_path / "many", "day"), **DAILY)
    assert ranked() == [7200]
    fo.evaluate(write_hive(days(8, groups=1, blocks=300), tmp_path / "one", "day"), **DAILY)
    assert ranked()[2:] == [900] * 7


def test_a_fault_in_one_partition_fails_the_run(tmp_path, short_steps):
    frame = days(8)
    lake = write_hive(pl.concat([frame, frame.filter(g=1, unit=5, arm="t2")]), tmp_path, "day")
    with pytest.raises(fo.DataError, match="arm='t2' in block day=5, unit=5 of group g=1"):
        fo.evaluate(lake, **DAILY)


def test_a_treatment_that_a_whole_partition_lacks_makes_its_blocks_incomplete(tmp_path, short_steps):
    lake = write_hive(days(8).filter((pl.col("day") != 3) | (pl.col("arm") != "t1")), tmp_path, "day")
    assert fo.evaluate(lake, **DAILY).tests["n_blocks"].to_list() == [350, 350]
    with pytest.raises(fo.DataError, match=r"Incomplete block: .* 't1'"):
        fo.evaluate(lake, **DAILY, incomplete="error")


def test_a_filter_may_empty_the_largest_partition(tmp_path, short_steps):
    frame = days(4).filter((pl.col("day") == 2) | (pl.col("unit") < 100))
    where = pl.col("unit") % 4 != 2
    result = fo.evaluate(write_hive(frame, tmp_path, "day"), **DAILY, where=where)
    assert_identical(result, fo.evaluate(frame.filter(where), **DAILY))
