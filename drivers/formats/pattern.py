"""The format `regex`. Python's own `re` cannot be stopped, and an ordinary pattern can take it minutes on one line."""

import regex

from drivers.formats.base import LineDecoder, quoted, text_of
from drivers.formats.fields import Extractor
from drivers.formats.settings import DecodeSettings
from drivers.formats.text import plain_number
from drivers.limits import MAX_PATTERN_INPUT, MAX_PATTERN_SECONDS
from drivers.reading import Reading

_TOO_SLOW = f"the pattern took over {MAX_PATTERN_SECONDS} s on it; in place of .* write what may come, such as [^,]*"


class RegexDecoder(LineDecoder):
    def __init__(self, settings: DecodeSettings, extractor: Extractor) -> None:
        super().__init__(settings, extractor)
        self._search = regex.compile(settings.pattern or "").search

    def finds(self, line: bytes) -> bool:
        try:
            return bool(self._search(text_of(line[:MAX_PATTERN_INPUT]), timeout=MAX_PATTERN_SECONDS))
        except TimeoutError:
            return False

    def message(self, data: bytes, arrival: int | None) -> list[Reading]:
        """A short message is one report: its other lines are no fault, and a pattern may span them."""
        lines = data.splitlines()
        if len(lines) < 2 or len(data) > MAX_PATTERN_INPUT:
            return super().message(data, arrival)
        return self._lines(list(filter(self.finds, lines)) or [data], arrival)

    def line(self, line: bytes, arrival: int | None) -> Reading | None:
        if len(line) > MAX_PATTERN_INPUT:
            self.refuse("oversized", f"the line is over the limit of {MAX_PATTERN_INPUT} bytes for a pattern")
            return None
        if line.startswith(b"#") and "#" not in (self.settings.pattern or ""):
            return None
        try:
            found = self._search(text_of(line), timeout=MAX_PATTERN_SECONDS)
        except TimeoutError:
            self.refuse("malformed", _TOO_SLOW)
            return None
        if found is None:
            self.refuse("malformed", f"the pattern is not in {quoted(line)}")
            return None
        raw = {name: plain_number(text) for name, text in found.groupdict().items() if text is not None}
        return self.extractor.reading(raw, arrival)
