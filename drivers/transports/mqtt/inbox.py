"""Messages from the socket to their callbacks, by way of a backlog."""

from collections.abc import Callable

from drivers.limits import MAX_MQTT_PACKET_BYTES
from drivers.log import log
from drivers.transports.backlog import Backlog, Lane
from drivers.transports.mqtt.routes import Routes, Subscription


def contained(callback: Callable[..., object], *arguments: object) -> None:
    try:
        callback(*arguments)
    except Exception as error:
        log.exception("an MQTT callback failed", reason=type(error).__name__)


class _Delivery(Lane):
    def __init__(self, inbox: "Inbox", subscription: Subscription, retained: bool) -> None:
        self._inbox, self._subscription, self._retained = inbox, subscription, retained

    def take(self, topic: str | None, data: bytes, arrival: int, waited: int) -> None:
        if self._subscription.active:
            contained(self._subscription.callback, topic, data, self._retained)

    def shed(self, topic: str | None, pieces: list[bytes]) -> None:
        self._inbox.shed += len(pieces)
        if self._subscription.active and self._subscription.on_shed:
            contained(self._subscription.on_shed, topic, len(pieces))


class Inbox:
    def __init__(self, routes: Routes) -> None:
        self.shed = 0
        self._routes = routes
        self._backlog = Backlog()

    def put(self, raw_topic: bytes, payload: bytes | None, retained: bool) -> None:
        topic, subscriptions = self._routes.find(raw_topic)
        if payload is None:
            self._oversized(topic, subscriptions)
            return
        for subscription in subscriptions:
            if not subscription.active or (retained and subscription.is_repeat(topic, payload)):
                continue
            if subscription.direct:
                contained(subscription.callback, topic, payload, retained)
                continue
            if retained not in subscription.lanes:
                subscription.lanes[retained] = _Delivery(self, subscription, retained)
            self._backlog.put(subscription.lanes[retained], topic, payload)

    def _oversized(self, topic: str, subscriptions: tuple[Subscription, ...]) -> None:
        self.shed += 1
        log.warning("skipped an MQTT message", reason=f"over {MAX_MQTT_PACKET_BYTES} bytes", topic=topic)
        for subscription in subscriptions:
            if subscription.on_oversize:
                contained(subscription.on_oversize, topic)
