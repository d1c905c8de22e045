"""What can be told of a sensor's bytes without decoding them, for when there is no time to."""

from drivers.formats.settings import GNSS_FORMATS, DecodeSettings
from drivers.limits import MAX_PATTERN_INPUT

_ONCE_AN_EPOCH = (b"GGA,", b"RMC,", b"GLL,", b"GNS,", b"\xb5b\x01\x07", b"\xb5b\x01\x06", b"\xb5b\x01\x02")
_INSTRUMENTS = (b"HDT,", b"HDG,", b"HDM,", b"THS,", b"ROT,", b"VHW,", b"DPT,")
_PACKET_ENDS = {"cobs": b"\0", "slip": b"\xc0"}


class Ruler:
    def __init__(self, settings: DecodeSettings) -> None:
        self._format = settings.wire_format
        self._binary = binary = settings.binary if self._format == "binary" else None
        self.step = binary.size if binary and not (binary.sync or binary.framing) else 1
        """A stream with nothing between its packets can be taken up again only at a multiple of this."""

    def frames_in(self, data: bytes) -> int:
        """How many end in it. For a receiver's epochs, and among damage, this is an estimate."""
        if self._format in GNSS_FORMATS:
            return max(map(data.count, _ONCE_AN_EPOCH)) + sum(map(data.count, _INSTRUMENTS))
        if self._format == "vedirect":
            return data.count(b"Checksum\t")
        if self._binary and (end := _PACKET_ENDS.get(self._binary.framing or "")):
            return data.count(end) - data.count(2 * end)
        if self._binary:
            return round(len(data) / self._binary.size)
        return max(data.count(b"\n"), data.count(b"\r"))

    def frames_in_message(self, data: bytes) -> int:
        if self._format == "json":
            return 1 + data.count(b"}\n{") + data.count(b"}\r\n{")
        return max(1, self.frames_in(data if self._binary else data.rstrip() + b"\n"))

    def cut(self, message: bytes, size: int) -> int:
        """The first place from `size` on where a message of many frames can be made two, or else its length."""
        if binary := self._binary:
            if binary.framing:
                return message.find(_PACKET_ENDS[binary.framing], size, -2) + 1 or len(message)
            end = size + -size % binary.size
            is_regular = len(message) % binary.size == 0 and message.startswith(binary.sync_bytes, end)
            return end if is_regular else len(message)
        if self._format in ("vedirect", "ubx") or (self._format == "regex" and len(message) <= MAX_PATTERN_INPUT):
            return len(message)
        end = message.find(b"\n{" if self._format == "json" else b"\n", size) + 1
        if self._format == "json" and not (message.startswith(b"{") and message[:end].rstrip().endswith(b"}")):
            return len(message)
        return end if end and message[end : end + 64].strip(b" \t\r\n\0") else len(message)
