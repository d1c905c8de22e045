"""One log file as readings, in constant memory."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from drivers.files.chunks import as_utf8, unpacked
from drivers.files.prefixes import find_prefixes
from drivers.files.receivers import on_one_clock
from drivers.formats import make_decoder
from drivers.formats.base import OVERSIZED
from drivers.formats.settings import GNSS_FORMATS, DecodeSettings
from drivers.limits import MAX_FRAME_BYTES
from drivers.reading import Reading, Refuse, Unread

_SAMPLE_LINES = 50
_JSON_DOCUMENT = re.compile(rb"(?:(?:#|//)[^\n{]*\n)*\s*(\[\s*\{|\{[ \t]*[\r\n])")
_LAST_NUMBER = re.compile(rb"(\d*)([.]\d*)?$")


class FileError(Exception):
    """A file cannot be read; the argument says why."""


class LogFile:
    def __init__(
        self,
        path: Path,
        settings: DecodeSettings,
        refuse: Refuse,
        wanted: frozenset[str],
        only_wanted: bool,
        unread: Unread | None,
    ) -> None:
        self._path, self._settings, self._count_refusal = path, settings, refuse
        self._decoder = make_decoder(settings, self._refuse, wanted, only_wanted, unread)
        self.seen = self._decoder.seen
        """The raw names found so far."""
        self.position = 0
        try:
            self.size = path.stat().st_size
        except OSError as error:
            raise FileError(f"{path}: {error.strerror}") from None

    def _refuse(self, reason: str, detail: str) -> None:
        if reason == "ambiguous":
            raise FileError(f"{self._path}: {detail}")
        self._count_refusal(reason, detail)

    def __iter__(self) -> Iterator[Reading]:
        readings = chain.from_iterable(self._batches())
        if self._settings.format in GNSS_FORMATS:
            return on_one_clock(readings, bool(self._settings.time and self._settings.time.clock != "unix"))
        return readings

    def _chunks(self) -> Iterator[bytes]:
        try:
            with self._path.open("rb") as file:
                for chunk in unpacked(file, self._refuse):
                    self.position = file.tell() if file.seekable() else 0
                    yield chunk
        except OSError as error:
            raise FileError(f"{self._path}: {error.strerror}") from None

    def _batches(self) -> Iterator[list[Reading]]:
        decoder, kind = self._decoder, self._settings.format
        chunks = self._chunks() if kind in ("binary", "ubx") else as_utf8(self._chunks())
        first = next(chunks, b"")
        chunks = chain([first], chunks)
        if kind == "json" and _JSON_DOCUMENT.match(first):
            yield from (decoder.message(value, None) for value in self._json_objects(chunks))
        elif kind == "binary":
            yield from (decoder.feed(chunk, None) for chunk in chunks)
        elif prefixes := find_prefixes(self._settings, first.splitlines()[:_SAMPLE_LINES], decoder.extractor.needed):
            split = prefixes.split
            for block in self._whole_lines(chunks):
                yield from (decoder.feed(*split(line)) for line in block.splitlines(keepends=True))
        elif kind in GNSS_FORMATS:
            yield from (decoder.feed(chunk, None) for chunk in chain(_without_header(chunks), [b"\n"]))
        else:
            yield from (decoder.feed(block, None) for block in self._whole_lines(chunks))
        yield decoder.flush()

    def _whole_lines(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Blocks that end where a line does, so that a last line without an end can be judged before it is read."""
        rest = recent = b""
        for chunk in chunks:
            data = rest + chunk
            end = len(data) if len(rest) > MAX_FRAME_BYTES else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
            block, rest = data[:end], data[end:]
            recent = (recent + block)[-4096:]
            yield block
        rest = rest.rstrip(b"\0\x1a")
        if rest.strip() and self._settings.format in ("csv", "number", "regex") and _looks_cut(rest, recent):
            self._refuse("fragment", "the last line has no end, and its last number is shorter than those before")
            rest = b""
        yield rest + b"\n"

    def _json_objects(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """The objects of one big array, or of a series that is printed over several lines each."""
        find_end, text, start = json.JSONDecoder().raw_decode, "", 0
        for piece in codecs.iterdecode(chunks, "utf-8", "replace"):
            text, start = text[start:] + piece, 0
            while (start := text.find("{", start)) >= 0:
                try:
                    end = find_end(text, start)[1]
                except (ValueError, RecursionError):
                    if len(text) - start <= MAX_FRAME_BYTES:
                        break
                    self._refuse(OVERSIZED[0], f"an object is malformed, or {OVERSIZED[1]}")
                    end = start + 1
                else:
                    yield text[start:end].encode()
                start = end
            start = len(text) if start < 0 else start
        if text[start:].strip():
            self._refuse("fragment", "the file ends inside an object, or that object is malformed")


def _without_header(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Comment lines at the top may quote sentences."""
    return chain([re.sub(rb"\A(#[^\n]*\n)+", b"", next(chunks, b""))], chunks)


def _looks_cut(line: bytes, before: bytes) -> bool:
    """A whole last line may lack only its end. It is taken as cut if its last number is shorter than any before."""

    def shape(text: bytes) -> tuple[int, int]:
        found = _LAST_NUMBER.search(text.rstrip()[-40:].replace(b",", b".") if b";" in text else text.rstrip()[-40:])
        return (len(found[2] or b""), 0 if found[2] else len(found[1])) if found else (0, 0)

    earlier = [shape(text) for text in before.splitlines()[1:] if text.strip()][-20:]
    return len(earlier) >= 3 and shape(line) < min(earlier)


def read_file(
    path: Path,
    settings: DecodeSettings,
    refuse: Refuse,
    wanted: frozenset[str] = frozenset(),
    only_wanted: bool = False,
    unread: Unread | None = None,
) -> LogFile:
    """Raises `FileError`, now or while it is iterated."""
    return LogFile(path, settings, refuse, wanted, only_wanted, unread)
