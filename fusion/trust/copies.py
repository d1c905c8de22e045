"""Telling a new reading from a copy of the one before: a radio's burst, a held value, a logger's cached one."""

import math
from collections.abc import Sequence
from enum import Enum

from drivers.reading import SECOND
from fusion.trust.routes import Gated
from fusion.trust.steps import Repeats
from fusion.trust.watch import Record

_LONGEST_BURST = 9 * SECOND // 10
_BURST_SHARE = 10  # a burst is over within a tenth of the usual gap
_LONGEST_CACHE = 60 * SECOND
_ALIKE = 0.75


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


def repeats_after(repeats: Repeats | None, kind: Novelty, old: Record, new: Record, stepped: bool) -> Repeats | None:
    """None while no value repeats. How long a value lasted until a step says nothing of the sensor's pace."""
    if kind is Novelty.SAME:
        if repeats is None:
            return Repeats(old.last)
        return repeats if repeats.repeated else Repeats(repeats.since, True, repeats.lasted, repeats.changes)
    if repeats is None or not repeats.repeated:
        return None
    if stepped:
        return repeats._replace(since=new.last, repeated=False)
    change = sum(abs(a - b) for a, b in zip(old.values, new.values, strict=True) if a is not None and b is not None)
    return Repeats(new.last, False, (*repeats.lasted[-1:], new.last - repeats.since), (*repeats.changes[-1:], change))


def pace(gated: Gated, record: Record, repeats: Repeats | None) -> int:
    """The time in which the sensor would have given a new value, had it one; 0 if each frame may be a reading."""
    if gated.holds:
        return max(record.gap, SECOND)
    if repeats is None or len(repeats.lasted) < 2:
        return 0
    # A cache is renewed by a clock, with whatever the noise gives. A rounded value changes by its one step.
    is_cache = min(repeats.lasted) >= _ALIKE * max(repeats.lasted) and not math.isclose(*repeats.changes, rel_tol=1e-3)
    return min(*repeats.lasted, _LONGEST_CACHE) if is_cache else 0
