"""A file's bytes, unpacked and, if they are text, in UTF-8."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedIOBase, BufferedReader
from itertools import chain
from pathlib import Path

from drivers.reading import Refuse

_FIRST_BYTES = 1 << 15  # by which the kind of file is told
_CHUNK_BYTES = 1 << 13  # so few that their rows stay in the processor's cache until they are fused
_OTHER_PACKING = {
    b"PK\x03\x04": "a zip or spreadsheet",
    b"\xfd7zXZ": "an xz",
    b"BZh91AY": "a bzip2",
    b"(\xb5/\xfd": "a zstd",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unpacked(file: BufferedReader, refuse: Refuse) -> Iterator[bytes]:
    for mark, kind in _OTHER_PACKING.items():
        if file.peek(len(mark)).startswith(mark):
            refuse("ambiguous", f"this is {kind} file; unpack it or save it as text, since only gzip is read as it is")
    source: BufferedIOBase = gzip.GzipFile(fileobj=file) if file.peek(3).startswith(b"\x1f\x8b\x08") else file
    try:
        chunk = source.read1(_FIRST_BYTES)
        while chunk:
            yield chunk
            chunk = source.read1(_CHUNK_BYTES)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        refuse("fragment", "the gzip file is cut short or damaged; what came before was read")


def start_of(path: Path) -> bytes:
    """The first of a file's text, or nothing. A pipe is left alone, since it can be read only once."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return next(as_utf8(unpacked(file, lambda reason, detail: None)), b"")
    return b""


def as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(chunks, b"")
    encoding = next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
    if encoding is None and len(first) >= 8:  # UTF-16 without a mark: in plain text every other byte is zero
        zeros = [not any(first[side:16:2]) for side in (0, 1)]
        encoding = {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get((zeros[0], zeros[1]))
    if encoding is None:
        return chain([first.removeprefix(codecs.BOM_UTF8)], chunks)
    return (text.encode() for text in codecs.iterdecode(chain([first], chunks), encoding, "replace"))
