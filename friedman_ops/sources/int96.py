"""INT96, the timestamp that Spark, Hive and Impala write to Parquet.

It holds nanoseconds in any year, and no Arrow type does. Polars clamps a year outside 1678 to 2261, and
pyarrow wraps it around unless it is asked for microseconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from friedman_ops.sources.arrow import select_arrow

_MOST_MICROSECONDS = 2**63 // 1000


@dataclass(frozen=True)
class Survey:
    has_far_years: bool
    has_nanoseconds: frozenset[str]


def columns_in(metadata: pq.FileMetaData) -> list[str]:
    leaves = map(metadata.schema.column, range(metadata.num_columns))
    return [leaf.path for leaf in leaves if leaf.physical_type == "INT96" and not leaf.max_repetition_level]


def survey(stream: BinaryIO, names: Sequence[str]) -> Survey:
    """Read the columns in both units, to learn what each unit would lose."""
    readers = [pq.ParquetFile(stream, coerce_int96_timestamp_unit=unit) for unit in ("us", "ns")]
    far, fine = False, set()
    for group in range(readers[0].num_row_groups):
        both = [select_arrow(reader.read_row_group(group, names), names, "the file") for reader in readers]
        for name in names:
            micros, nanos = (table.column(name).cast(pa.int64()) for table in both)
            far |= (pc.max(pc.abs(micros)).as_py() or 0) >= _MOST_MICROSECONDS
            # The product wraps around just as the nanoseconds did.
            if pc.any(pc.not_equal(pc.multiply(micros, 1000), nanos)).as_py():
                fine.add(name)
    return Survey(far, frozenset(fine))
