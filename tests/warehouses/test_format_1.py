"""Warehouses that release 0.1.0 wrote from synthetic data. Every later release must open them.

Never write the files in format_1/ again: give a new format a new folder.
"""

import gzip
import shutil
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

from tests.warehouses.stores import DeltaStore, DuckDBStore, PostgresStore

FIXTURE = Path(__file__).parent / "format_1"


def restore(store) -> None:
    if isinstance(store, DuckDBStore):
        store.path.write_bytes(gzip.decompress((FIXTURE / "results.duckdb.gz").read_bytes()))
    elif isinstance(store, PostgresStore):
        store.sql((FIXTURE / "postgres.sql").read_text(encoding="utf-8"))
    else:
        shutil.copytree(FIXTURE / ("delta" if isinstance(store, DeltaStore) else "parquet"), store.root)


def test_a_version_1_warehouse_can_be_read_rerun_and_added_to(real_store):
    restore(real_store)
    result = real_store.read()
    for name in ("tests", "treatments", "pairs"):
        expected = pl.read_parquet(FIXTURE / "expected" / f"{name}.parquet")
        assert_frame_equal(getattr(result, name).select(expected.columns), expected, check_exact=True)
    run = result.info
    assert (run.evaluation, run.as_of) == ("checkout", datetime(2026, 1, 31, tzinfo=UTC))
    assert (run.columns.by, run.input_rows, run.package_version) == (("region", "week"), 48, "0.1.0")
    assert (run.options.treatments, run.options.better) == (("low", "mid", "high"), "lower")

    real_store.write(result)
    real_store.write(result, as_of="2026-02-01")
    assert real_store.counts() == [4, 12, 12, 2]
