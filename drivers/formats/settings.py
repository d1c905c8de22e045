"""The keys of a sensor that say how its bytes are read."""

import re
import struct
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from drivers.formats.checksums import CHECKS
from drivers.limits import MAX_FIELDS, MAX_FRAME_BYTES, MAX_PATTERN_LENGTH
from drivers.settings import Settings, short_form

GNSS_FORMATS = ("nmea", "ubx")
INSTRUMENT_FIELDS = ("heading", "heading_magnetic", "turn_rate", "water_speed", "depth", "depth_offset")
_RECEIVER_FIELDS = (
    "lat lon alt speed course hdop pdop satellites fix fix_ok std_lat std_lon std_alt accuracy speed_accuracy "
    "course_accuracy vel_north vel_east vel_down resolution"
)
_TICKS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1, "iso": 0}
_ONLY_FOR = {
    "columns": ("csv",),
    "delimiter": ("csv",),
    "decimal": ("csv",),
    "pattern": ("regex",),
    "checksum": GNSS_FORMATS,
    "talker": GNSS_FORMATS,
    "with_fix": GNSS_FORMATS,
    "binary": ("binary",),
}
_NESTED_REPEAT = re.compile(r"\((?:[^()\\]|\\.)*[+*](?:[^()\\]|\\.)*\)[+*]")

Scalar = bool | int | float | str
_ONE_OR_MORE = (
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}, {"type": "boolean"}, {"type": "array"}]}),
)
Scalars = Annotated[list[Scalar], *_ONE_OR_MORE]


def _talker(text: str) -> str:
    if not re.fullmatch("[A-Za-z][A-Za-z0-9]", text):
        raise ValueError("a talker is the two letters after the $, such as GP or HC")
    return text.upper()


class FieldSettings(Settings):
    """How one raw value becomes a field. A value that fails any step is missing, never zero."""

    source: str | None = Field(
        None, alias="from", description="A column, a group, or a JSON path such as `a.b[0]`; by default its own name."
    )
    invalid: Scalars = Field([], description="Raw values that mean no reading, such as 85 and -127.")
    scale: float = Field(1.0, description="Multiplies the raw value.")
    offset: float = Field(0.0, description="Is added after scaling.")
    unit: str | None = Field(
        None,
        min_length=1,
        max_length=32,
        description="What it is in after scale and offset, such as `g` or `hPa`. It is converted for a model that "
        "declares another unit.",
    )
    min: float | None = Field(None, description="The least value that is believed, after scaling.")
    max: float | None = Field(None, description="The greatest value that is believed, after scaling.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max, so no value could pass; swap them")
        return self


Triple = Annotated[list[float], Field(min_length=3, max_length=3)]


class VectorSettings(Settings):
    """The calibration of a sensor with three axes: matrix · (v − offset), after each field's own scale and offset."""

    fields: list[str] = Field(min_length=3, max_length=3, description="The three fields that make up v.")
    offset: Triple = Field([0.0, 0.0, 0.0], description="Is taken from v first, such as a compass's hard iron.")
    matrix: list[Triple] = Field(
        [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
        min_length=3,
        max_length=3,
        description="Three rows of three numbers, such as a compass's soft iron or a change of axes.",
    )

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.fields)) < 3:
            raise ValueError("`fields` names three different fields")
        return self


