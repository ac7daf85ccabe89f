"""What the user asked for, validated and frozen. Imports nothing heavy: DAG files load it."""

from friedman_ops.options.analysis import Options
from friedman_ops.options.columns import Columns
from friedman_ops.options.hints import Names
from friedman_ops.options.reading import Reading

__all__ = ["Columns", "Names", "Options", "Reading"]
