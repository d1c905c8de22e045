"""MCAP files that are whole, index and all, after every flush.

The library's writer keeps a chunk in memory and writes the index last, so a killed daemon would lose seconds and leave
a file that indexed readers refuse. Here the newest chunk grows in place. A flush writes the new records and a fresh
index over the old index, and then corrects the chunk's head. Records that were flushed are never written again, and
between the two writes the new ones are valid as records outside a chunk, so a streaming reader never loses any.
"""

import io
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import BinaryIO

from mcap import records
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.opcode import Opcode
from mcap.stream_reader import get_chunk_data_stream

MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # opcode and length
_MESSAGE = struct.Struct("<HIQQ")  # channel, sequence, log time and publish time
_CHUNK = struct.Struct("<QQQIIQ")  # first and last time, size, CRC, an empty name of a compression, size again
_INDEX_ENTRY = struct.Struct("<QQ")  # log time and offset
_CHUNK_HEAD = _RECORD.size + _CHUNK.size
_CHUNK_BYTES = 1 << 16
_LONGEST_RECORD = 1 << 28

MESSAGE_OVERHEAD = _RECORD.size + _MESSAGE.size + _INDEX_ENTRY.size


def _packed(*items: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


def _record(opcode: int, body: bytes) -> bytes:
    return _RECORD.pack(opcode, len(body)) + body


class _Chunk:
    def __init__(self, start: int) -> None:
        self.start = start
        self.size = self.crc = 0  # of what has been flushed
        self.pending = bytearray()
        self.times: list[int] = []
        self.offsets: dict[int, bytearray] = defaultdict(bytearray)

    def head(self) -> bytes:
        fields = _CHUNK.pack(min(self.times), max(self.times), self.size, self.crc, 0, self.size)
        return _RECORD.pack(Opcode.CHUNK, _CHUNK.size + self.size) + fields

    def indexes(self) -> tuple[bytes, bytes]:
        """The index of its messages, which follows it; and its own entry for the summary."""
        length, index, places = _CHUNK_HEAD + self.size, b"", {}
        for channel, offsets in self.offsets.items():
            places[channel] = self.start + length + len(index)
            index += _record(Opcode.MESSAGE_INDEX, struct.pack("<HI", channel, len(offsets)) + offsets)
        entry = records.ChunkIndex(
            length, self.start, "", self.size, max(self.times), len(index), places, min(self.times), self.size
        )
        return index, _packed(entry)


class McapWriter:
    """Nothing reaches the file before `flush`, which must be able to seek."""

    def __init__(self, file: BinaryIO, library: str, metadata: dict[str, str]) -> None:
        self._file = file
        header, about = MAGIC + _packed(records.Header("", library)), _packed(records.Metadata(library, metadata))
        self._about = _packed(records.MetadataIndex(len(header), len(about), library))
        self._schemas: dict[tuple[str, str, bytes], int] = {}
        self._schema_records = self._channel_records = b""
        self._counts: Counter[int] = Counter()
        self._span: list[int] = []
        self._closed_chunks: list[bytes] = []
        self._chunk = _Chunk(len(header + about))
        file.write(header + about + self._ending(self._chunk.start, []))
        file.flush()

    def add_channel(self, topic: str, encoding: str, schema: tuple[str, str, bytes]) -> int:
        """`schema` is a name, an encoding and a text. Every channel has one, because PlotJuggler needs that."""
        if schema not in self._schemas:
            self._schemas[schema] = len(self._schemas) + 1
            record = _packed(records.Schema(self._schemas[schema], schema[2], schema[1], schema[0]))
            self._schema_records += record
            self._chunk.pending += record
        channel = len(self._counts) + 1
        record = _packed(records.Channel(channel, topic, encoding, {}, self._schemas[schema]))
        self._channel_records += record
        self._chunk.pending += record
        self._counts[channel] = 0
        return channel

    def add_message(self, channel: int, time: int, data: bytes) -> None:
        chunk = self._chunk
        chunk.offsets[channel] += _INDEX_ENTRY.pack(time, chunk.size + len(chunk.pending))
        chunk.pending += _record(Opcode.MESSAGE, _MESSAGE.pack(channel, 0, time, time) + data)
        chunk.times.append(time)
        self._counts[channel] += 1
        # Each flush rewrites the summary, so chunks grow with it: a gigabyte has some 2,000 of them.
        if chunk.size + len(chunk.pending) > max(_CHUNK_BYTES, 512 * len(self._closed_chunks)):
            self.flush(close_chunk=True)

    def flush(self, close_chunk: bool = False) -> None:
        chunk, file = self._chunk, self._file
        if not (chunk.pending and chunk.times):
            return
        file.seek(chunk.start + _CHUNK_HEAD + chunk.size)
        new, chunk.pending = bytes(chunk.pending), bytearray()
        chunk.size, chunk.crc = chunk.size + len(new), zlib.crc32(new, chunk.crc)
        times = self._span + chunk.times
        self._span = [min(times), max(times)]
        index, entry = chunk.indexes()
        end = chunk.start + _CHUNK_HEAD + chunk.size + len(index)
        file.write(new + index + self._ending(end, [*self._closed_chunks, entry]))
        file.seek(chunk.start)
        file.write(chunk.head())
        file.flush()
        if close_chunk:
            self._closed_chunks.append(entry)
            self._chunk = _Chunk(end)

    def _ending(self, start: int, chunks: list[bytes]) -> bytes:
        """All that follows the data, which end at `start`."""
        first, last = self._span or (0, 0)
        counts = self._counts
        statistics = records.Statistics(
            0, len(counts), counts, len(chunks), counts.total(), last, first, 1, len(self._schemas)
        )
        groups = {
            Opcode.SCHEMA: self._schema_records,
            Opcode.CHANNEL: self._channel_records,
            Opcode.STATISTICS: _packed(statistics),
            Opcode.CHUNK_INDEX: b"".join(chunks),
            Opcode.METADATA_INDEX: self._about,
        }
        data_end = _packed(records.DataEnd(0))
        start += len(data_end)
        summary = offsets = b""
        for opcode, group in groups.items():
            if group:
                offsets += _packed(records.SummaryOffset(opcode, start + len(summary), len(group)))
                summary += group
        checked = summary + offsets + _packed(records.Footer(start, start + len(summary), 0))[:-4]
        return data_end + checked + struct.pack("<I", zlib.crc32(checked)) + MAGIC


def read_mcap(file: BinaryIO, warn: Callable[[str], None]) -> Iterator[records.Metadata | tuple[str, int, bytes]]:
    """Metadata, and each message's topic, time and data, in the order of writing. It needs no index, and a file that
    was cut ends at its last whole record."""
    if file.read(len(MAGIC)) != MAGIC:
        return
    topics: dict[int, str] = {}
    for opcode, body in _unchunked(file, warn):
        try:
            if opcode == Opcode.MESSAGE:
                channel, _, time, _ = _MESSAGE.unpack_from(body)
                yield topics[channel], time, body[_MESSAGE.size :]
            elif opcode == Opcode.CHANNEL:
                found = records.Channel.read(ReadDataStream(io.BytesIO(body)))
                topics[found.id] = found.topic
            elif opcode == Opcode.METADATA:
                yield records.Metadata.read(ReadDataStream(io.BytesIO(body)))
        except Exception:  # the library's errors for a damaged record have no common base
            warn("a damaged record was passed over")


def _unchunked(file: BinaryIO, warn: Callable[[str], None]) -> Iterator[tuple[int, bytes]]:
    for opcode, body, whole in _split(file):
        if opcode == Opcode.CHUNK:
            yield from (
                (opcode, body) for opcode, body, whole in _split(io.BytesIO(_contents(body, whole, warn))) if whole
            )
        elif whole:
            yield opcode, body


def _split(file: BinaryIO) -> Iterator[tuple[int, bytes, bool]]:
    """Each record's opcode and body, and whether that is whole."""
    while len(head := file.read(_RECORD.size)) == _RECORD.size:
        opcode, length = _RECORD.unpack(head)
        if opcode in (0, Opcode.DATA_END):  # a power cut may leave zeros
            return
        body = file.read(min(length, _LONGEST_RECORD))
        yield opcode, body, len(body) == length


def _contents(chunk: bytes, whole: bool, warn: Callable[[str], None]) -> bytes:
    if len(chunk) < _CHUNK.size:
        return b""
    _, _, size, crc, compression, _ = _CHUNK.unpack_from(chunk)
    data = chunk[_CHUNK.size :]
    if compression:  # by another tool, such as `mcap compress`
        try:
            stream, length = get_chunk_data_stream(records.Chunk.read(ReadDataStream(io.BytesIO(chunk))))
            data = stream.read(length)
        except Exception:
            data = b""
    if whole and (len(data) != size or crc not in (0, zlib.crc32(data))):
        warn("a part of it fails its checksum, so readings there may be wrong or missing")
    return data