class TimeSettings(Settings):
    """Where a frame's time comes from. Without it, a live frame is stamped on arrival."""

    field: str | None = Field(None, description="The raw field that holds the time.")
    unit: Literal["s", "ms", "us", "ns", "iso"] = Field("s", description="Its unit, or `iso` for a date and time.")
    format: str | None = Field(
        None,
        max_length=100,
        description="For other dates: a `strptime` pattern such as `%d/%m/%Y %H:%M:%S`, or `excel` for day numbers.",
    )
    clock: Literal["unix", "device", "gnss"] = Field(
        "unix", description="`device` for a free-running counter; `gnss` for a receiver's time."
    )
    zone: str | None = Field(None, description="For dates that name no zone, such as `Europe/Rome`; by default UTC.")
    delay: float = Field(0.0, ge=-3600, le=3600, description="Seconds by which the stamp or arrival trails the event.")
    period: float | None = Field(
        None, ge=1e-9, le=1e9, description="Seconds between frames, for a file or a list that has no times."
    )

    @property
    def tick(self) -> int:
        """Nanoseconds in one unit."""
        return _TICKS[self.unit]

    @property
    def assumes_seconds(self) -> bool:
        """Whether a number is taken for Unix seconds only because nothing else is said."""
        return bool(self.field) and self.model_fields_set.isdisjoint(("unit", "format")) and self.clock == "unix"

    @field_validator("format")
    @classmethod
    def _sound_format(cls, pattern: str | None) -> str | None:
        if pattern is None or pattern == "excel":
            return pattern
        try:
            if "%" not in pattern:
                raise ValueError("it has no % sign")
            datetime.strptime(datetime(2001, 2, 3, tzinfo=UTC).strftime(pattern), pattern)
        except (ValueError, re.error) as error:
            raise ValueError(f"write `excel`, or a pattern such as '%d/%m/%Y %H:%M:%S' ({error})") from None
        if "%I" in pattern and "%p" not in pattern:
            raise ValueError("%I counts to 12, so it needs %p for AM and PM; %H counts to 24")
        return pattern

    @model_validator(mode="after")
    def _format_has_field(self) -> Self:
        if self.format and not self.field:
            raise ValueError("`format` needs the `field` that holds the time")
        return self

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        from zoneinfo import ZoneInfo

        try:
            return zone and ZoneInfo(zone).key
        except (KeyError, ValueError, OSError):
            raise ValueError("unknown time zone; use a name such as Europe/Rome") from None


class KeySettings(Settings):
    """What names the device that a frame is from. A filter that reads such a sensor runs once for each key."""

    field: str | None = Field(None, description="A raw field, text or number.")
    wildcard: int | None = Field(None, ge=1, description="Which wildcard of the topic, counting from 1.")

    @model_validator(mode="after")
    def _one(self) -> Self:
        if (self.field is None) == (self.wildcard is None):
            raise ValueError("give either `field` or `wildcard`")
        return self


class EmbeddedSettings(Settings):
    """Bytes that come as text inside a JSON message, as from a LoRaWAN server or a Bluetooth gateway."""

    field: str = Field(description="The path of the text, such as `uplink_message.frm_payload`.")
    encoding: Literal["hex", "base64"] = Field(description="How the bytes are written.")


