"""Other libraries' exceptions, as text for this package's own."""

import polars as pl
import pyarrow as pa

from friedman_ops.errors import DataError

# The lowest releases that Airflow's constraints pin have faults that the readers must work around.
OLD_POLARS = tuple(map(int, pl.__version__.split(".")[:2])) < (1, 44)

LIBRARY_ERRORS = (
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    pa.ArrowException,
    OSError,
    EOFError,
)


def cause(error: BaseException) -> str:
    """The first line: Polars goes on to print the query plan."""
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def unreadable(path: str, reason: str) -> DataError:
    return DataError(
        f"{path} cannot be read: {reason}. Check that it was written in full, and set input_format if its "
        "name is misleading; if it is not data, leave it out with a glob."
    )
