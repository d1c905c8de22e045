"""Cuts the byte stream into MQTT packets, and reads and writes PUBLISH (sections 2.1 and 3.3 of the specification).

PUBLISH is the only packet whose cost matters, and paho spends most of a relay's CPU on it. The rest go to paho whole.
"""

from collections.abc import Callable

from drivers.limits import MAX_MQTT_PACKET_BYTES

PUBLISH, PUBACK, PUBREC, PUBREL, PINGRESP, DISCONNECT = 0x30, 0x40, 0x50, 0x60, 0xD0, 0xE0
PINGREQ = b"\xc0\x00"
LONGEST_HEADER = 5 + 2 + 65_535 + 2  # fixed header, topic and packet identifier
_SUBSCRIPTION_ID, _USER_PROPERTY = 0x0B, 0x26
_PROPERTY_BYTES = {0x01: 1, 0x02: 4, 0x23: 2}


class ProtocolError(Exception):
    """The other end is not speaking MQTT."""


def publish_packet(topic_field: bytes, payload: bytes, retain: bool, version5: bool) -> bytes:
    """A QoS 0 PUBLISH. `topic_field` is the topic with its two-byte length."""
    size = len(topic_field) + version5 + len(payload)
    header = [PUBLISH | retain]
    while size > 0x7F:
        header.append(size & 0x7F | 0x80)
        size >>= 7
    header.append(size)
    return b"".join((bytes(header), topic_field, b"\0" if version5 else b"", payload))


def _variable_integer(data: bytes, position: int) -> tuple[int, int]:
    """The value and the position after it. IndexError if it is cut short."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte = data[position]
        position += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, position
    raise ProtocolError("a length of more than four bytes")


def body_of(packet: bytes) -> bytes:
    return packet[_variable_integer(packet, 1)[1] :]


def subscription_ids(properties: bytes) -> list[int]:
    """Among a PUBLISH's properties (section 3.3.2.3). IndexError if they are cut short."""
    ids, position = [], 0
    while position < len(properties):
        kind, position = properties[position], position + 1
        if kind == _SUBSCRIPTION_ID:
            found, position = _variable_integer(properties, position)
            ids.append(found)
        elif kind in _PROPERTY_BYTES:
            position += _PROPERTY_BYTES[kind]
        else:
            for _ in range(2 if kind == _USER_PROPERTY else 1):  # texts, each after its length
                position += 2 + (properties[position] << 8 | properties[position + 1])
    return ids


class PacketReader:
    """Calls `message(topic, payload, retained)` for a PUBLISH, and `control(packet)` for anything else.

    A message over the size limit is skipped as it streams by, never held, and reported with None as its payload.
    """

    def __init__(
        self,
        version5: bool,
        message: Callable[[bytes, bytes | None, bool], None],
        control: Callable[[bytes], None],
        reply: Callable[[bytes], None],
    ) -> None:
        self.is_copy: Callable[[bytes, bytes | None, bytes], bool] | None = None
        """Is asked of each fresh message, with its topic, payload and properties, while subscriptions overlap."""
        self._version5 = version5
        self._message = message
        self._control = control
        self._reply = reply
        self._partial = b""
        self._skip = 0
        self._unreleased: set[bytes] = set()  # QoS 2 identifiers already delivered; there are only 65,535

    def feed(self, data: bytes) -> None:
        if self._partial:
            data = self._partial + data
        position, available = self._skip, len(data)
        while position < available:
            try:
                size, body = data[position + 1], position + 2
                if size > 0x7F:
                    size, body = _variable_integer(data, position + 1)
            except IndexError:
                break
            end, kind = body + size, data[position]
            oversized = size > MAX_MQTT_PACKET_BYTES
            if oversized and kind & 0xF0 != PUBLISH:
                raise ProtocolError("an oversized control packet")
            if available < (position + LONGEST_HEADER if oversized else end):
                break
            if kind & 0xF0 == PUBLISH:
                try:
                    self._read_publish(kind, data, body, end, oversized)
                except IndexError:
                    raise ProtocolError("a message shorter than its header") from None
            else:
                if kind & 0xF0 == PUBREL:
                    self._unreleased.discard(data[body : body + 2])
                self._control(data[position:end])
            position = end
        self._partial = data[position:]
        self._skip = position - available if position > available else 0

    def _read_publish(self, kind: int, data: bytes, body: int, end: int, oversized: bool) -> None:
        position = body + 2 + (data[body] << 8 | data[body + 1])
        topic = data[body + 2 : position]
        if kind & 0b110:
            position += 2
            if not self._acknowledge(kind >> 1 & 3, data[position - 2 : position]):
                return
        length = 0
        if self._version5 and not oversized:  # step over the properties
            length, position = _variable_integer(data, position) if data[position] else (0, position + 1)
            position += length
        if position > end:
            raise IndexError
        payload, retained = None if oversized else data[position:end], kind & 1 == 1
        if retained or not self.is_copy or not self.is_copy(topic, payload, data[position - length : position]):
            self._message(topic, payload, retained)

    def _acknowledge(self, qos: int, identifier: bytes) -> bool:
        """Whether the message is new."""
        self._reply(bytes((PUBACK if qos == 1 else PUBREC, 2)) + identifier)
        if qos == 1:
            return True
        new = identifier not in self._unreleased
        self._unreleased.add(identifier)
        return new