class BinarySettings(Settings):
    """A packet of fixed layout, followed by its check."""

    layout: str = Field(description="In the notation of Python's `struct`, such as `<Ihhf`; little-endian by default.")
    names: list[str] = Field(description="A name for each value of the layout.")
    sync: str | None = Field(None, description='Bytes before each packet, in hex and in quotes: "AA 55".')
    framing: Literal["cobs", "slip"] | None = Field(None, description="In place of `sync`: how packets are delimited.")
    check: Literal[tuple(CHECKS)] | None = Field(None, description="The sum or CRC after the values.")  # type: ignore[valid-type]
    check_order: Literal["little", "big"] | None = Field(
        None, description="Its byte order; by default the layout's, and for crc16-modbus the low byte first."
    )
    check_includes_sync: bool = Field(False, description="Whether the check covers the sync bytes too.")
    check_from: int | None = Field(
        None, ge=0, description="Or the first byte that the check covers, counting from 0 at the first sync byte."
    )

    @property
    def packet(self) -> struct.Struct:
        return struct.Struct(self.layout if self.layout.startswith(tuple("<>!=@")) else f"<{self.layout}")

    @property
    def sync_bytes(self) -> bytes:
        return bytes.fromhex((self.sync or "").lower().replace("0x", "").replace(",", " "))

    @property
    def size(self) -> int:
        """Of a packet, with its sync bytes and its check."""
        return len(self.sync_bytes) + self.packet.size + (CHECKS[self.check][0] if self.check else 0)

    @property
    def check_orders(self) -> list[Literal["little", "big"]]:
        """Modbus sends its CRC low byte first after big-endian values. Firmware that borrows the CRC may not."""
        if self.check_order or self.packet.format[0] not in ">!":
            return [self.check_order or "little"]
        return ["little", "big"] if self.check == "crc16-modbus" else ["big"]

    @model_validator(mode="after")
    def _agree(self) -> Self:
        try:
            packet, _ = self.packet, self.sync_bytes
        except (struct.error, ValueError):
            raise ValueError('write `layout` like "<Ihhf" and `sync` like "AA 55"') from None
        if not 0 < packet.size <= MAX_FRAME_BYTES // 2:
            raise ValueError(f"a layout has at least one byte, and a limit of {MAX_FRAME_BYTES // 2}")
        if (count := len(packet.unpack(bytes(packet.size)))) != len(self.names):
            raise ValueError(f"the layout has {count} values, so `names` needs {count} entries")
        if self.check_from is not None and (self.check_includes_sync or not self.check):
            raise ValueError("`check_from` needs `check`, and takes the place of `check_includes_sync`")
        if (self.check_from or 0) >= len(self.sync_bytes) + packet.size:
            raise ValueError("`check_from` is past the packet's last value")
        if self.sync and self.framing:
            raise ValueError("give `sync` or `framing`, not both")
        return self


SOURCE_ALONE = short_form("from", {"anyOf": [{"type": "string"}, {"type": "null"}]})
FieldEntry = Annotated[FieldSettings, *SOURCE_ALONE]


