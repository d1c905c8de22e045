"""Packets of a fixed layout: after sync bytes, or delimited by COBS or SLIP."""

from drivers.formats.base import OVERSIZED, Decoder, text_of
from drivers.formats.checksums import CHECKS
from drivers.formats.fields import Extractor
from drivers.formats.settings import DecodeSettings
from drivers.limits import MAX_FRAME_BYTES
from drivers.reading import Reading

_ENDS = {"cobs": b"\0", "slip": b"\xc0"}


def _cobs_decoded(frame: bytes) -> bytes:
    """Empty if it is damaged."""
    parts, position = bytearray(), 0
    while position < len(frame):
        code = frame[position]
        parts += frame[position + 1 : position + code]
        position += code
        if code < 0xFF and position < len(frame):
            parts.append(0)
    return bytes(parts) if position == len(frame) else b""


def _slip_decoded(frame: bytes) -> bytes:
    return frame.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")


class BinaryDecoder(Decoder):
    def __init__(self, settings: DecodeSettings, extractor: Extractor) -> None:
        super().__init__(settings, extractor)
        assert settings.binary
        self._binary = binary = settings.binary
        self._packet, self._sync = binary.packet, binary.sync_bytes
        self._check = CHECKS[binary.check][1] if binary.check else lambda data: 0
        self._orders, self._size = binary.check_orders, binary.size
        self._checked_from = 0 if binary.check_includes_sync else len(self._sync)
        if binary.check_from is not None:
            self._checked_from = binary.check_from
        self._end = _ENDS.get(binary.framing or "")
        self._rest = b""
        self._lost = False  # the damage that it is looking for its place after has been counted

    def restart(self) -> None:
        self._rest, self._lost = b"", False

    def message(self, data: bytes, arrival: int | None) -> list[Reading]:
        self.restart()
        binary, uneven = self._binary, f"the message has {len(data)} bytes, which is not whole packets of {self._size}"
        if (
            not (binary.sync or binary.framing or binary.check)
            and len(data) > 2 * self._size
            and len(data) % self._size
        ):
            self.refuse("malformed", uneven)  # it has another layout, and nothing would tell a packet from the rest
            return []
        # Sync bytes pick a packet out of whatever else the message holds, as in a Bluetooth advertisement.
        start = max(data.find(self._sync), 0)
        readings = self.feed(data[start:] + (self._end or b""), arrival, whole=bool(self._sync))
        if self._rest or not data:
            self._damage("malformed", uneven)
        return readings

    def feed(self, data: bytes, arrival: int | None, whole: bool = False) -> list[Reading]:
        self.noise += len(data)
        readings: list[Reading] = []
        if self._end:
            self._delimited(self._rest + data, self._end, arrival, readings)
        else:
            self._scan(self._rest + data, arrival, readings, whole)
        return readings

    def _delimited(self, buffer: bytes, end: bytes, arrival: int | None, readings: list[Reading]) -> None:
        *frames, rest = buffer.split(end)
        self._rest = rest[: MAX_FRAME_BYTES + 1]  # still too long to be a packet, and so refused when it ends
        for frame in filter(None, frames):
            self._lost = False
            if len(frame) > MAX_FRAME_BYTES:
                self._damage(*OVERSIZED)
                continue
            packet = _cobs_decoded(frame) if self._binary.framing == "cobs" else _slip_decoded(frame)
            if len(packet) == self._size:
                self._take(packet, arrival, readings)
            else:
                self._damage("malformed", f"a packet has {len(packet)} bytes, and the layout needs {self._size}")
        self._lost = False

    def _scan(self, buffer: bytes, arrival: int | None, readings: list[Reading], whole: bool) -> None:
        position = 0
        while position + self._size <= len(buffer):
            packet = buffer[position : position + self._size]
            if not packet.startswith(self._sync):
                self._damage("malformed", "bytes came where the sync bytes should be")
                position += 1
            elif not self._take(packet, arrival, readings):
                position += 1  # it may hold the start of the next good one
            elif whole:
                position = found if (found := buffer.find(self._sync, position + self._size)) >= 0 else len(buffer)
            else:
                position += self._size
        self._rest = buffer[position:]

    def _take(self, packet: bytes, arrival: int | None, readings: list[Reading]) -> bool:
        start, end = len(self._sync), len(self._sync) + self._packet.size
        check, stated = self._check(packet[self._checked_from : end]), packet[end:]
        if check != int.from_bytes(stated, self._orders[0]) and check != int.from_bytes(stated, self._orders[-1]):
            self._damage("checksum", f"a packet fails its {self._binary.check}")
            return False
        self._lost, self.noise = False, 0
        values = [
            text_of(v).rstrip("\0") if isinstance(v, bytes) else v for v in self._packet.unpack_from(packet, start)
        ]
        if reading := self.extractor.reading(dict(zip(self._binary.names, values, strict=True)), arrival):
            readings.append(reading)
        return True

    def _damage(self, reason: str, detail: str) -> None:
        if not self._lost:
            self._lost = True
            self.refuse(reason, detail)
