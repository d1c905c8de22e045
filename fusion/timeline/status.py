"""A track's status, and which of its sensors are stale or refused."""

from drivers.reading import SECOND
from fusion.models.checks import failing
from fusion.sensing.silence import NEVER, silence_limit
from fusion.timeline.channel import Channel
from fusion.timeline.track import Track
from fusion.trust import doubt
from fusion.trust.offsets import disagreements
from fusion.trust.routes import Gated
from fusion.trust.steps import Step, Streak
from fusion.trust.watch import Record

_BRIEF = 3 * SECOND


def refusals(step: Step, measurements: list[Gated], now: int) -> list[tuple[Gated, Streak]]:
    """Those that are more than a spike: from the second reading, or where the doubt lasts more than a moment."""
    return [
        (gated, streak)
        for gated in measurements
        if (streak := step.carried.streaks.get(gated.index))
        and (streak.readings > 1 or max(now - streak.since, Record._make(step.records[gated.index]).gap) > _BRIEF)
    ]


def stale_at(track: Track, channel: Channel) -> int:
    if channel.used:
        return channel.stale_at()
    # A sensor that has yet to be heard gets as long as the others may be silent.
    others = [other.silence_limit() for other in track.channels.values() if other.used]
    return max(track.began, channel.heard) + (channel.route.timeout or max(others, default=silence_limit(None, 0, 0)))


def failing_checks(track: Track) -> list[str]:
    head, estimator = track.head, track.filter.estimator
    if head.belief is None or not track.filter.config.checks:
        return []
    return failing(estimator.functions, estimator.mean(head.belief), head.carried.context)


def status_of(track: Track, time: int) -> str:
    status = "ok" if time <= track.ok_until and track.is_calm else status_by_sensors(track, time)
    return "degraded" if status == "ok" and track.filter.has_checks and failing_checks(track) else status


def status_by_sensors(track: Track, time: int) -> str:
    """The status, unless one of the model's checks fails."""
    usable, troubled, until = False, False, NEVER
    for channel in track.channels.values():
        if channel.route.informs:
            deadline = stale_at(track, channel)
            until = min(until, deadline)
            troubled |= time > deadline
            usable |= time <= deadline and bool(channel.used or channel.heard > -NEVER)
    if not usable:
        return "coasting"
    if troubled or (not track.is_calm and _is_in_doubt(track, time)):
        return "degraded"
    track.ok_until = min(until, time + SECOND)
    return "ok"


def _is_in_doubt(track: Track, now: int) -> bool:
    step, rules = track.head, track.filter.stepping.rules
    return bool(
        step.carried.failure
        or refusals(step, rules.measurements, now)
        or any(
            claim.odds is None and now - claim.since > _BRIEF
            for (_, claim), _ in doubt.plausible_rivals(rules, step, now)
        )
        or disagreements(rules, step, now)
    )
