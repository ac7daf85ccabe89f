"""Storing results and reading them back. `write` and `read` are public; the rest serves the front ends."""

from friedman_ops.warehouses.reading import history, read
from friedman_ops.warehouses.stored_format import RUNS, TRAILER
from friedman_ops.warehouses.targets import Target
from friedman_ops.warehouses.writing import table_names, write

__all__ = ["RUNS", "TRAILER", "Target", "history", "read", "table_names", "write"]
