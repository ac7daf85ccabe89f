"""`info.newest_data` is the latest time among the rows that were used."""

from datetime import UTC, datetime

import polars as pl
import pytest

import friedman_ops as fo
from tests.pipeline.experiments import ROLES, ROWS, day

A = ROWS.filter(exp="a")
when = pl.col("day")


def newest(source, **arguments):
    return fo.evaluate(source, **ROLES | arguments).info.newest_data


def midnight(number):
    return datetime(2026, 1, number, tzinfo=UTC)


@pytest.mark.parametrize(
    "time",
    [
        when,
        when.cast(pl.Datetime("ms")),
        when.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone("Asia/Tokyo"),
        when.cast(pl.String).cast(pl.Categorical),
        when.dt.to_string("%Y%m%d").cast(pl.Int32),
        pl.when(when == day(3)).then(pl.lit("2026-01-04T08:00+09:00")).otherwise(when.cast(pl.String)),
        pl.when(when > day(1)).then(when),
    ],
    ids=range(7),
)
def test_every_spelling_of_time(time):
    result = fo.evaluate(A.with_columns(at=time), **ROLES | {"time_column": "at"})
    assert (result.info.newest_data, result.info.input_rows) == (midnight(4), A.height)


def test_only_rows_that_are_used_count():
    assert newest(A, time_column=None) is None
    assert newest(A, end=day(4)) == newest(A, where=when < day(4)) == midnight(3)
    assert newest(A.with_columns(pl.when(when < day(3)).then(pl.col("ms", "stars")))) == midnight(2)
    renamed = A.with_columns(arm=pl.when(when < day(2)).then("arm").otherwise(pl.col("arm") + "2"))
    assert newest(renamed, treatments=["old", "new"]) == midnight(1)


def test_files_may_disagree_on_the_type_of_the_time_column(tmp_path):
    A.filter(when < day(3)).with_columns(at=when.cast(pl.String)).write_parquet(tmp_path / "1.parquet")
    A.filter(when >= day(3)).with_columns(at=when.cast(pl.Datetime)).write_parquet(tmp_path / "2.parquet")
    assert newest(tmp_path, time_column="at", start=day(2)) == midnight(4)


def test_a_column_that_holds_no_times_is_refused():
    with pytest.raises(fo.DataError, match=r"time_column 'country'.* holds '(de|fr)'"):
        newest(A, time_column="country")
    with pytest.raises(fo.SchemaError, match="time_column 'ms'"):
        newest(A, time_column="ms")
