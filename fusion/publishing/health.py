"""The health message: which sensor is stale or refused and why, and whether its noise is as stated."""

import math
from typing import Any

from drivers.reading import SECOND
from fusion.sensing.silence import silence_limit, timeout_of
from fusion.sensing.sources import Source
from fusion.timeline.engine import Engine
from fusion.timeline.estimates import doubts_of, estimate, stale_at
from fusion.timeline.filters import RunningFilter

_JUDGED_AFTER = 30  # frames
_CONSISTENT_NIS = (0.25, 2.0)  # the true std is between half and 1.4 times the stated one
_REFUSED_AFTER = 3  # frames in a row
_KEYS_NAMED = 20
_RATE_WINDOW_FRAMES = 5


class Health:
    """Keeps what rates need from one message to the next."""

    def __init__(self, engine: Engine, started: int, now: int | None = None) -> None:
        self._engine = engine
        self._started = started
        self._windows = {name: (now or started, source.received, 0.0) for name, source in engine.sources.items()}

    def message(self, now: int) -> dict[str, Any]:
        engine = self._engine
        filters = {name: _filter_health(running, now) for name, running in engine.filters.items()}
        return {
            "time": (now + engine.intake.skew) / SECOND,
            "uptime": (now - self._started) / SECOND,
            "sensors": {name: self._sensor(source, now, filters) for name, source in engine.sources.items()},
            "filters": filters,
        }

    def _sensor(self, source: Source, now: int, filters: dict[str, Any]) -> dict[str, Any]:
        views = [entry["sensors"][source.name] for entry in filters.values() if source.name in entry["sensors"]]
        age = now - source.last_time if source.last_time <= now + 60 * SECOND and source.first_time <= now else None
        status, reason = self._status(source, now, age, views)
        judged = [view for view in views if view["noise"] != "unknown"]
        worst = max(
            judged, key=lambda view: abs(math.log(view["nis"] or 1e-9)), default={"nis": None, "noise": "unknown"}
        )
        return {
            "status": status,
            "reason": reason,
            "rate": self._rate(source, now),
            "age": None if age is None else max(age, 0) / SECOND,
            "received": source.received,
            "used": source.used,
            "refused": dict(source.refused),
            "held": source.repeated,
            "nis": worst["nis"],
            "noise": worst["noise"],
        }

    def _status(self, source: Source, now: int, age: int | None, views: list[dict[str, Any]]) -> tuple[str, str | None]:
        if not source.enabled:
            return "disabled", None
        limit = silence_limit(timeout_of(source.config), source.last_time - source.first_time, source.used)
        silent = (now - self._started if age is None else age) > limit
        holding = any(device.held for device in source.devices.values()) if source.hold else False
        if source.link and not source.link[0]:
            return "stale", f"link down: {source.link[1]}"
        if (
            source.last_refusal
            and source.refused_in_a_row >= _REFUSED_AFTER
            and not (silent and self._idle(source, now, limit))
        ):
            return "refused", ": ".join(filter(None, source.last_refusal))
        if silent and not holding:
            return "stale", _why_silent(source, age, limit)
        if source.hold and source.used and not holding:
            return "stale", "no value is held since it was unavailable or its link was down; it must report again"
        if source.frozen:
            return "refused", f"frozen: {', '.join(source.frozen)}"
        if suspects := sorted({field for view in views for field in view["refused_fields"]}):
            return "refused", f"gate: {', '.join(suspects)} too far from the estimate"
        return ("ok", None) if source.used else ("waiting", source.unmatched())

    def _idle(self, source: Source, now: int, limit: int) -> bool:
        """Whether not even a bad frame has come lately."""
        since, received, _ = self._windows[source.name]
        return source.received == received and now - since > limit

    def _rate(self, source: Source, now: int) -> float:
        """Frames a second, over a window that is long enough to hold a few."""
        since, received, rate = self._windows[source.name]
        frames, seconds = source.received - received, (now - since) / SECOND
        if seconds <= 0:
            return rate
        if (
            frames >= _RATE_WINDOW_FRAMES
            or (frames and not rate)
            or (frames and seconds * rate > 2 * _RATE_WINDOW_FRAMES)
        ):
            self._windows[source.name] = now, source.received, frames / seconds
            return round(frames / seconds, 3)
        return round(rate if seconds * rate < frames + 2 else frames / seconds, 3)


def _why_silent(source: Source, age: int | None, limit: int) -> str:
    if age is None:
        return source.unmatched() or "nothing has come yet"
    if source.behind > limit // 2 and age - source.behind <= limit:
        mend = "set its clock or the host's, or give the sensor `time: {clock: device}`"
        return f"its stamps are {source.behind / SECOND:.0f} s behind the host's clock; {mend}"
    return f"silent for {age / SECOND:.0f} s"


def _filter_health(running: RunningFilter, now: int) -> dict[str, Any]:
    tracks = list(running.tracks.values())
    sensors = {name: _channel_health(running, name, now) for name in running.routes}
    judged = [view["nis"] for view in sensors.values() if view["nis"] is not None]
    health: dict[str, Any] = {
        "nis": sum(judged) / len(judged) if judged else None,
        "resets": sum(track.head[2].resets for track in tracks),
        "sensors": sensors,
    }
    if running.is_fleet:
        return {"keys": len(tracks)} | health
    return {"status": estimate(tracks[0], now).status} | health


def _channel_health(running: RunningFilter, sensor: str, now: int) -> dict[str, Any]:
    total, frames, gated = 0.0, 0, 0
    fields: set[str] = set()
    stale: list[str | None] = []
    refused: list[str | None] = []
    for key, track in running.tracks.items():
        channel = track.channels[sensor]
        total, frames, gated = total + channel.nis * channel.used, frames + channel.used, gated + channel.gated
        if track.head[2].doubts and (doubts := doubts_of(track, channel)):
            refused.append(key)
            fields.update(field for doubt in doubts for field in doubt.residuals)
        if now > stale_at(track, channel):
            stale.append(key)
    nis = total / frames if frames and running.routes[sensor].measurements else None
    view: dict[str, Any] = {"nis": nis, "noise": _verdict(nis, frames + gated), "gated": gated}
    if running.is_fleet:
        return view | {"refused_fields": [], "stale_keys": stale[:_KEYS_NAMED], "refused_keys": refused[:_KEYS_NAMED]}
    return view | {"refused_fields": sorted(fields), "stale": bool(stale)}


def _verdict(nis: float | None, frames: int) -> str:
    if nis is None or frames < _JUDGED_AFTER:
        return "unknown"
    return "quieter" if nis < _CONSISTENT_NIS[0] else "noisier" if nis > _CONSISTENT_NIS[1] else "consistent"
