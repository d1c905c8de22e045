"""One running instance of a filter: its newest step, and enough history to fuse a late frame at its own time."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import TYPE_CHECKING

from fusion.config.limits import MAX_HISTORY
from fusion.estimators.base import FAILURES, Belief, Fields
from fusion.sensing.silence import NEVER
from fusion.trust.gate import OPEN
from fusion.trust.routes import NIS_WEIGHT, Channel, Route
from fusion.trust.steps import Carried, RawStep, Refusal, Step

if TYPE_CHECKING:
    from fusion.timeline.filters import RunningFilter

Settled = Callable[["Track", Step], None]
"""Is given each step once no late frame can change it, in the order of time."""

_TIME, _ROUTE = itemgetter(0), itemgetter(3)
_NOT_USUAL = (KeyError, *FAILURES)
_TRIM_SLACK = 8


class Track:
    def __init__(self, owner: "RunningFilter", key: str | None) -> None:
        self.filter = owner
        self.key = key
        self.channels = {name: Channel(route) for name, route in owner.routes.items()}
        self.head: RawStep = owner.stepping.unstarted
        self.history: list[RawStep] = [self.head]
        """In the order of time. The first step is settled, and the last is the head."""
        self.seen = -NEVER  # when its key was last heard from
        self.began = NEVER  # the time of its first step
        self.ok_until = -NEVER  # no sensor can be stale before this, so the status need not be worked out
        self.sequence = 0  # of its published messages
        self.coast: tuple[RawStep, int, Belief] | None = None
        self._usual_until = -NEVER
        self._trim_at = _TRIM_SLACK
        self._settled_newest: dict[Route | None, RawStep] = {}

    def feed(self, channel: Channel, time: int, fields: Fields) -> str | None:
        """Fuse a frame. Returns the reason if nothing of it was used."""
        then, belief, carried, _, _, _, _ = self.head
        route = channel.route
        step: RawStep
        dt = (time - then) / 1e9
        # The usual frame is whole, in order and within the gate. It takes one compiled call, with the result that
        # `advance` would give; any other frame changes nothing here and goes on to `advance`.
        if 0.0 < dt <= route.max_step and time <= self._usual_until and channel.used:
            try:
                belief, nis, outcomes = route.stepper(belief, dt, carried[0], fields, route.limits)
            except _NOT_USUAL:
                pass
            else:
                self.head = step = (time, belief, carried, route, fields, outcomes, ())
                history = self.history
                history.append(step)
                channel.used += 1
                channel.last = time
                channel.nis += (nis - channel.nis) * NIS_WEIGHT
                if len(history) > self._trim_at:
                    self._trim()
                return None
        if time < then:
            return self._rewind(channel, time, fields)
        step = self.filter.stepping.advance(self.head, route, time, fields, self)
        self._append(step)
        return self._count(channel, step, sampled=any(feed.is_given(fields) for _, feed in route.feeds))

    def _append(self, step: RawStep) -> None:
        self._move_head(step)
        self.history.append(step)
        if step[0] < self.began:
            self.began = step[0]
        if len(self.history) > self._trim_at:
            self._trim()

    def _move_head(self, step: RawStep) -> None:
        self.head = step
        carried = step[2]
        self._usual_until = -NEVER if step[1] is None or carried.doubts or carried.unconfirmed else carried.expiry

    def _count(self, channel: Channel, step: RawStep, sampled: bool) -> str | None:
        time, outcomes, route = step[0], step[5], channel.route
        used = sampled or not (route.measurements or route.feeds)  # a sensor may serve the start alone
        reason, fused_without_gate = "missing", False
        for gated, outcome in zip(route.measurements, outcomes, strict=True):
            innovations = outcome.innovations if isinstance(outcome, Refusal) else outcome
            if innovations:
                count = len(innovations) // 2
                channel.nis += (min(innovations[0], gated.limit(count)) / count - channel.nis) * NIS_WEIGHT
            if isinstance(outcome, Refusal):
                channel.gated += outcome.reason == "gate"
                reason = (
                    outcome.reason if outcome.reason != "missing" and reason in ("missing", "condition") else reason
                )
            elif gated.sigmas == OPEN:
                fused_without_gate = True
            else:
                used = True
        # A measurement that takes every frame, such as a constraint, does not hide the gate's refusal of another.
        if not used and (reason == "gate" or not fused_without_gate):
            return reason
        channel.used += 1
        channel.first, channel.last = min(channel.first, time), max(channel.last, time)
        self.ok_until = -NEVER if channel.used <= 2 else self.ok_until
        return None

    def _rewind(self, channel: Channel, time: int, fields: Fields) -> str | None:
        history = self.history
        position = bisect_right(history, time, key=_TIME)
        if position == 0 or time < self.head[0] - self.filter.max_delay:
            return "late"
        later = history[position:]
        del history[position:]
        self._move_head(history[-1])
        newest = channel.last
        reason = self.feed(channel, time, fields)
        channel.last = max(channel.last, newest)
        for then, _, _, route, earlier_fields, _, _ in later:
            assert route  # a change from outside settles the history
            self.feed(route.uncounted, then, earlier_fields)
        return reason

    def frames_used(self, route: Route) -> int:
        return self.channels[route.sensor].used

    def witnesses(self, challenger: Route, time: int) -> Iterator[Step]:
        waiting = {
            channel.route: channel.stale_at() - channel.last
            for channel in self.channels.values()
            if channel.route is not challenger and channel.route.measurements
        }
        for steps in (reversed(self.history), self._settled_newest.values()):
            for step in steps:
                if not waiting:
                    return
                route = step[3]
                if route in waiting and time - step[0] <= waiting.pop(route) and step[1] is not None:
                    yield Step._make(step)

    def _trim(self) -> None:
        """Done in batches, so that a frame pays little for it."""
        history = self.history
        needed_from = bisect_right(history, self.head[0] - self.filter.kept_time, key=_TIME) - 1
        self._settle(max(needed_from, len(history) - MAX_HISTORY))
        self._trim_at = len(history) + len(history) // 4 + _TRIM_SLACK

    def _settle(self, base: int) -> None:
        if base <= 0:
            return
        settled = self.history[1 : base + 1]
        del self.history[:base]
        if len(self.channels) > 1:
            self._settled_newest.update(zip(map(_ROUTE, settled), settled, strict=True))
        if listener := self.filter.on_settled:
            for step in settled:
                listener(self, Step._make(step))

    def settle(self) -> None:
        """Make the whole history final, as at the end of a recording."""
        self._settle(len(self.history) - 1)

    def replace(self, time: int, belief: Belief, carried: Carried) -> None:
        """Go on from a belief given from outside; with None, from the prior. Earlier frames are then late."""
        self._append((time, belief, carried, None, {}, (), None))
        self.settle()
        self._settled_newest.clear()
