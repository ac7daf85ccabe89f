"""What Spark filters by itself: all of a plain comparison, and never a row that Polars would keep."""

from datetime import date, datetime, timedelta

import polars as pl
import pytest

from friedman_ops.pipeline.job import Job
from friedman_ops.spark.narrowing import narrowed
from friedman_ops.spark.selection import Selection

MOMENTS = [datetime(2026, 1, 1) + timedelta(hours=10 * i) for i in range(12)]
ROWS = (
    pl.DataFrame({"n": range(12), "clock": MOMENTS, "word": ["a", "B", "word", None] * 3})
    .with_columns(x=1.0, y=2.0, even=pl.col("n") % 2 == 0, day=pl.col("clock").dt.date())
    .with_columns(
        instant=pl.col("clock").dt.replace_time_zone("UTC"),
        text=pl.col("day").cast(pl.String),
        number=pl.col("day").dt.strftime("%Y%m%d").cast(pl.Int32),
        stamp=pl.col("clock").dt.strftime("%Y-%m-%dT%H:%M:%S"),
    )
)
WINDOW = {"start": "2026-01-02", "end": "2026-01-04"}


@pytest.fixture(scope="module")
def distributed(classic):
    return classic.createDataFrame(ROWS.drop("clock").to_arrow()).selectExpr(
        "*", "CAST(stamp AS TIMESTAMP_NTZ) AS clock"
    )


def kept(distributed, **reading):
    """The rows that Spark keeps, and those that a local run does."""
    job = Job.of(ROWS, wide=["x", "y"], block="n", **reading)
    selection, local = Selection.of(distributed, job), job.open()
    rows = narrowed(selection, job.read_filter, job.columns).select(selection.column("n")).collect()
    return {n for (n,) in rows}, set(local.read(local.parts, local.inspect(local.parts).schema)["n"])


@pytest.mark.parametrize(
    "reading",
    [
        {"where": "n > 3 AND \"word\" <> 'a'"},
        {"where": "word < 'a' OR n BETWEEN 9 AND 10"},
        {"where": "word IN ('a', 'b') AND day >= '2026-01-03'"},
        {"where": pl.col("n").is_in([1, 2, 4]) & (pl.col("even") == True)},  # noqa: E712
        {"where": pl.col("day") == date(2026, 1, 2)},
        *({"time_column": name, **WINDOW} for name in ("day", "clock", "instant", "text", "number")),
    ],
    ids=str,
)
def test_plain_comparisons_and_windows_are_applied_by_spark(distributed, reading):
    by_spark, locally = kept(distributed, **reading)
    assert by_spark == locally
    assert 0 < len(locally) < len(ROWS)


@pytest.mark.parametrize(
    "reading",
    [
        {"where": "n < 2 OR n % 5 = 0"},
        {"where": "NOT (n < 2) AND n < 4.5"},
        {"where": pl.col("word").is_in(["a", None], nulls_equal=True)},
        {"time_column": "stamp", **WINDOW},
    ],
    ids=str,
)
def test_anything_else_is_left_to_the_executors(distributed, reading):
    by_spark, locally = kept(distributed, **reading)
    assert by_spark > locally
