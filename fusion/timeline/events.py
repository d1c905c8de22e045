"""All that happens to a live engine other than bytes, for the daemon and for a replay of its recording."""

from typing import Any

from fusion.timeline.control import carry_out
from fusion.timeline.engine import Engine

Event = dict[str, Any]


def apply_event(engine: Engine, event: Event, now: int) -> bool:
    """Returns whether it changed anything. A request may raise `BadRequest`."""
    match event:
        case {"type": "tick"}:
            return engine.tick(now)
        case {"type": "skew", "skew": int(skew)}:
            engine.intake.skew = skew
        case {"type": "link", "sensor": str(sensor), "up": bool(up), "detail": str(detail)} if sensor in engine.sources:
            engine.intake.link(sensor, up, detail)
        case {"type": "request", "command": str(command), "arguments": dict(arguments)}:
            carry_out(engine, command, arguments, now)
        case _:
            return False
    return True
