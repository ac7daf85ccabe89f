"""Warehouses that releases wrote from synthetic data. Every later release must open them.

`format_1` is from release 0.1.0. `format_1_effects` is that warehouse after release 0.2.0 added a result
with effects. Never write either again: give a new state a new folder.
"""

import gzip
import shutil
from pathlib import Path

from tests.warehouses.stores import DeltaStore, DuckDBStore, PostgresStore, Store

FOLDER = Path(__file__).parent
ADDED_IN_0_3 = ["judged_on", "n_block_clusters", "doubt_codes"]  # to effects; neither state has them


def restore(store: Store, state: str) -> None:
    """Fill an empty warehouse with a stored state."""
    kept = FOLDER / state
    if isinstance(store, DuckDBStore):
        store.path.write_bytes(gzip.decompress((kept / "results.duckdb.gz").read_bytes()))
    elif isinstance(store, PostgresStore):
        store.sql((kept / "postgres.sql").read_text(encoding="utf-8"))
    else:
        shutil.copytree(kept / ("delta" if isinstance(store, DeltaStore) else "parquet"), store.root)
