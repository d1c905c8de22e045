"""Telling a new reading from a copy of the one before: a radio's burst, a held value, a logger's cached one."""

from collections.abc import Sequence
from enum import Enum

from drivers.reading import SECOND
from fusion.trust.routes import Gated
from fusion.trust.steps import Repeats
from fusion.trust.watch import Record

_LONGEST_BURST = 9 * SECOND // 10
_BURST_SHARE = 10  # a burst is over within a tenth of the usual gap
_LONGEST_CACHE = 60 * SECOND
_REGULAR = 0.75  # a cache is renewed by a clock, whereas a rounded value lasts as long as it happens to


class Novelty(Enum):
    NEW = "its values differ from the last"
    SAME = "it has the same values, and may be a reading of its own"
    COPY = "the config says that the same values are a copy"
    BURST = "it is the same frame sent again"


def novelty(gated: Gated, record: Record, time: int, values: Sequence[float | None]) -> Novelty:
    if not values or values != record.values:
        return Novelty.NEW
    if gated.holds:
        return Novelty.COPY
    return Novelty.BURST if time - record.last <= min(record.gap // _BURST_SHARE, _LONGEST_BURST) else Novelty.SAME


def repeats_after(repeats: Repeats | None, kind: Novelty, last: int, time: int, refused: bool) -> Repeats | None:
    """None while no value repeats. How long a value lasted until a refused one says nothing of the sensor's pace."""
    if kind is Novelty.SAME:
        return repeats._replace(repeated=True) if repeats else Repeats(last)
    if repeats is None or not repeats.repeated:
        return None
    return Repeats(time, False, repeats.lasted if refused else (*repeats.lasted[-1:], time - repeats.since))


def pace(gated: Gated, record: Record, repeats: Repeats | None) -> int:
    """The time in which the sensor would have given a new value, had it one; 0 if each frame may be a reading."""
    if gated.holds:
        return max(record.gap, SECOND)
    lasted = repeats.lasted if repeats else ()
    return min(*lasted, _LONGEST_CACHE) if len(lasted) == 2 and min(lasted) >= _REGULAR * max(lasted) else 0
