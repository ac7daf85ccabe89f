"""What the user asked for, validated and frozen. Imports nothing heavy: DAG files load it."""

from dataclasses import fields

from friedman_ops.options.analysis import Options
from friedman_ops.options.columns import Columns
from friedman_ops.options.hints import Names
from friedman_ops.options.reading import Reading
from friedman_ops.options.table import IN_EXPRESSIONS

__all__ = ["Columns", "Names", "Options", "Reading"]

# Only tests/test_docs.py and tests/pipeline/test_job.py read these two.
GroupOptions = type("GroupOptions", (), {"__annotations__": dict.fromkeys(IN_EXPRESSIONS)})
TableOptions = type("TableOptions", (), {"__annotations__": {own.name: None for own in fields(Options)}})
