"""What a decoder is, and the framing of those that read lines."""

from abc import ABC, abstractmethod

from drivers.formats.fields import Extractor
from drivers.formats.settings import DecodeSettings
from drivers.limits import MAX_FRAME_BYTES
from drivers.reading import Reading

_FEW_LINES = 4
OVERSIZED = "oversized", f"the frame is over the limit of {MAX_FRAME_BYTES} bytes"


def quoted(data: bytes | str) -> str:
    """The start of some input, safe for a log."""
    return ascii(data[:60]).removeprefix("b")


class Decoder(ABC):
    """Never raises, whatever the bytes, and gives the same readings however a stream is cut."""

    pending = False
    """Whether `flush` has something."""
    header = b""
    """What a new decoder must be given to go on from here."""

    def __init__(self, settings: DecodeSettings, extractor: Extractor) -> None:
        self.settings = settings
        self.extractor = extractor
        self.refuse = extractor.refuse
        self.seen = extractor.seen
        self.noise = 0
        """Bytes of the stream since the last that made sense."""

    @abstractmethod
    def feed(self, data: bytes, arrival: int | None) -> list[Reading]:
        """The next bytes of a stream."""

    @abstractmethod
    def message(self, data: bytes, arrival: int | None) -> list[Reading]:
        """One whole payload."""

    @abstractmethod
    def restart(self) -> None:
        """The link has been opened, perhaps in the middle of a frame."""

    def finds(self, line: bytes) -> bool:
        """Whether a frame may be in this line. Nothing is counted."""
        return True

    def flush(self) -> list[Reading]:
        """After some quiet: a frame that more bytes might have added to."""
        return []


class LineDecoder(Decoder):
    def __init__(self, settings: DecodeSettings, extractor: Extractor) -> None:
        super().__init__(settings, extractor)
        self._rest = b""
        self._discarding = self._may_be_cut = False

    @abstractmethod
    def line(self, line: bytes, arrival: int | None) -> Reading | list[Reading] | None:
        """One line that is not blank."""

    def block(self, lines: list[bytes], arrival: int | None) -> list[Reading]:
        """What `line` would give for each, where there is a quicker way. Else nothing."""
        return []

    def is_whole(self, line: bytes) -> bool:
        """Whether a line whose start may have been missed is safe to read."""
        return False

    def restart(self) -> None:
        self._rest, self._discarding, self._may_be_cut = b"", False, True

    def feed(self, data: bytes, arrival: int | None) -> list[Reading]:
        lines = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        self._rest = lines.pop()
        if lines and (self._discarding or self._may_be_cut):
            first = lines[0]
            if self._discarding:
                del lines[0]
            elif 0 < len(first) <= MAX_FRAME_BYTES and not self.is_whole(first):
                self.refuse("fragment", "the link opened in what may be the middle of a line")
                del lines[0]
            self._discarding = self._may_be_cut = False
        readings = self._lines(lines, arrival)
        if len(self._rest) > MAX_FRAME_BYTES and not self._discarding:
            self.refuse(*OVERSIZED)
            self._discarding = True
        if self._discarding:
            self._rest = b""
        self.noise = 0 if lines else self.noise + len(data)
        return readings

    def message(self, data: bytes, arrival: int | None) -> list[Reading]:
        if not data.strip():
            self.refuse("empty", "the message is empty")
        return self._lines(data.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0").splitlines(), arrival)

    def _lines(self, lines: list[bytes], arrival: int | None) -> list[Reading]:
        if len(lines) > _FEW_LINES and (whole := self.block(lines, arrival)):
            return whole
        readings: list[Reading] = []
        for line in lines:
            if len(line) > MAX_FRAME_BYTES:
                self.refuse(*OVERSIZED)
            elif line and not line.isspace() and (reading := self.line(line, arrival)):
                if isinstance(reading, Reading):
                    readings.append(reading)
                else:
                    readings += reading
        return readings


def text_of(line: bytes) -> str:
    """UTF-8, or else the Western code page that old loggers and spreadsheets write."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")
