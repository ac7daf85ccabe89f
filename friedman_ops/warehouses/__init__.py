"""Storing results, reading them back, listing them and deleting them.

`writing`, `reading` and `life_cycle` hold the public calls. Each asks `targets` for a `base.Warehouse`:

    sql.SqlWarehouse            duckdb, postgres      one transaction, under a lock
      staged.StagedWarehouse    snowflake, bigquery   an upload, then one transaction
    folders.FolderWarehouse     delta, parquet        no transaction: the row in `runs` commits

`records` turns a result into stored rows and back, and `columns` says where in a table each column goes.
"""

from friedman_ops.warehouses.life_cycle import delete, runs
from friedman_ops.warehouses.reading import history, read
from friedman_ops.warehouses.targets import Target
from friedman_ops.warehouses.writing import table_names, write

__all__ = ["Target", "delete", "history", "read", "runs", "table_names", "write"]
