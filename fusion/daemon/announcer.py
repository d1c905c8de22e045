"""Keeps Home Assistant told of the daemon's entities."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from fusion.publishing.homeassistant import Discovery
from fusion.timeline.engine import Engine
from fusion.timeline.filters import RunningFilter

if TYPE_CHECKING:
    from drivers.transports.mqtt import MqttClient


class Announcer:
    """Announces at each connection, when Home Assistant starts, and when a fleet gains or loses a key."""

    def __init__(self, engine: Engine, client: "MqttClient") -> None:
        self._engine, self._client = engine, client
        self._discovery = Discovery(engine.plan.config)
        self._unsubscribe: Callable[[], None] = client.subscribe(self._discovery.status_topic, self._on_status, 0)
        client.on_connect.append(self._announce)
        if client.connected:
            self._announce()

    def close(self) -> None:
        self._unsubscribe()
        self._client.on_connect.remove(self._announce)

    def key(self, running: RunningFilter, key: str, alive: bool) -> None:
        topic, payload = self._discovery.key(running.name, key)
        self._client.publish(topic, payload if alive else b"", 0, True)

    def _on_status(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload == b"online" and not retained:
            self._announce()

    def _announce(self) -> None:
        self._client.publish(*self._discovery.daemon(), 1, True)
        for running in self._engine.filters.values():
            for key in running.tracks:
                if key is not None:
                    self.key(running, key, True)
