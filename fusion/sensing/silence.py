"""How long a sensor may say nothing."""

from drivers.reading import SECOND, nanoseconds
from fusion.config.schema import Sensor

NEVER = 1 << 80
"""Later than any time; its negative is earlier than any."""


def timeout_of(sensor: Sensor) -> int | None:
    return None if sensor.timeout is None else nanoseconds(sensor.timeout)


def silence_limit(timeout: int | None, span: int, count: int) -> int:
    """How long a sensor may be silent before it is stale, given `count` frames over `span`."""
    if timeout is not None:
        return timeout
    return max(5 * span // (count - 1), 2 * SECOND) if count > 1 and span > 0 else 60 * SECOND
