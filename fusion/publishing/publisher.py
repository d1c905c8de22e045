"""Which messages a track gives, and on which topics."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import orjson

from drivers.log import get_logger
from drivers.reading import SECOND, nanoseconds
from fusion.publishing.messages import Message, next_message, state_message
from fusion.sensing.silence import NEVER
from fusion.timeline.engine import Engine
from fusion.timeline.estimates import Estimate, estimate
from fusion.timeline.filters import RunningFilter
from fusion.timeline.track import Track

if TYPE_CHECKING:
    from fusion.timeline.fixed_lag import FixedLag

Send = Callable[[str, bytes, int, bool], None]
"""Takes a topic, a payload, the QoS and the retain flag."""

log = get_logger()


class _Outlet:
    def __init__(self, base: str) -> None:
        self.base = base
        self.state_topic = f"{base}/state"
        self.smoothed_until = -NEVER


class Publisher:
    """Publishes one filter: after each frame, or whenever `publish_all` is called if it has a rate."""

    def __init__(
        self, engine: Engine, running: RunningFilter, send: Send, now: Callable[[], int], bare_values: bool
    ) -> None:
        self._config, self._intake, self._filter = engine.plan.config, engine.intake, running
        self._send, self._now = send, now
        settings = running.config.publish
        self._qos, self._retain, self._values = settings.qos, settings.retain, settings.values and bare_values
        self._lag, self._horizon = nanoseconds(settings.lag or 0), nanoseconds(settings.horizon or 0)
        self._smoother: FixedLag | None = None
        if self._lag:
            from fusion.timeline import fixed_lag

            self._smoother = fixed_lag.FixedLag(running)
        self._outlets: dict[str | None, _Outlet] = {}
        self._waited = self._count = 0
        self.on_key: Callable[[RunningFilter, str, bool], None] = lambda running, key, alive: None
        if settings.rate is None:
            running.on_frame = self.publish
        running.on_expired = self._forget

    def publish_all(self) -> None:
        now = self._now()
        for track in self._filter.tracks.values():
            self.publish(track, now)

    def publish(self, track: Track, time: int | None = None) -> None:
        outlet = self._outlets.get(track.key) or self._open(track)
        message = next_message(track, estimate(track, time), self._intake.skew)
        self._send(outlet.state_topic, orjson.dumps(message), self._qos, self._retain)
        if track.head[1] is not None:
            self._waited += self._now() - track.head[0]
            self._count += 1
        if self._values or self._lag or self._horizon:
            self._publish_more(track, outlet, time, message)

    def _publish_more(self, track: Track, outlet: _Outlet, time: int | None, message: Message) -> None:
        others = {}
        if self._horizon:
            others["predicted"] = estimate(track, time, self._horizon)
        past = self._lagged(track, message["status"])
        if past and past.time > outlet.smoothed_until:
            others["smoothed"], outlet.smoothed_until = past, past.time
        for kind, found in others.items():
            payload = orjson.dumps(state_message(track, found, track.sequence, self._intake.skew) | {"kind": kind})
            self._send(f"{outlet.base}/{kind}", payload, self._qos, self._retain)
        for name, value in message["state"].items() if self._values else ():
            if math.isfinite(value):
                self._send(f"{outlet.base}/value/{name}", orjson.dumps(value), self._qos, self._retain)

    def _lagged(self, track: Track, status: str) -> Estimate | None:
        try:
            return self._smoother.estimate(track, self._lag, status) if self._smoother else None
        except OverflowError as error:
            log.warning("nothing smoothed is published", filter=self._filter.name, reason=str(error))
            return None

    def take_latency(self) -> float | None:
        """The mean age of the newest frame when a message went out, in seconds, since the last call."""
        waited, count, self._waited, self._count = self._waited, self._count, 0, 0
        return waited / count / SECOND if count else None

    def _open(self, track: Track) -> _Outlet:
        levels = (self._filter.name,) if track.key is None else (self._filter.name, track.key)
        outlet = self._outlets[track.key] = _Outlet(self._config.topic(*levels))
        if track.key is not None:
            self.on_key(self._filter, track.key, True)
        return outlet

    def _forget(self, track: Track) -> None:
        if self._smoother:
            self._smoother.forget(track)
        outlet = self._outlets.pop(track.key, None)
        if outlet is None or track.key is None:
            return
        self.on_key(self._filter, track.key, False)
        leaves = ["state", *["smoothed"] * bool(self._lag), *["predicted"] * bool(self._horizon)]
        leaves += [f"value/{name}" for name in self._filter.model.published if self._values]
        for leaf in leaves if self._retain else ():
            self._send(f"{outlet.base}/{leaf}", b"", self._qos, True)  # clears what the broker retains
