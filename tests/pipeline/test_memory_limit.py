"""A small `memory_limit` changes how rows are read, and nothing else."""

import logging
import tempfile

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.pipeline import memory, spill, steps
from tests.support import (
    ADDITIVE_OPTIONS,
    GROUPED,
    LONG,
    WHOLE_GROUP_OPTIONS,
    assert_identical,
    long_frame,
    messy_frame,
    write_hive,
    write_scattered,
)

FRAME = messy_frame(groups=30)
SMALL = "300kB"


@pytest.fixture
def spills(monkeypatch, tmp_path):
    """The temporary files that were opened."""
    opened = []

    def record(**arguments):
        opened.append(tempfile.TemporaryFile(dir=tmp_path, **arguments))  # noqa: SIM115
        return opened[-1]

    monkeypatch.setattr(spill, "TemporaryFile", record)
    return opened


@pytest.mark.parametrize("options", ADDITIVE_OPTIONS + WHOLE_GROUP_OPTIONS, ids=str)
def test_scattered_blocks_are_regrouped_on_disk(options, tmp_path, spills):
    result = fo.evaluate(write_scattered(FRAME, tmp_path / "lake"), **GROUPED, **options, memory_limit=SMALL)
    assert_identical(result, fo.evaluate(FRAME, **GROUPED, **options))
    assert spills
    assert all(file.closed for file in spills)


def test_partitions_of_whole_blocks_need_no_disk(tmp_path, spills, caplog):
    arguments = GROUPED | {"block": ["day", "unit"]}
    with caplog.at_level(logging.INFO, "friedman_ops"):
        result = fo.evaluate(write_hive(FRAME, tmp_path, "day"), **arguments, memory_limit=SMALL)
    ranked = [record.progress[1:] for record in caplog.records if record.getMessage().startswith("Ranked")]
    assert len(ranked) > 1
    assert ranked[-1] == (FRAME.height, FRAME.height)
    assert not spills
    assert_identical(result, fo.evaluate(FRAME, **arguments))


def test_partition_keys_outside_by_and_block_prove_nothing(tmp_path):
    result = fo.evaluate(write_hive(FRAME, tmp_path, "arm"), **GROUPED, memory_limit=SMALL)
    assert_identical(result, fo.evaluate(FRAME, **GROUPED))


def test_frames_odd_keys_and_buckets_that_spill_again(spills):
    frame = FRAME.with_columns(
        pl.col("arm").cast(pl.Categorical),
        pl.col("unit") * np.tile([0.0, -0.0], FRAME.height)[: FRAME.height] + pl.col("unit"),
    )
    frame = frame.rename({"g": "*"})
    arguments = GROUPED | {"by": "*"}
    for source in (frame, frame.lazy()):
        assert_identical(
            fo.evaluate(source, **arguments, memory_limit="20kB"), fo.evaluate(frame, **arguments)
        )
    assert len(spills) > 2


def test_wide_rows_stream(tmp_path, spills):
    wide = FRAME.filter(pl.col("arm") < "t2").pivot("arm", index=["g", "unit"], values="y")
    result = fo.evaluate(write_scattered(wide, tmp_path), wide=["t0", "t1"], by="g", memory_limit="40kB")
    assert_identical(result, fo.evaluate(wide, wide=["t0", "t1"], by="g"))
    assert not spills


def test_a_failure_leaves_no_file(tmp_path, spills):
    lake = write_scattered(pl.concat([FRAME, FRAME.head(1)]), tmp_path / "lake")
    with pytest.raises(fo.DataError, match="Duplicate cell") as caught:
        fo.evaluate(lake, **GROUPED, memory_limit=SMALL)
    assert caught.traceback  # still held, as by a debugger or a task runner
    assert spills
    assert all(file.closed for file in spills)
    assert list(tmp_path.iterdir()) == [lake]


def test_a_group_that_cannot_fit_is_named():
    frame = long_frame(np.zeros((2, 2000, 3)))
    with pytest.raises(fo.DataError, match=r"6,000 rows \(g=[01]\) must be ranked together"):
        fo.evaluate(frame, **GROUPED, medians=True, memory_limit=SMALL)


def test_many_small_groups_with_text_keys_stay_whole(tmp_path, spills):
    frame = long_frame(np.random.default_rng(0).integers(0, 5, (3000, 4, 3))).sample(
        fraction=1, shuffle=True, seed=0
    )
    names = pl.when(pl.col("g") > 0).then(pl.format("a rather long experiment name {}", "g"))
    frame = frame.with_columns(g=names, unit=pl.format("a rather long user id {}", "unit"))
    result = fo.evaluate(write_scattered(frame, tmp_path / "lake"), **GROUPED, memory_limit="6MB")
    assert_identical(result, fo.evaluate(frame, **GROUPED))
    assert len(spills) == 1


def test_an_input_too_long_to_take_at_once_is_regrouped_in_memory(spills, monkeypatch, caplog):
    expected = fo.evaluate(FRAME, **GROUPED)
    monkeypatch.setattr(steps, "_LONGEST_STEP", 300)
    monkeypatch.setattr(steps, "_AT_ONCE_ROWS", 1000)
    with caplog.at_level(logging.INFO, "friedman_ops"):
        assert_identical(fo.evaluate(FRAME, **GROUPED), expected)
    assert sum(message.startswith("Ranked") for message in caplog.messages) > 3
    assert not spills


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/pod/task", {"pod/task/memory.max": "max", "pod/memory.max": "4000", "memory.max": "8000"}),
        (
            "4:memory:/pod",
            {"memory/pod/memory.limit_in_bytes": "4000", "memory/memory.limit_in_bytes": "9000"},
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_tightest_control_group_sets_the_default(line, files, tmp_path):
    for name, text in {
        "proc/self/cgroup": line,
        **{f"sys/fs/cgroup/{n}": t for n, t in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.machine_limit(tmp_path) == 3000


def test_a_pairs_table_that_cannot_fit_is_refused_before_it_is_built():
    frame = long_frame(np.random.default_rng(0).normal(size=(3, 3300)))
    with pytest.raises(fo.DataError, match=r"5,443,350 rows .* posthoc=None"):
        fo.evaluate(frame, **LONG, memory_limit="1GiB")
    assert fo.evaluate(frame, **LONG, memory_limit="1GiB", control="t0000").pairs.height == 3299


@pytest.mark.parametrize(("k", "message"), [(5001, "5,001 treatments"), (3300, "5,443,350 rows")])
def test_too_many_wide_columns_are_refused_before_their_cells_are_checked(tmp_path, k, message):
    names = [f"m{number}" for number in range(k)]
    (path := tmp_path / "wide.csv").write_text("\n".join(map(",".join, [names, ["1"] * k, ["slow"] * k])))
    with pytest.raises(fo.DataError, match=message):
        fo.evaluate(path, wide=True, memory_limit="1GiB")
