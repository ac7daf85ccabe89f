"""What the calls show of their arguments, and the digest of a job's origin."""

import inspect

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.options.signatures import MEANINGS
from friedman_ops.options.table import IN_EXPRESSIONS
from friedman_ops.pipeline import run_sums
from friedman_ops.pipeline.job import ARGUMENTS, Job
from friedman_ops.runtime import interrupts
from tests.pipeline.experiments import ROLES, ROWS, SETTINGS
from tests.support import LONG, assert_identical, write_hive


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (fo.evaluate, ["source", *ARGUMENTS]),
        (fo.summarize, ["source", *ARGUMENTS]),
        (fo.merge, ["summaries"]),
        (fo.friedman, ["value", "treatment", "block", *IN_EXPRESSIONS]),
        (fo.friedman_wide, ["columns", *IN_EXPRESSIONS]),
        (fo.block_rank, ["value", "block", "tie_tolerance"]),
    ],
    ids=lambda call: getattr(call, "__name__", ""),
)
def test_help_shows_and_explains_every_argument(call, expected):
    text = inspect.getdoc(call)
    assert sorted(inspect.signature(call).parameters) == sorted(expected)
    assert [name for name in expected if text.count(f"\n    {name}: ") != 1] == []
    assert "\nReturns:\n" in text
    assert ">>> " in text


def test_the_defaults_that_help_shows_are_the_real_ones():
    assert set(MEANINGS) >= set(ARGUMENTS)
    _, *options = inspect.signature(fo.evaluate).parameters.values()
    result = fo.evaluate(ROWS, **{option.name: option.default for option in options} | ROLES)
    expected = fo.evaluate(ROWS, **ROLES)
    assert_identical(result, expected)
    assert result.info == expected.info


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(fo.OptionError, match="Did you mean 'settings'"):
        fo.evaluate(ROWS, **ROLES, setings=SETTINGS)


def origin(source="s3://bucket/lake", **arguments):
    return Job.of(source, **LONG | arguments).origin()


def test_the_origin_tells_sources_filters_and_columns_apart():
    query = {"source": "postgresql://me@host/db", "sql": "select * from t where x = %s"}
    origins = [
        origin(),
        origin("s3://bucket/other"),
        origin(["s3://bucket/lake", "s3://bucket/other"]),
        origin(where="x = 1"),
        origin(where=pl.col("x") == 2),
        origin(time_column="day", start="2026-01-01"),
        origin(value="z"),
        origin(by="g"),
        origin(by="g", settings=[{"g": 1}]),
        origin(by="g", settings=[{"g": 2}]),
        origin(**query, parameters=[1]),
        origin(**query, parameters=[2]),
        origin(**query | {"source": "postgresql://me@host/other"}, parameters=[1]),
    ]
    assert len(set(origins)) == len(origins)


def test_the_origin_ignores_credentials_and_options():
    assert origin() == origin(
        ["s3://bucket/lake/"], storage_options={"aws_secret_access_key": "x"}, alpha=0.1
    )
    assert len({origin(f"postgresql://me:{word}@host/db", sql="select 1") for word in ("old", "new")}) == 1


def test_a_stopped_run_ranks_no_more_and_stores_nothing(tmp_path, monkeypatch):
    lake, switch, ranked, real = (
        write_hive(ROWS, tmp_path / "lake", "day"),
        interrupts.Switch(),
        [],
        run_sums.sum_frame,
    )

    def stop_after(*arguments):
        ranked.append(real(*arguments))
        switch.stopped = True
        return ranked[-1]

    monkeypatch.setattr(run_sums, "sum_frame", stop_after)
    with interrupts.obeying(switch), pytest.raises(interrupts.Interrupted):
        fo.evaluate(lake, **ROLES, settings=SETTINGS, cache=tmp_path / "cache")
    assert len(ranked) == 1
    assert not list(tmp_path.glob("cache/*/*"))
