"""Files, frames and queries in; frames of the required columns out."""

from friedman_ops.sources.dataset import Dataset, Inspection, Part
from friedman_ops.sources.drift import conform, unify
from friedman_ops.sources.opening import Source, columns_of, open_source
from friedman_ops.sources.per_treatment import by_file_name

__all__ = [
    "Dataset",
    "Inspection",
    "Part",
    "Source",
    "by_file_name",
    "columns_of",
    "conform",
    "open_source",
    "unify",
]
