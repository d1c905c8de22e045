"""The state message."""

from typing import Any

from fusion.timeline.estimates import Estimate
from fusion.timeline.track import Track

Message = dict[str, Any]
"""Unknown values are NaN here, which orjson writes as null."""


def state_message(track: Track, estimate: Estimate, sequence: int, skew: int = 0) -> Message:
    """`skew` is the host's clock less the time line."""
    time, status, resets, values, stds, covariance = estimate
    owner = track.filter
    state, std = owner.by_name(values, stds)
    message = {
        "filter": owner.name,
        "time": (time + skew) / 1_000_000_000,
        "seq": sequence,
        "status": status,
        "resets": resets,
        "state": state,
        "std": std,
    }
    if track.key is not None:
        message["key"] = track.key
    if covariance is not None:
        message["covariance"] = covariance
    return message


def next_message(track: Track, estimate: Estimate, skew: int = 0) -> Message:
    """The track's next state message; they are numbered from 1."""
    track.sequence += 1
    return state_message(track, estimate, track.sequence, skew)
