"""Regrouping a stream of rows, so that rows with equal keys come back in the same frame."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import chain
from tempfile import TemporaryFile, gettempdir
from threading import Lock
from typing import IO

import numpy as np
import polars as pl

from friedman_ops.errors import DataError
from friedman_ops.options import Columns
from friedman_ops.options.analysis import WHOLE_GROUP_OPTIONS
from friedman_ops.pipeline.dealing import deal
from friedman_ops.pipeline.steps import Steps
from friedman_ops.ranking import keys, labels
from friedman_ops.ranking.layout import SWAP_HINT
from friedman_ops.ranking.safe_names import safe_name
from friedman_ops.runtime.kernels import Array
from friedman_ops.runtime.threads import cores, each

_BUCKETS = 64
_Piece = pl.DataFrame | tuple[int, int]  # itself, or its offset and size in the file


def rank_regrouped(stream: Iterator[pl.DataFrame], steps: Steps, short: int) -> None:
    """Rank frames with safe names that may share blocks. Up to `short` rows are ranked as one frame."""
    if (together := steps.job.split_keys) is None:
        deque(map(steps.rank, stream), maxlen=0)  # no variable keeps a frame alive while the next is read
    else:
        _Regrouping(steps, steps.job.columns, together).rank(stream, short)


@dataclass(frozen=True)
class _Regrouping:
    steps: Steps
    columns: Columns
    together: Sequence[str]  # rows that agree in these must stay together
    depth: int = 0

    @property
    def budget(self) -> int:
        return self.steps.budget.rows

    def rank(self, stream: Iterator[pl.DataFrame], short: int) -> None:
        held: list[pl.DataFrame] = []
        rows = 0
        for frame in stream:
            held.append(frame)
            if (rows := rows + frame.height) > short:
                in_flight = self.steps.budget.step * max(cores(), 2)
                with _Buckets(memory_rows=0 if self.depth else self.budget - in_flight) as buckets:
                    self._through(buckets, chain(_drain(held), stream))
                return
        if held:
            self.steps.rank(pl.concat(_drain(held)))

    def _through(self, buckets: "_Buckets", stream: Iterable[pl.DataFrame]) -> None:
        texts = _Dictionaries([*self.columns.by, self.columns.treatment])
        by: Sequence[str] | None = None
        for frame in map(texts.encode, filter(len, stream)):
            by = self._bucket_keys(frame) if by is None else by
            buckets.add(deal(frame, _bucket_of(frame, by, seed=1000 + self.depth), _BUCKETS))
        filled = [number for number, rows in enumerate(buckets.rows) if rows]

        def pieces_of(places: Sequence[int]) -> Iterator[pl.DataFrame]:
            return buckets.load([filled[place] for place in places])

        def load(places: Sequence[int]) -> pl.DataFrame:
            return texts.decode(pl.concat(pieces_of(places), rechunk=True))

        sizes = [buckets.rows[number] for number in filled]
        for place in self.steps.rank_pieces(sizes, load):
            if sizes[place] <= self.budget:
                self.steps.rank(load([place]))
            else:
                self._check_divisible(map(texts.decode, pieces_of([place])), sizes[place])
                replace(self, depth=self.depth + 1).rank(map(texts.decode, pieces_of([place])), self.budget)

    def _bucket_keys(self, sample: pl.DataFrame) -> Sequence[str]:
        """Small groups stay whole: a frame then has few groups, which are quick to code and to merge."""
        group, _ = keys.encode_rows(keys.of(sample, self.columns.by), sample.height)
        small = np.bincount(group).max() * 4 * _BUCKETS < sample.height
        return self.columns.by if small and not self.depth else self.together

    def _check_divisible(self, frames: Iterable[pl.DataFrame], rows: int) -> None:
        first: list[pl.Series] = []
        for frame in frames:
            columns = keys.of(frame, self.together)
            first = first or [column.head(1) for column in columns]
            if not all(column.eq_missing(key).all() for column, key in zip(columns, first, strict=True)):
                return
        key = labels.describe(self.together, first, 0) or "all of them"
        raise DataError(
            f"{rows:,} rows ({key}) must be ranked together, and memory_limit allows {self.budget:,}. "
            f"Raise it. {WHOLE_GROUP_OPTIONS} need a whole group in memory; the others only a block. "
            + (SWAP_HINT if set(self.together) > set(self.columns.by) else "")
        )


def _bucket_of(frame: pl.DataFrame, by: Sequence[str], seed: int) -> Array:
    if not by:
        return np.zeros(frame.height, np.uint32)
    return (keys.hashed_words(keys.of(frame, by), seed) >> 20).astype(np.uint32) & (_BUCKETS - 1)


def _drain(frames: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    while frames:
        yield frames.pop()


class _Dictionaries:
    """Text keys wait as 4-byte codes, which are far cheaper to hash, move and store."""

    def __init__(self, names: Sequence[str | None]) -> None:
        self._names = {safe_name(name) for name in names if name is not None}
        self._known: dict[str, pl.Series] = {}

    def encode(self, frame: pl.DataFrame) -> pl.DataFrame:
        columns = frame.to_dict()
        for name, column in columns.items():
            if name in self._names and column.dtype in (pl.String, pl.Binary):
                known = self._known.get(name, pl.Series(dtype=column.dtype))
                codes, self._known[name] = keys.extend(known, column)
                columns[name] = pl.Series(name, codes)
        return pl.DataFrame(list(columns.values()))

    def decode(self, frame: pl.DataFrame) -> pl.DataFrame:
        known = self._known
        return pl.DataFrame([known[c.name][c].alias(c.name) if c.name in known else c for c in frame])


class _Buckets(ExitStack):
    """Pieces of frames, in memory up to a number of rows and then in a file."""

    def __init__(self, memory_rows: int) -> None:
        super().__init__()
        self.rows = [0] * _BUCKETS
        self._memory_rows = memory_rows
        self._pieces: list[list[_Piece]] = [[] for _ in range(_BUCKETS)]
        self._file: IO[bytes] | None = None
        self._lock = Lock()

    def add(self, by_bucket: Sequence[Sequence[pl.DataFrame]]) -> None:
        numbers = [number for number, own in enumerate(by_bucket) for _ in own]
        pieces = list(chain.from_iterable(by_bucket))
        in_memory = sum(self.rows) + sum(map(len, pieces)) <= self._memory_rows
        stored: Iterable[_Piece] = pieces if in_memory else map(self._write, each(_serialise, pieces))
        for number, piece, place in zip(numbers, pieces, stored, strict=True):
            self._pieces[number].append(place)
            self.rows[number] += piece.height

    def load(self, numbers: Sequence[int]) -> Iterator[pl.DataFrame]:
        for piece in (piece for number in numbers for piece in self._pieces[number]):
            yield piece if isinstance(piece, pl.DataFrame) else pl.read_ipc(self._read(*piece))

    def _read(self, offset: int, size: int) -> bytes:
        assert self._file is not None
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def _write(self, data: memoryview) -> tuple[int, int]:
        try:
            # The file has no name, so it is gone however the process ends.
            self._file = self._file or self.enter_context(TemporaryFile(prefix="friedman-ops-"))  # noqa: SIM115
            return self._file.tell(), self._file.write(data)
        except OSError as error:
            raise OSError(
                f"Cannot spill rows to {gettempdir()}: {error}. Point TMPDIR at a larger disk."
            ) from error


def _serialise(frame: pl.DataFrame) -> memoryview:
    data = BytesIO()
    frame.write_ipc(data)
    return data.getbuffer()