class DecodeSettings(Settings):
    format: Literal["json", "csv", "number", "nmea", "ubx", "regex", "binary", "pairs", "vedirect"] = Field(
        description="The wire format."
    )
    each: str | None = Field(
        None,
        min_length=1,
        description="The path of a JSON list, or `.` if the message is one. Each item is a frame, and paths are looked "
        "up in the item, then in the message.",
    )
    embedded: EmbeddedSettings | None = Field(
        None, description="The message is JSON, and one of its fields holds the bytes for `format`."
    )
    wildcards: list[str] = Field(
        [], description="Names for the topic's `+` levels, as raw fields for `match`, `lookup` and `key`."
    )
    columns: list[str] | None = Field(
        None, min_length=1, max_length=MAX_FIELDS, description="csv: the columns' names; else the header line's."
    )
    delimiter: str | None = Field(
        None, min_length=1, max_length=1, description="csv: between cells; by default it is found. A space is any run."
    )
    decimal: Literal[".", ","] | None = Field(None, description="csv: the decimal mark, where it would be ambiguous.")
    pattern: str | None = Field(
        None,
        max_length=MAX_PATTERN_LENGTH,
        description="regex: searched in each line; its named groups are the fields.",
    )
    checksum: Literal["required", "optional"] = Field(
        "required", description="nmea: `optional` accepts a sentence without one. A wrong one is always refused."
    )
    talker: Annotated[list[Annotated[str, AfterValidator(_talker)]], *_ONE_OR_MORE] = Field(
        [], description="nmea: read only the sentences of this talker, such as `GP`, or of these."
    )
    with_fix: list[Literal[INSTRUMENT_FIELDS]] = Field(  # type: ignore[valid-type]
        [],
        description="nmea: fields of instruments, such as `heading`, that come in the receiver's frame and not in "
        "their own; by default those that a filter uses together with the receiver's.",
    )
    binary: BinarySettings | None = Field(None, description="binary: the packet.")
    fields: dict[str, FieldEntry] | None = Field(
        None, max_length=MAX_FIELDS, description="The fields to keep; without it, all keep their own names."
    )
    vectors: list[VectorSettings] = Field(
        [], max_length=MAX_FIELDS // 3, description="Calibrations that each apply to three fields together."
    )
    time: TimeSettings | None = Field(None, description="Where a frame's time comes from.")
    match: dict[str, Scalars] = Field({}, description="Take only frames whose raw fields have one of these values.")
    key: KeySettings | None = Field(None, description="What names the device, in a fleet.")
    lookup: dict[str, dict[str, dict[str, float]]] = Field(
        {}, description="For a raw field and each of its values, fields to add, such as an anchor's position."
    )

    @field_validator("pattern")
    @classmethod
    def _sound_pattern(cls, pattern: str | None) -> str | None:
        try:
            groups = re.compile(pattern or "").groupindex
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"not a regular expression: {error}") from None
        if not groups:
            raise ValueError(r"name each value with a group, as in 'T=(?P<temperature>[-\d.]+)'")
        if _NESTED_REPEAT.search(pattern or ""):
            raise ValueError("a repeated group with a repeat inside can take for ever on a bad line; write it out")
        return pattern

    @model_validator(mode="after")
    def _suit_the_format(self) -> Self:
        for key, formats in _ONLY_FOR.items():
            if key in self.model_fields_set and self.format not in formats:
                raise ValueError(f"`{key}` is for the format {' or '.join(formats)}; remove it")
        needed = {"regex": "pattern", "binary": "binary"}.get(self.format)
        if needed and getattr(self, needed) is None:
            raise ValueError(f"the format {self.format} needs the key `{needed}`")
        if self.each and self.format != "json" and not self.embedded:
            raise ValueError("`each` takes a JSON list apart, so it needs the format json, or `embedded`")
        if len(set(self.wildcards)) < len(self.wildcards):
            raise ValueError("two of `wildcards` have the same name; rename one")
        axes = [name for vector in self.vectors for name in vector.fields]
        if twice := next((name for name in axes if axes.count(name) > 1), None):
            raise ValueError(f"{twice!r} is in two of `vectors`; keep one calibration for it")
        if self.time and self.time.clock != "unix" and not self.time.field and self.format not in GNSS_FORMATS:
            raise ValueError(f"`clock: {self.time.clock}` needs the `field` that holds the time")
        return self

    @property
    def marks_unavailable(self) -> bool:
        """Whether a wanted field that is there but has no value is given as NaN, and not left out."""
        return False

    @property
    def topic_pattern(self) -> str:
        """Of the MQTT topic that it reads; empty without one."""
        return ""

    @property
    def is_wrapped(self) -> bool:
        return bool(self.each or self.embedded)

    @property
    def wire_format(self) -> str:
        """What the link or the file carries."""
        return "json" if self.is_wrapped else self.format

    def raw_name(self, field: str) -> str:
        """What a field is called in a frame."""
        declared = (self.fields or {}).get(field)
        return (declared.source if declared else None) or field

    def looked_up(self) -> set[str]:
        """The fields that `lookup` adds."""
        return {name for table in self.lookup.values() for entry in table.values() for name in entry}

    def raw_names(self) -> list[str] | None:
        """What the format gives, where the config alone can tell."""
        names = None if self.is_wrapped else self._format_names()
        return names and [*names, *self.wildcards]

    def _format_names(self) -> list[str] | None:
        if self.format == "number":
            return ["value"]
        if self.format in GNSS_FORMATS:
            return [*_RECEIVER_FIELDS.split(), *INSTRUMENT_FIELDS]
        if self.pattern:
            return list(re.compile(self.pattern).groupindex)
        return self.binary.names if self.binary else self.columns

    def declared_fields(self) -> set[str] | None:
        """The fields that a frame can have, or None where only the data can tell."""
        names = self.raw_names() if self.fields is None else self.fields
        added = self.looked_up()
        return (
            None if names is None else {*names, *added, *([self.time.field] if self.time and self.time.field else [])}
        )
