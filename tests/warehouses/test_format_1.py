"""What earlier releases stored."""

from datetime import UTC, datetime

import polars as pl
from polars.testing import assert_frame_equal

from tests.warehouses.fixtures import FOLDER, restore
from tests.warehouses.results import assert_same, make_result
from tests.warehouses.stores import SqlStore


def test_a_version_1_warehouse_can_be_read_rerun_and_added_to(real_store):
    restore(real_store, "format_1")
    before = real_store.tables()
    result = real_store.read()
    for name in ("tests", "treatments", "pairs"):
        expected = pl.read_parquet(FOLDER / "format_1" / "expected" / f"{name}.parquet")
        assert_frame_equal(getattr(result, name).select(expected.columns), expected, check_exact=True)
    run = result.info
    assert (run.evaluation, run.as_of) == ("checkout", datetime(2026, 1, 31, tzinfo=UTC))
    assert (run.columns.by, run.input_rows, run.package_version) == (("region", "week"), 48, "0.1.0")
    assert (run.options.treatments, run.options.better) == (("low", "mid", "high"), "lower")
    assert result.effects.is_empty()
    assert result.load_history("effects").is_empty()
    assert real_store.tables() == before

    real_store.write(result)
    real_store.write(result, as_of="2026-02-01")
    assert real_store.counts() == [4, 12, 12, 0, 2]
    real_store.write(make_result(), as_of="2026-02-02")
    assert_same(real_store.read(), make_result())
    assert real_store.values("runs", "format_version") == [1, 1, 1]
    if isinstance(real_store, SqlStore):
        assert real_store.values("latest", "experiment") == [0, 1]


def test_a_warehouse_with_effects_opens_whole_and_can_be_judged_and_pruned(real_store):
    restore(real_store, "format_1_effects")
    result = real_store.read(evaluation="experiments")
    for name, table in result.validated().items():
        expected = pl.read_parquet(FOLDER / "format_1_effects" / "expected" / f"{name}.parquet")
        assert_frame_equal(table.select(expected.columns), expected, check_exact=True)
    assert (result.info.slices, result.info.newest_data) == (("tier",), datetime(2026, 1, 4, tzinfo=UTC))
    (entry,) = [entry for entry in result.info.entries if entry.key == {"exp": "b"}]
    assert (entry.options.control, entry.options.primary, entry.window_start) == (
        "off",
        ("ms",),
        "2026-01-03",
    )
    judged = result.check("on", groups={"exp": "b"}).table
    assert dict(judged.select("metric", "verdict").rows()) == {"ms": "better", "stars": "inconclusive"}
    assert judged["margin"].count() == 1

    real_store.write(result, evaluation="experiments", as_of="2026-01-05")
    real_store.delete("checkout", before="2027-01-01")
    assert real_store.counts() == [9, 24, 15, 15, 1]
