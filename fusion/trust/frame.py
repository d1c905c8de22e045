"""The measurements of one frame, gated and fused in turn."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from fusion.estimators.base import FAILURES, Belief, Estimator, Fields, Vector, diagonal
from fusion.models.emit import Refused
from fusion.models.measurement import Present
from fusion.trust import consensus
from fusion.trust.consensus import Vote
from fusion.trust.routes import Gated, Route
from fusion.trust.steps import Carried, Doubt, Outcome, Refusal, Step

_MISSING = Refusal("missing")


class Past(Protocol):
    def witnesses(self, challenger: Route, time: int) -> Iterable[Step]:
        """The newest step of each other sensor that is live."""

    def frames_used(self, route: Route) -> int: ...


class FrameFusion:
    __slots__ = ("belief", "carried", "estimator", "fields", "jolt", "past", "route", "time")

    def __init__(
        self,
        estimator: Estimator,
        route: Route,
        time: int,
        fields: Fields,
        belief: Belief,
        carried: Carried,
        jolt: Vector | None,
        past: Past,
    ) -> None:
        self.estimator, self.route, self.time, self.fields = estimator, route, time, fields
        self.belief, self.carried, self.jolt, self.past = belief, carried, jolt, past

    def fuse(self, gated: Gated) -> Outcome:
        present = gated.present(self.fields)
        if not present:
            return _MISSING
        doubt, before = self.carried.doubts.get(gated.index), self.belief
        outcome = self._attempt(gated, present, before, gated.limit(len(present)))
        if isinstance(outcome, Refusal):
            if outcome.reason != "gate":
                return outcome
            cast = self._votes(gated, before)
            return self._dispute(gated, outcome, cast, consensus.at_fault(cast))
        if doubt:
            cast = self._votes(gated, before) if doubt.bars else []
            if barred := [vote for vote in cast if abs(vote.residual) > doubt.bars.get(vote.name, math.inf)]:
                self.belief = before
                return self._dispute(gated, Refusal("gate", outcome), cast, barred)
            doubts = {index: entry for index, entry in self.carried.doubts.items() if index != gated.index}
            self.carried = self.carried._replace(doubts=doubts)
        return outcome

    def _attempt(self, gated: Gated, present: Present, belief: Belief, limit: float) -> Outcome:
        try:
            belief, innovations = self.estimator.update(belief, gated.index, present, self.carried.context, self.fields)
        except FAILURES as failure:
            return Refusal(failure.args[0] if isinstance(failure, Refused) else "singular")
        if not innovations[0] <= limit:
            return Refusal("gate", innovations) if math.isfinite(innovations[0]) else Refusal("singular")
        self.belief = belief
        return innovations

    def _votes(self, gated: Gated, belief: Belief) -> list[Vote]:
        return consensus.votes(self.estimator, gated, belief, self.carried.context, self.fields)

    def _dispute(self, gated: Gated, refusal: Refusal, cast: list[Vote], faults: list[Vote]) -> Outcome:
        doubt = self._doubt(gated, {fault.name: fault.residual for fault in faults})
        sound = [vote for vote in cast if vote not in faults]
        outcome: Outcome = refusal
        if doubt.score >= gated.patience:
            others = [*sound, *self._other_votes(gated, doubt.since)]
            for added in self._explanations(gated, faults, others, doubt):
                outvoted = consensus.trial(added, faults, others)
                if outvoted is not None and not isinstance(outcome := self._widened(gated, added), Refusal):
                    self._reset(added, outvoted)
                    return outcome
            doubt = doubt._replace(bars=_bars(faults) | dict(doubt.bars))
            if remaining := tuple(vote.entry for vote in sound):
                outcome = self._attempt(gated, remaining, self.belief, gated.limit(len(remaining)))
        self.carried = self.carried._replace(doubts={**self.carried.doubts, gated.index: doubt})
        return refusal if isinstance(outcome, Refusal) else outcome

    def _explanations(self, gated: Gated, faults: list[Vote], others: list[Vote], doubt: Doubt) -> Iterator[Vector]:
        """Ways in which the estimate could be wrong, the mildest first."""
        now = self.estimator, self.belief, self.carried.context
        added = consensus.widening(*now, faults, (self.time - doubt.since) / 1e9, doubt.first)
        yield added
        # An offset that was learnt from a sensor's first few readings may have swallowed a wild one.
        if 0 < self.past.frames_used(self.route) <= gated.patience:
            yield consensus.freeing_offsets(*now, added, faults)
            yield consensus.freeing_offsets(*now, added, [*faults, *others])

    def _widened(self, gated: Gated, added: Vector) -> Outcome:
        """Fuses the frame into the widened belief: whole, or if its fields contradict each other, less one."""
        widened, present = (
            self.estimator.widen(self.belief, diagonal([v**0.5 for v in added])),
            gated.present(self.fields),
        )
        for left_out in (None, *(present if len(present) > 1 else ())):
            entries = tuple(entry for entry in present if entry != left_out)
            outcome = self._attempt(gated, entries, widened, gated.limit(len(entries)))
            if not isinstance(outcome, Refusal):
                return outcome
        return self._attempt(gated, present, widened, math.inf)

    def _reset(self, added: Vector, outvoted: Sequence[Vote]) -> None:
        doubts = {}
        for loser in {vote.gated.index: vote.gated for vote in outvoted}.values():
            own = [vote for vote in outvoted if vote.gated is loser]
            residuals = {vote.name: vote.residual for vote in own}
            doubts[loser.index] = Doubt(loser.patience, self.time, self.time, residuals, _bars(own))
        self.carried = self.carried._replace(doubts=doubts, resets=self.carried.resets + 1)
        if self.jolt is not None:
            self.jolt = [a + b for a, b in zip(self.jolt or [0.0] * len(added), added, strict=True)]

    def _doubt(self, gated: Gated, residuals: dict[str, float]) -> Doubt:
        earlier = self.carried.doubts.get(gated.index)
        if earlier is None:
            return Doubt(1.0, self.time, self.time, residuals, first=residuals)
        pairs = [
            (residual, earlier.residuals.get(name, 0.0), gated.periods[name]) for name, residual in residuals.items()
        ]
        # A step errs the same way each time and a burst of noise does not, so the burst needs longer to be believed.
        # Half a turn is the same way whatever its sign.
        same_way = any(now * then > 0 or abs(now - then) > 0.9 * period > 0 for now, then, period in pairs)
        first = {} if all(abs(now) < 0.7 * abs(then) for now, then, _ in pairs) else earlier.first
        score = earlier.score + (1.0 if same_way else 0.25)
        return earlier._replace(score=score, latest=self.time, residuals=residuals, first=first)

    def _other_votes(self, challenger: Gated, since: int) -> Iterator[Vote]:
        now = Step(self.time, self.belief, self.carried, self.route, self.fields, (), ())
        for step in (now, *self.past.witnesses(self.route, self.time)):
            for gated in step.route.measurements if step.route else ():
                if gated is not challenger:
                    cast = consensus.votes(self.estimator, gated, step.belief, step.carried.context, step.fields)
                    yield from (vote._replace(is_recent=step.time >= since) for vote in cast)


def _bars(faults: Iterable[Vote]) -> dict[str, float]:
    return {vote.name: abs(vote.residual) / 2 for vote in faults}
