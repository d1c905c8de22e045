"""One estimate, the leader or a rival, on its way through a frame."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from fusion.estimators.base import FAILURES, Belief, Fields, Innovations
from fusion.models.context import Context
from fusion.models.emit import Refused
from fusion.models.measurement import Present
from fusion.trust import inputs, noise
from fusion.trust.copies import Novelty, repeats_after
from fusion.trust.lesson import Lesson
from fusion.trust.misfit import Misfit, Motion, misfits
from fusion.trust.offsets import live_offsets
from fusion.trust.routes import Gated, Route
from fusion.trust.rules import Rules
from fusion.trust.steps import Claim, Habit, Jolt, Outcome, Refusal, Rival, Step, Streak
from fusion.trust.watch import Record, is_dead_zone, leaning, watched

_STARTING = Refusal("starting")
_EARLY = 50  # readings
_SCATTERED_AFTER = 2  # changes of side in one streak
T = TypeVar("T")


class Reading(NamedTuple):
    """One measurement's share of a frame."""

    gated: Gated
    present: Present
    values: tuple[float | None, ...]
    novelty: Novelty


class Attempt(NamedTuple):
    belief: Belief
    outcome: Outcome
    present: Present

    @property
    def reason(self) -> str | None:
        return self.outcome.reason if isinstance(self.outcome, Refusal) else None


def _with(table: Mapping[int, T], key: int, value: T | None) -> Mapping[int, T]:
    return {k: v for k, v in table.items() if k != key} if value is None else {**table, key: value}


