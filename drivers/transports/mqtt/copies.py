"""A message that matches two subscriptions comes once from some brokers, and twice from others."""

from time import monotonic
from zlib import crc32

from drivers.limits import MAX_MQTT_TOPICS
from drivers.transports.mqtt.packets import subscription_ids
from drivers.transports.topics import matches, unshared

COPY_SECONDS = 0.25  # within which a broker's copies of one message arrive


def id_of(pattern: str) -> int:
    """Its subscription identifier, which is the same in every process, since a session may outlast one."""
    return crc32(pattern.encode()) % 0x0FFF_FFFF + 1


class Copies:
    """With subscription identifiers the answer is exact: one pattern speaks for each topic.

    Without them, a message that repeats the one before is a copy, until the broker shows that it makes none.
    """

    def __init__(self) -> None:
        self._matching: dict[bytes, list[int]] = {}
        self._patterns: list[str] = []
        self._awaited: dict[bytes, tuple[int, int, float]] = {}  # a payload's hash, its copies to come, and until when
        self._are_made = True

    def expect(self, patterns: dict[str, int]) -> None:
        """The patterns that the broker serves, each with its QoS. The surest speaks for a topic."""
        self._patterns = sorted(patterns, key=lambda pattern: (unshared(pattern) != pattern, -patterns[pattern]))
        self._matching.clear()

    def is_copy(self, topic: bytes, payload: bytes | None, properties: bytes) -> bool:
        if topic not in self._matching:
            if len(self._matching) >= MAX_MQTT_TOPICS:
                self._matching.clear()
                self._awaited.clear()
            text = topic.decode(errors="replace")
            self._matching[topic] = [id_of(pattern) for pattern in self._patterns if matches(pattern, text)]
        matching = self._matching[topic]
        if matching and (ids := subscription_ids(properties)):
            return matching[0] not in ids
        if len(matching) < 2 or not self._are_made:
            return False
        digest, count, deadline = self._awaited.get(topic, (0, 0, 0.0))
        if count and digest == hash(payload) and monotonic() < deadline:
            self._awaited[topic] = digest, count - 1, deadline
            return True
        if count == len(matching) - 1:
            self._are_made = False
        self._awaited[topic] = hash(payload), len(matching) - 1, monotonic() + COPY_SECONDS
        return False
