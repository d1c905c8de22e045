"""The CSV that Home Assistant's history panel downloads: `entity_id,state,last_changed`, one entity after another."""

import csv
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from drivers.formats.base import quoted, text_of
from drivers.formats.csv import delimiter_of
from drivers.formats.fields import Extractor
from drivers.formats.settings import DecodeSettings
from drivers.formats.stamps import dated
from drivers.limits import MAX_HISTORY_ROWS, MAX_KEY_LENGTH
from drivers.reading import Reading, Refuse

_COLUMNS = ("entity_id", "state", "last_changed")
_HEADER_WITHIN = 20  # lines, since a spreadsheet may have put a title above it


def _header(line: bytes) -> tuple[str, list[int]] | None:
    """Its delimiter, and where each of the columns is."""
    text = text_of(line)
    delimiter = delimiter_of(text)
    names = [cell.strip(' "').lower().replace(" ", "_") for cell in text.split(delimiter)]
    return (delimiter, [names.index(name) for name in _COLUMNS]) if set(_COLUMNS) <= set(names) else None


def is_history(start: bytes) -> bool:
    return any(map(_header, start[:4096].splitlines()[:_HEADER_WITHIN]))


def names_its_columns(settings: DecodeSettings, needed: Collection[str]) -> bool:
    """Whether a config means to read such a file as any other text, and not in place of its sensor's own messages."""
    if settings.wire_format == "regex":
        return bool(settings.time and settings.time.field)
    if settings.wire_format != "csv":
        return False
    if settings.columns:
        return len(settings.columns) >= len(_COLUMNS) and bool(
            settings.time and settings.time.field == settings.columns[2]
        )
    return not needed or any(name.lower() in _COLUMNS for name in needed)


class History:
    """The rows are not in the order of time, so the file is held in memory."""

    def __init__(self, lines: Iterable[bytes], refuse: Refuse) -> None:
        self._refuse = refuse
        self._rows: dict[str, list[tuple[int, str]]] = defaultdict(list)
        filled = filter(bytes.strip, lines)
        delimiter, places = next(filter(None, map(_header, filled)))
        for count, line in enumerate(filled):
            if count == MAX_HISTORY_ROWS:
                refuse("ambiguous", f"it has more rows than the limit of {MAX_HISTORY_ROWS}; download a shorter span")
            try:
                cells = next(csv.reader([text_of(line)], delimiter=delimiter, skipinitialspace=True))
                entity, state, changed = (cells[place].strip() for place in places)
                time = dated(changed)
            except (ValueError, IndexError, OverflowError, csv.Error):
                refuse("malformed", f"not an entity, a state and a time: {quoted(line)}")
            else:
                self._rows[entity[:MAX_KEY_LENGTH]].append((time, state.replace(",", ".")))

    def readings(
        self, sensor: str, settings: DecodeSettings, wanted: frozenset[str], only_wanted: bool, chosen: str | None
    ) -> Iterator[Reading]:
        """Each state stands for the raw value of one of the sensor's fields. In a fleet, each entity is a key."""
        entities = [name for name in self._rows if chosen is None or name in chosen.split(",")]
        if chosen and not entities:
            self._refuse("ambiguous", f"it has no entity {chosen!a}, only {', '.join(map(ascii, self._rows))[:400]}")
        fields = sorted(wanted - settings.looked_up()) or list(settings.fields or ["value"])
        about = _words(sensor, settings.topic_pattern)
        rows = [
            (time, entity, settings.raw_name(field), state)
            for field in fields
            for entity in self._entities_for(field, fields, entities, about, settings)
            for time, state in self._rows[entity]
        ]
        if entities and not rows:
            self._refuse("ambiguous", f"none of its entities is named like the fields {', '.join(fields)}")
        bare = settings.model_copy(update={"time": None, "match": {}, "key": None, "wildcards": [], "embedded": None})
        extractor = Extractor(bare, self._refuse, wanted, only_wanted, {})
        for time, entity, name, state in sorted(rows):
            if reading := extractor.reading({name: state}, time):
                reading.key = entity.partition(".")[2] if settings.key else None
                yield reading

    def _entities_for(
        self, field: str, fields: list[str], entities: list[str], about: set[str], settings: DecodeSettings
    ) -> list[str]:
        """Those whose ids share the most words with the field's name, and then with the sensor's name and topic."""
        own = _words(field, settings.raw_name(field))
        if len(fields) > 1:
            others = [_words(other, settings.raw_name(other)) for other in fields if other != field]
            own -= own.intersection(*others)
            entities = [entity for entity in entities if own & _words(entity)]
        scores = {entity: (len(own & _words(entity)), len(about & _words(entity))) for entity in entities}
        best = [entity for entity in entities if scores[entity] == max(scores.values())]
        if len(best) > 1 and not settings.key:
            names = ", ".join(map(ascii, best))[:400]
            self._refuse("ambiguous", f"any of {names} could be meant; name one after the file, as in FILE#{best[0]}")
        return best


def _words(*names: str) -> set[str]:
    return {word for name in names for word in re.findall(r"[^\W_]+", name.lower())} - {"sensor", "state"}