class Hypothesis:
    """It is made from the step before, predicted to the frame, and ends as a step again."""

    __slots__ = ("belief", "carried", "fields", "jolt", "outcomes", "parent", "records", "route", "rules", "time")

    def __init__(self, rules: Rules, previous: Step, parent: int, route: Route, time: int, fields: Fields) -> None:
        self.rules, self.parent, self.route, self.time, self.fields = rules, parent, route, time, fields
        self.records = previous.records
        self.outcomes: tuple[Outcome, ...] = ()
        self.jolt: Jolt | None = None
        before, after = inputs.sample(rules.plain.functions, previous.carried, route, time, fields)
        carried = inputs.expired(rules.model, after, time)
        if previous.belief is None:
            self.belief, self.carried = rules.start(carried, rules.first_fields(carried, route, fields))
        else:
            self.belief, self.jolt, failure = rules.predict(previous.belief, before, previous.time, time)
            changed = failure != carried.failure and time > previous.time
            self.carried = carried._replace(failure=failure) if changed else carried
        if self.belief is None:
            self.outcomes = (_STARTING,) * len(route.measurements)
        elif route.sensor in rules.model.remembering:
            self.belief = rules.plain.remember(self.belief, route.sensor, self.carried.context, fields)

    def step(self, rivals: tuple[Rival, ...] = ()) -> Step:
        if self.rules.possible.one_way and self.belief is not None:
            self.carried = self.carried._replace(totals=self.rules.possible.totals(self.belief, self.carried.totals))
        frame = self.route, self.fields, self.outcomes
        return Step(self.time, self.belief, self.carried, self.records, *frame, self.jolt, rivals, self.parent)

    def record(self, index: int) -> Record:
        return Record._make(self.records[index])

    def others(self, gated: Gated) -> list[Gated]:
        """The other judged measurements that are live."""
        live = self.rules.live(self.records, self.time)
        return [other for other in self.rules.measurements if other is not gated and live[other.index]]

    def fork(self) -> "Hypothesis":
        return copy(self)

    def restarted(self) -> "Hypothesis | None":
        """From the prior, as if this frame were the first. `start` is computed again unless it outlived a reset."""
        fork, carried = self.fork(), noise.forgotten(self.rules.plain, self.carried)
        carried = carried._replace(has_constants=not carried.first_fields, anchors={}, totals={}, streaks={})
        fork.belief, carried = self.rules.start(carried, self.rules.first_fields(carried, self.route, self.fields))
        fork.carried, fork.jolt = carried, None
        fork.records = tuple(map(noise.unwatched, self.records))
        return None if fork.belief is None else fork

    def attempt(self, gated: Gated, present: Present, limit: float | None = None) -> Attempt:
        estimator, context = self.rules.estimator(self.carried), self.carried.context
        try:
            belief, innovations = estimator.update(self.belief, gated.index, present, context, self.fields)
        except FAILURES as failure:
            return Attempt(None, Refusal(failure.args[0] if isinstance(failure, Refused) else "singular"), present)
        if innovations[0] <= (limit or gated.limit(len(present))):
            return Attempt(belief, innovations, present)
        refusal = Refusal("gate", innovations) if math.isfinite(innovations[0]) else Refusal("singular")
        return Attempt(None, refusal, present)

    def attempt_without(self, reading: Reading, faults: Sequence[Misfit], refusal: Refusal) -> Attempt:
        """The reading's other fields, if there are faults and others, and these pass."""
        bad = {fault.entry for fault in faults}
        rest = tuple(entry for entry in reading.present if entry not in bad) if bad else ()
        attempt = self.attempt(reading.gated, rest) if rest else None
        return Attempt(None, refusal, reading.present) if attempt is None or attempt.reason else attempt

    def is_stopped(self, misfit: Misfit) -> bool:
        """Whether the field asks for a state to go beyond the bound at which it stands."""
        possible = self.rules.possible
        if not possible.bounds:
            return False
        mean = self.rules.plain.mean(self.belief)
        return any(possible.stops(i, mean[i], misfit.h[i] * misfit.residual) for i in possible.bounds)

    def misfits(self, reading: Reading) -> list[Misfit]:
        estimator, context = self.rules.estimator(self.carried), self.carried.context
        return misfits(estimator, reading.gated.index, reading.present, self.belief, context, self.fields)

    def motion(self, gated: Gated) -> Motion:
        """Over the time since the measurement's last reading."""
        record = self.record(gated.index)
        seconds = (self.time - record.last if record.readings else 0) or record.gap or 10**9
        return Motion(self.rules.estimator(self.carried), self.belief, self.carried.context, seconds / 1e9)

    def shake(self, jolt: Jolt) -> bool:
        """Returns whether the belief could be widened so."""
        try:
            self.belief = self.rules.plain.widen(self.belief, jolt) if jolt else self.belief
        except FAILURES:
            return False
        self.jolt = None if self.jolt is None else [*self.jolt, *jolt]
        return bool(jolt)

    def surge(self, reading: Reading, faults: Sequence[Misfit], again: bool) -> bool:
        """Follow a change that goes on; and if that is needed `again`, expect more of it."""
        motion = self.motion(reading.gated)
        measured = {i for other in self.others(reading.gated) for i in other.seen} - reading.gated.seen
        if not self.shake(motion.surge_jolt(faults, measured)):
            return False
        if again:
            lesson = self._lesson(reading)
            lesson.surged(faults, motion, suspect=self.carried.habits.get(reading.gated.index, Habit()).burst > 0)
            self.carried = lesson.carried(in_doubt=True)
        return True

    def take(self, attempt: Attempt) -> None:
        """The outcome of a measurement that says nothing on whom to believe."""
        self.outcomes += (attempt.outcome,)
        if attempt.belief is not None:
            self.belief = attempt.belief

    def conclude(
        self,
        reading: Reading,
        attempt: Attempt,
        faults: Sequence[Misfit] = (),
        reason: str = "gate",
        stray: bool = False,
        founding: bool = False,
    ) -> None:
        """Take a judged reading, less the fields at fault, and learn from it. No rival explains a `stray` one."""
        gated, outcome, carried = reading.gated, attempt.outcome, self.carried
        old = self.record(gated.index)
        is_copy = reading.novelty is Novelty.COPY
        record = Record(
            old.first if old.readings else self.time,
            self.time,
            old.readings + (not is_copy),
            old.size,
            old.biases,
            reading.values,
        )
        innovations = None if isinstance(outcome, Refusal) or is_copy else outcome
        if innovations:
            size, biases = watched(old.size, old.biases, attempt.present, innovations)
            record = record._replace(size=size, biases=biases)
        elif faults and gated.index not in carried.streaks and not is_copy and self._is_shared(gated):
            record = record._replace(biases=leaning(old.biases, {f.entry: f.residual for f in faults}, gated.sigmas))
        self.records = (*self.records[: gated.index], record, *self.records[gated.index + 1 :])
        if faults or gated.index in carried.streaks:
            streak = self._streak(reading, faults, reason, stray) if faults else None
            carried = carried._replace(streaks=_with(carried.streaks, gated.index, streak))
        earlier = carried.repeats.get(gated.index)
        if reading.novelty is Novelty.SAME or earlier:
            repeats = repeats_after(earlier, reading.novelty, old, record, stepped=bool(faults) or founding)
            carried = carried._replace(repeats=_with(carried.repeats, gated.index, repeats))
        self.carried = carried
        if not is_copy and reason == "gate":
            leaves_rest = earlier and earlier.repeated and reading.novelty is Novelty.NEW and (faults or founding)
            self._learn(reading, attempt.present, innovations, stray, old.values if leaves_rest else ())
        self.take(attempt)
        if self.carried.learning and carried.from_prior and record.readings <= _EARLY:
            self._reconsider(gated, carried.context)
        if self.rules.possible.limits and attempt.belief is not None:
            anchors = self.rules.possible.anchored(gated, self.belief, self.carried.anchors, self.time)
            self.carried = self.carried._replace(anchors=anchors)

    def _is_shared(self, gated: Gated) -> bool:
        return any(other.seen & gated.seen for other in self.others(gated))

    def _reconsider(self, gated: Gated, before: Context) -> None:
        """A young estimate rests on readings that were trusted as stated, so it is as much noisier as they prove."""
        for entry, slot in enumerate(self.rules.model.layout.noise_slots[gated.index]):
            if (growth := self.carried.context[slot] / before[slot]) > 1:
                factor, lead = self.rules.plain.moments(self.belief)[1], self.carried.learning[gated.index, entry].lead
                std = math.hypot(*factor[lead]) * math.sqrt(growth - 1)
                self.shake([[std * (i == lead) for i in range(len(factor))]])

    def _streak(self, reading: Reading, faults: Sequence[Misfit], reason: str, stray: bool) -> Streak:
        residuals = {fault.entry: fault.residual for fault in faults}
        streak = self.carried.streaks.get(reading.gated.index)
        if streak is None:
            return Streak(self.time, 1, reason, residuals)
        flipped = stray and all(
            residual * streak.residuals.get(entry, 0.0) < 0 for entry, residual in residuals.items()
        )
        readings = streak.readings + (reading.novelty is not Novelty.COPY)
        return Streak(streak.since, readings, reason, residuals, streak.flips + flipped)

    def _lesson(self, reading: Reading, rested_at: Sequence[float | None] = ()) -> Lesson:
        index = reading.gated.index
        lesson = Lesson(self.rules, index, self.belief, self.carried, self.record(index))
        if rested_at:
            values = zip(reading.gated.raw_names, rested_at, strict=True)
            lesson.rested(reading.present, self.fields, {name: value for name, value in values if value is not None})
        lesson.read(reading.present, self.fields)
        return lesson

    def _learn(
        self,
        reading: Reading,
        fused: Present,
        innovations: Innovations | None,
        stray: bool,
        rested_at: Sequence[float | None],
    ) -> None:
        carried, record = self.carried, self.record(reading.gated.index)
        streak = carried.streaks.get(reading.gated.index)
        if not (carried.learning or streak or rested_at or not is_dead_zone(record.size, record.biases)):
            return
        lesson = self._lesson(reading, rested_at)
        if innovations:
            lesson.fused(fused, innovations, live_offsets(self.rules, carried, self.records, self.time))
        if stray and streak and streak.flips >= _SCATTERED_AFTER:
            lesson.scattered(list(streak.residuals))
        self.carried = lesson.carried(in_doubt=bool(carried.streaks))


@dataclass
class Challenger:
    """A rival on its way through a frame."""

    estimate: Hypothesis
    claim: Claim
