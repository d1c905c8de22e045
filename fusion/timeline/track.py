"""One running instance of a filter: its newest step, and enough history to fuse a late frame at its own time."""

from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter

from fusion.config.limits import MAX_HISTORY
from fusion.estimators.base import Belief, Fields
from fusion.sensing.silence import NEVER
from fusion.timeline.channel import Channel, Partial
from fusion.timeline.setup import FilterSetup
from fusion.trust.routes import Route
from fusion.trust.steps import Carried, Step
from fusion.trust.usual import NOT_USUAL

_TIME = attrgetter("time")
_TRIM_SLACK = 8


class Track:
    def __init__(self, owner: FilterSetup, key: str | None) -> None:
        self.filter = owner
        self.key = key
        self.channels = {name: owner.channel(route) for name, route in owner.routes.items()}
        self.head = owner.stepping.unstarted
        self.history = [self.head]
        """In the order of time. The first step is settled, and the last is the head."""
        self.seen = -NEVER  # when its key was last heard from
        self.began = NEVER  # the time of its first step
        self.ok_until = -NEVER  # no sensor can be stale before this, so the status need not be worked out
        self.is_calm = True  # whether the head has no doubt beyond its covariance
        self.sequence = 0  # of its published messages
        self.coast: tuple[Step, int, Belief] | None = None
        self._may_be_usual = False
        self._trim_at = _TRIM_SLACK

    def feed(self, channel: Channel, time: int, fields: Fields) -> str | None:
        """Fuse a frame. Returns the reason if nothing of it was used."""
        usual = channel.usual
        if not (usual and self._may_be_usual):
            return self._feed_generally(channel, time, fields)
        try:
            try:
                step, nis, repeats = usual.whole(self.head, time, fields, channel.route, channel.nis)
            except NOT_USUAL as failure:
                step, nis, repeats = usual.instead(failure, self.head, time, fields, channel.nis)
            if repeats:
                step = usual.with_repeats(self.head, step)
        except NOT_USUAL:
            pass
        else:
            self.head = step
            self.history.append(step)
            if channel.used < 2:
                channel.first, self.ok_until = min(channel.first, time), -NEVER
            channel.used += 1
            channel.last = time
            channel.nis = nis
            if len(self.history) > self._trim_at:
                self._trim()
            return None
        return self._feed_generally(channel, time, fields)

    def _feed_generally(self, channel: Channel, time: int, fields: Fields) -> str | None:
        head = self.head
        if time < head.time:
            return self._rewind(channel, time, fields)
        step = self.filter.stepping.advance(head, channel.route, time, fields)
        self._append(step)
        reason = channel.count(step)
        if channel.used <= 2:
            self.ok_until = -NEVER
        if not self.is_calm and self.filter.on_trouble:
            self.filter.on_trouble(self)
        return reason

    def feed_again(self, frames: Iterable[tuple[Route, int, Fields]]) -> None:
        """Frames that have been counted before."""
        uncounted: dict[Route, Channel] = {}
        for route, time, fields in frames:
            if route not in uncounted:
                uncounted[route] = self.filter.channel(route, Partial())
                uncounted[route].used = 3
            self.feed(uncounted[route], time, fields)

    def _append(self, step: Step) -> None:
        self._move_head(step)
        self.history.append(step)
        if step.time < self.began:
            self.began = step.time
        if len(self.history) > self._trim_at:
            self._trim()

    def _move_head(self, step: Step) -> None:
        self.head = step
        self.is_calm = calm = step.carried.is_calm and not step.rivals
        self._may_be_usual = calm and step.belief is not None

    def _rewind(self, channel: Channel, time: int, fields: Fields) -> str | None:
        history = self.history
        position = bisect_right(history, time, key=_TIME)
        if position == 0 or time < self.head.time - self.filter.max_delay:
            return "late"
        later = history[position:]
        del history[position:]
        self._move_head(history[-1])
        newest = channel.last
        reason = self.feed(channel, time, fields)
        channel.last = max(channel.last, newest)
        # Each has a route, since a change from outside settles the history.
        self.feed_again([(step.route, step.time, step.fields) for step in later if step.route])
        return reason

    def _trim(self) -> None:
        """Done in batches, so that a frame pays little for it."""
        history = self.history
        needed_from = bisect_right(history, self.head.time - self.filter.kept_time, key=_TIME) - 1
        self._settle(max(needed_from, len(history) - MAX_HISTORY))
        self._trim_at = len(history) + len(history) // 4 + _TRIM_SLACK

    def _settle(self, base: int) -> None:
        if base <= 0:
            return
        listener = self.filter.on_settled
        settled = self.history[1 : base + 1] if listener else ()
        del self.history[:base]
        if listener:
            for step in settled:
                listener(self, step)

    def settle(self) -> None:
        """Make the whole history final, as at the end of a recording."""
        self._settle(len(self.history) - 1)

    def resume(self, step: Step) -> None:
        """Go on from a step given from outside. Earlier frames are then late."""
        self._append(step._replace(route=None, fields={}, outcomes=(), jolt=None, parent=0))
        self.settle()

    def replace(self, time: int, belief: Belief, carried: Carried) -> None:
        """Go on from this belief, and without rivals; with None, from the prior."""
        records = self.filter.stepping.unstarted.records if belief is None else self.head.records
        self.resume(Step(time, belief, carried, records))
