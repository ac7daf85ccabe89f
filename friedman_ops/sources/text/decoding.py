"""From a file's bytes to blocks of text."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

import pyarrow as pa

from friedman_ops.errors import DataError
from friedman_ops.sources.listing import File

LONGEST_RECORD = 1 << 25  # characters; parsing one takes about ten times as many bytes

_BLOCK = 1 << 23  # characters
_SAMPLE = 256
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
# UTF-32's marks start with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SIGNATURES = {
    "parquet": (b"PAR1",),
    "arrow": (b"ARROW1", b"\xff\xff\xff\xff"),
    "excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
}
_JSON = re.compile(r'\s*(\[\s*(\]\s*$|\{)|\{\s*["}])')
_BINARY = re.compile(r"[\x01-\x08][^\x01-\x08]*\x00|\x00[^\x01-\x08]*[\x01-\x08]")


def sniff(file: File, encoding: str | None) -> str | None:
    """The `input_format` that a file's first bytes show. None for binary data of another kind."""
    with _decompressed(file) as (_, head):
        text = head.decode(_codec(head, encoding), errors="replace")
    return _signed(head) or ("json" if _JSON.match(text) else None if _BINARY.search(text) else "csv")


@contextmanager
def open_text(file: File, encoding: str | None) -> Iterator[TextIO]:
    """Bytes that do not decode become surrogates, so that they matter only in a cell that is used."""
    with _decompressed(file) as (stream, head):
        if kind := _signed(head):
            shown = {"parquet": "Parquet", "arrow": "Arrow IPC", "excel": "a workbook or zip archive"}[kind]
            raise DataError(f"{file.path} holds {shown}, not text. Set input_format={kind!r}.")
        codec = _codec(head, encoding)
        try:
            yield io.TextIOWrapper(stream, codec, errors="surrogateescape", newline="")
        except UnicodeError as error:
            raise DataError(f"{file.path} is not valid {codec} ({error}). Save it again as UTF-8.") from None


def next_block(text: TextIO) -> str:
    """Some megabytes of text, or nothing at the end. It ends with a line, unless that is too long."""
    return text.read(_BLOCK) + text.readline(LONGEST_RECORD + 1)


def too_long(line: int, path: str) -> DataError:
    return DataError(
        f"The record on line {line} of {path} does not end within {LONGEST_RECORD:,} characters. Check it "
        "for an unclosed quote or bracket; if a cell really is that long, convert the file to Parquet."
    )


def check_decoded(text: str, where: str) -> None:
    try:
        text.encode()
    except UnicodeEncodeError:
        shown = text.encode(errors="replace").decode()[:80]
        raise DataError(
            f"{where} holds {shown!r}, which is not UTF-8, and the file does not say what its code page is. "
            "Name it in encoding, such as 'cp1252' for Western European Windows, or save the file as UTF-8."
        ) from None


@contextmanager
def _decompressed(file: File) -> Iterator[tuple[Any, bytes]]:
    """The file's contents as a stream, and their first bytes."""
    with file.location.open() as opened:
        stream: Any = opened
        start = stream.peek(_SAMPLE)
        for compression, signature in _COMPRESSIONS.items():
            if re.match(signature, start):
                stream = io.BufferedReader(pa.CompressedInputStream(stream, compression))
        yield stream, stream.peek(_SAMPLE)[:_SAMPLE]


def _signed(head: bytes) -> str | None:
    return next((kind for kind, signatures in _SIGNATURES.items() if head.startswith(signatures)), None)


def _codec(head: bytes, encoding: str | None) -> str:
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    if encoding is not None:
        return encoding
    # Separators and digits have a zero byte in UTF-16; no other text has any.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 16 and min(even, odd) <= max(even, odd) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
