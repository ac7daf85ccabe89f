"""Summaries and errors as rows, which is all that Spark carries between tasks.

A summary travels in its saved form, with its version and checksum, cut into pieces because Spark limits the
size of a value. An error travels as its message: if it were raised, Spark would retry the task and then bury
the message in a Java stack trace.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby

import pyarrow as pa

from friedman_ops import errors
from friedman_ops.pipeline.summary import Summary

SCHEMA = "sender long, piece long, kind string, data binary"
INSTALLATION = errors.OptionError.__name__  # the kind of error for an executor that cannot run this package

_SUMMARY = "summary"  # any other kind is the name of an error
_PIECE_BYTES, _PIECES_AT_ONCE = 1 << 13, 1 << 10


def write(outcome: Summary | errors.FriedmanError, sender: int) -> Iterator[pa.RecordBatch]:
    if isinstance(outcome, Summary):
        kind, data = _SUMMARY, outcome._to_bytes()
    else:
        kind = next(kind.__name__ for kind in type(outcome).__mro__ if kind.__module__ == errors.__name__)
        data = str(outcome).encode()
    rows = [
        {"sender": sender, "piece": piece, "kind": kind, "data": data[start : start + _PIECE_BYTES]}
        for piece, start in enumerate(range(0, len(data), _PIECE_BYTES))
    ]
    yield from pa.Table.from_pylist(rows).to_batches(_PIECES_AT_ONCE)


def read(batches: Iterable[pa.RecordBatch]) -> Iterator[Summary]:
    """One summary at a time, from rows sorted by sender and piece. An error among them is raised."""
    rows = (row for batch in batches for row in batch.to_pylist())
    for (sender, kind), pieces in groupby(rows, lambda row: (row["sender"], row["kind"])):
        data = b"".join(piece["data"] for piece in pieces)
        if kind != _SUMMARY:
            raise getattr(errors, kind)(data.decode())
        yield Summary._from_bytes(data, f"The summary of Spark partition {sender}")
