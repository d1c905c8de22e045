"""What a track believes at a moment. Asking does not disturb it."""

import math
from typing import NamedTuple

from drivers.reading import SECOND
from fusion.estimators.base import FAILURES, UNKNOWN_STD, Belief, Estimator, Factor, Vector, covariance
from fusion.models.context import Context
from fusion.sensing.silence import NEVER, silence_limit
from fusion.timeline.filters import RunningFilter
from fusion.timeline.track import Track
from fusion.trust import inputs
from fusion.trust.routes import Channel
from fusion.trust.steps import Doubt

_REFUSED_SCORE = 1.25  # one refusal is a spike; from the second in a row, the sensor counts as refused


class Estimate(NamedTuple):
    """`values` and `stds` follow `Model.published`; what is unknown is NaN."""

    time: int
    status: str
    resets: int
    values: Vector
    stds: Vector
    covariance: list[list[float]] | None = None


def estimate(track: Track, time: int | None = None, ahead: int = 0) -> Estimate:
    """At the newest frame, or predicted to a later `time`. `ahead` predicts further, with the inputs held."""
    then, belief, carried, _, _, _, _ = track.head
    context = carried[0]
    if time is None or time < then:
        time = then
    if belief is not None and (time > then or ahead):
        try:
            context = inputs.expired(track.filter.model, carried, time).context
            belief = track.filter.estimator.predict(_predicted(track, time), ahead / 1e9, context)
        except FAILURES:
            belief = None
    status = "ok" if time <= track.ok_until and not carried.doubts else status_of(track, time)
    return describe(track.filter, track.filter.estimator, time + ahead, belief, context, status, carried.resets)


def describe(
    owner: RunningFilter, estimator: Estimator, time: int, belief: Belief, context: Context, status: str, resets: int
) -> Estimate:
    if belief is None:
        unknown = [math.nan] * len(owner.model.published)
        size = len(owner.shown_states)
        matrix = [[math.nan] * size] * size if owner.config.publish.covariance else None
        return Estimate(time, "starting", resets, unknown, unknown, matrix)
    values, stds = estimator.report(belief, context)
    for place, ceiling in owner.model.std_ceilings:
        if stds[place] > ceiling:
            stds = [*stds[:place], ceiling, *stds[place + 1 :]]
    if not sum(stds) < UNKNOWN_STD:
        if any(std > UNKNOWN_STD for std in stds[: len(owner.shown_states)]):
            status = "starting"
        values = [math.nan if std > UNKNOWN_STD else value for value, std in zip(values, stds, strict=True)]
        stds = [math.nan if std > UNKNOWN_STD else std for std in stds]
    matrix = _covariance(owner, estimator.moments(belief)[1], stds) if owner.publishes_covariance else None
    return tuple.__new__(Estimate, (time, status, resets, values, stds, matrix))  # a third of the cost of Estimate(...)


def _covariance(owner: RunningFilter, factor: Factor, stds: Vector) -> list[list[float]]:
    rows = [factor[state] for state in owner.shown_states]
    return covariance([[math.nan] * len(row) if math.isnan(std) else row for row, std in zip(rows, stds, strict=False)])


def _predicted(track: Track, time: int) -> Belief:
    then, belief, carried = track.head[:3]
    owner = track.filter
    if not owner.model.continuous or time - then < SECOND:
        return owner.stepping.predict(belief, carried, then, time)
    # While coasting, go on from the last such prediction; else each would integrate the whole gap again.
    if track.coast and track.coast[0] is track.head and track.coast[1] <= time:
        _, then, belief = track.coast
    belief = owner.stepping.predict(belief, carried, then, time)
    track.coast = track.head, time, belief
    return belief


def doubts_of(track: Track, channel: Channel) -> list[Doubt]:
    """The standing refusals of a sensor's measurements."""
    doubts = track.head[2].doubts
    found = [doubts[gated.index] for gated in channel.route.measurements if gated.index in doubts]
    return [doubt for doubt in found if doubt.score >= _REFUSED_SCORE]


def stale_at(track: Track, channel: Channel) -> int:
    if channel.used:
        return channel.stale_at()
    # A sensor that has yet to be heard gets as long as the others may be silent.
    others = [other.stale_at() - other.last for other in track.channels.values() if other.used]
    return track.began + (channel.route.timeout or max(others, default=silence_limit(None, 0, 0)))


def status_of(track: Track, time: int) -> str:
    usable, troubled, until = False, False, NEVER
    for channel in track.channels.values():
        if not channel.route.measurements and not channel.route.feeds:
            continue
        deadline, doubts = stale_at(track, channel), doubts_of(track, channel)
        until = min(until, deadline)
        troubled |= time > deadline or bool(doubts)
        usable |= bool(channel.used) and time <= deadline and all(doubt.latest <= channel.last for doubt in doubts)
    if not usable:
        return "coasting"
    if troubled:
        return "degraded"
    track.ok_until = min(until, time + SECOND)
    return "ok"
