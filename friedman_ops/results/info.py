"""How a result came about."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from friedman_ops import __version__
from friedman_ops.options import Columns, Options


@dataclass(frozen=True)
class RunInfo:
    """What a run read and the options that it used. A warehouse keeps this beside the tables."""

    columns: Columns
    options: Options
    input_files: int = 0
    input_rows: int = 0
    rows_ignored: Mapping[str, int] = field(default_factory=dict)  # by reason
    window_start: str | None = None  # ISO 8601
    window_end: str | None = None
    package_version: str = __version__
    evaluation: str | None = None  # these two are set on a result that was read from a warehouse
    as_of: datetime | None = None
