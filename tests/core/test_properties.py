"""Agreement with SciPy on random designs, and the things that must change nothing."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import friedman_ops as fo
from friedman_ops.ranking import arrange, keys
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

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
values = st.sampled_from([-np.inf, -1.5, -0.0, 0.0, 0.1, 1.0, 2.0, 1e300, np.inf, np.nan])
matrices = arrays(float, st.tuples(st.integers(1, 25), st.integers(3, 7)), elements=values, fill=st.nothing())
every_option = pytest.mark.parametrize("options", ADDITIVE_OPTIONS + WHOLE_GROUP_OPTIONS, ids=str)


@quick
@given(matrices)
def test_agrees_with_scipy(x):
    result = fo.evaluate(long_frame(x), **LONG)
    row, complete = result.tests.row(0, named=True), x[~np.isnan(x).any(axis=1)]
    assert (row["n_blocks"], row["n_blocks_dropped"]) == (len(complete), len(x) - len(complete))
    assert result.treatments["n_missing"].to_list() == np.isnan(x).sum(axis=0).tolist()
    if not len(complete):
        assert (row["status"], row["statistic"], row["significant"]) == ("no_complete_blocks", None, None)
    elif (complete == complete[:, :1]).all():
        assert (row["status"], row["statistic"], row["p_value"]) == ("all_tied", 0, 1)
    else:
        assert (row["statistic"], row["p_chi2"]) == pytest.approx(
            stats.friedmanchisquare(*complete.T), abs=1e-11
        )
        assert (
            result.treatments["rank_sum"].to_list() == stats.rankdata(complete, axis=1).sum(axis=0).tolist()
        )
        assert 0 <= row["kendall_w"] <= 1


@quick
@given(matrices, st.sampled_from([*ADDITIVE_OPTIONS, *WHOLE_GROUP_OPTIONS, {"posthoc": "nemenyi"}]))
def test_no_result_is_nan_and_every_p_is_a_probability(x, options):
    for table in fo.evaluate(long_frame(x), **LONG, **options).validated().values():
        for name in (
            name for name in table.columns if name.startswith(("p_", "win_")) and name != "p_method"
        ):
            assert table[name].is_between(0, 1).all()


@pytest.mark.parametrize("shape", [(3000, 7, 4), (3, 30_000, 3), (40, 50, 20), (2, 12, 600)])
def test_many_groups_and_large_groups_agree_with_scipy(shape):
    cube = np.random.default_rng(1).normal(size=shape).round(1)
    frame = long_frame(cube).sample(fraction=1, shuffle=True, seed=1)
    frame = frame.with_columns(pl.format("a long experiment name {}", pl.col("g") + 10_000).alias("g"))
    result = fo.evaluate(frame.with_columns(pl.col("unit").cast(pl.String)), **GROUPED, posthoc=None)
    expected = stats.friedmanchisquare(*cube.transpose(2, 0, 1), axis=1)
    assert result.tests["statistic"].to_numpy() == pytest.approx(expected.statistic, rel=1e-7, abs=1e-9)
    assert result.treatments["mean"].to_numpy() == pytest.approx(cube.mean(axis=1).ravel(), abs=1e-12)


@every_option
def test_row_order_and_file_layout_change_nothing(options, tmp_path):
    frame = messy_frame()
    expected = fo.evaluate(frame, **GROUPED, **options)
    for source in (
        frame.sort("y"),
        write_scattered(frame, tmp_path / "scattered"),
        write_hive(frame, tmp_path / "hive", "arm"),
        frame.with_columns(pl.format("user-{}", 1000 - pl.col("unit")).alias("unit")),
    ):
        assert_identical(fo.evaluate(source, **GROUPED, **options), expected)


@every_option
def test_a_group_does_not_depend_on_other_groups(options):
    frame = messy_frame(seed=2, groups=20).filter(pl.col("arm").n_unique().over("g") > 2)
    options = {name: value for name, value in options.items() if name != "adjust_groups"}
    together = fo.evaluate(frame, **GROUPED, **options)
    for (name,), rows in frame.partition_by("g", as_dict=True).items():
        for table, alone in fo.evaluate(rows, **GROUPED, **options).validated().items():
            assert getattr(together, table).filter(g=name).equals(alone), (name, table)


@every_option
def test_wide_equals_long(options):
    cube = np.random.default_rng(3).integers(0, 6, (5, 14, 4)).astype(float)
    cube[0, 0, 1] = cube[2, 5, 3] = np.nan
    frame = long_frame(cube)
    wide = frame.pivot("arm", index=["g", "unit"], values="y").sample(fraction=1, shuffle=True, seed=0)
    expected = fo.evaluate(frame.rename({"y": "value"}), **GROUPED | {"value": "value"}, **options)
    names = ["t0", "t1", "t2", "t3"]
    assert_identical(fo.evaluate(wide, wide=names, by="g", block="unit", **options), expected)
    if "aggregate" not in options:
        assert_identical(fo.evaluate(wide, wide=names, by="g", **options), expected)


def test_metrics_and_compound_keys():
    frame = messy_frame().with_columns(
        z=pl.when(pl.col("unit") != 2).then(-pl.col("y")),
        site=pl.when(pl.col("g") < "group 4").then(pl.col("g").str.len_chars()),
        inner=pl.col("unit") // 4,
    )
    result = fo.evaluate(
        frame,
        value=["z", "y"],
        treatment="arm",
        block=["day", "inner"],
        by=["site", "g"],
        better={"y": "higher", "z": "lower"},
    )
    assert result.tests.equals(result.tests.sort("site", "g", "metric"))
    for metric, better in (("y", "higher"), ("z", "lower")):
        for table, alone in (
            fo.evaluate(frame, **GROUPED | {"value": metric}, better=better).validated().items()
        ):
            both = getattr(result, table).filter(metric=metric).drop("site")
            assert both.sort("g", maintain_order=True).equals(alone)


def test_colliding_hashes_do_not_merge_keys(monkeypatch):
    """Real collisions are out of reach, so the first seed is made to collide."""
    frame = messy_frame().with_columns(pl.col("unit").cast(pl.String))
    expected, real = fo.evaluate(frame, **GROUPED), keys.hashed_words

    def colliding(columns, seed):
        return real(columns, seed) if seed else keys.read_only(real(columns, seed) & 1, np.int64)

    monkeypatch.setattr(keys, "hashed_words", colliding)
    monkeypatch.setattr(arrange, "hashed_words", colliding)
    assert_identical(fo.evaluate(frame, **GROUPED), expected)


@pytest.mark.parametrize("dtype", [pl.String, pl.Binary])
def test_strings_that_differ_in_any_one_byte_stay_apart(dtype):
    texts = ["a" * length for length in range(70)]
    texts += [text[:i] + odd + text[i + 1 :] for text in texts for i in range(len(text)) for odd in "b\0"]
    rng = np.random.default_rng(0)
    chunks = [
        pl.Series([texts[i] for i in rng.integers(0, len(texts), 20_000)]).cast(dtype)[7:] for _ in range(3)
    ]
    column = pl.concat(chunks, rechunk=False)
    codes, distinct = keys.encode(column)
    assert distinct.equals(column.unique().sort())
    assert distinct.gather(codes).equals(column)
