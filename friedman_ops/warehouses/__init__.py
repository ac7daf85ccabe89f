"""Storing results, reading them back, listing them and deleting them."""

from friedman_ops.warehouses.life_cycle import delete, runs
from friedman_ops.warehouses.reading import history, read
from friedman_ops.warehouses.stored_format import RUNS, TRAILER
from friedman_ops.warehouses.targets import Target
from friedman_ops.warehouses.writing import table_names, write

__all__ = ["RUNS", "TRAILER", "Target", "delete", "history", "read", "runs", "table_names", "write"]
