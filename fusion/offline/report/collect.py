"""What the page shows, gathered from each settled step in bounded memory."""

import math
from itertools import permutations

from drivers.reading import SECOND
from fusion.estimators.base import FAILURES, Vector
from fusion.models.emit import Program
from fusion.models.measurement import Present, linearise
from fusion.models.trace import Trace
from fusion.offline.replay import Replay
from fusion.offline.report.series import FieldSeries, Fixes, StateSeries
from fusion.timeline.estimates import Estimate, estimate_of
from fusion.timeline.track import Track
from fusion.trust.misfit import Misfit, misfits
from fusion.trust.routes import Gated, Route
from fusion.trust.steps import Outcome, Refusal, Step

MAX_KEYS_SHOWN = 6
_BATCH = 4096
_NOT_READINGS = ("missing", "condition", "starting", "repeat")


def _reading_program(trace: Trace, index: int, present: Present) -> Program:
    """(x, context, fields) → for each field: its value, its residual at x, and the variance of its noise"""
    found = linearise(trace, index, present, trace.x)
    rows = [[found.predicted[i] + residual, residual, found.R[i][i]] for i, residual in enumerate(found.residual)]
    return trace.program([trace.x, trace.context, trace.fields], rows)


class TrackRecord:
    """One filter, or one key of a fleet. Times are seconds from `origin`."""

    def __init__(self, track: Track, origin: int) -> None:
        self.filter, self.key, self._origin = track.filter, track.key, origin
        config = self.filter.config
        self.fields = [
            [FieldSeries(config, index, name) for name in measurement.observe]
            for index, measurement in enumerate(config.measurements)
        ]
        self.states = StateSeries(config.units(), {series.state for entry in self.fields for series in entry})
        self.fixes = [
            Fixes(across, up)
            for measurement in self.fields
            for across, up in permutations(measurement, 2)
            if (across.state, up.state) == self.states.axes
        ]
        self.steps = 0
        self._previous: Step | None = None
        self._mean = self.filter.estimator.mean

    def add_estimate(self, time: int, values: Vector, stds: Vector) -> None:
        self.states.pending += ((time - self._origin) / SECOND, *values, *stds)

    def add_step(self, step: Step, route: Route) -> None:
        time, previous = (step.time - self._origin) / SECOND, self._previous
        if previous and step.carried.resets > previous.carried.resets:
            self.states.pending_resets.append(time)
        for gated, outcome in zip(route.measurements, step.outcomes, strict=True):
            if not (isinstance(outcome, Refusal) and outcome.reason in _NOT_READINGS):
                self._add_readings(time, step, gated, outcome)
        self._previous = step
        self.steps += 1
        if not self.steps % _BATCH:
            self.flush()

    def flush(self) -> None:
        self.states.flush()
        for fixes in self.fixes:
            fixes.gather()
        for measurement in self.fields:
            for series in measurement:
                series.flush()

    def _add_readings(self, time: float, step: Step, gated: Gated, outcome: Outcome) -> None:
        present, series = gated.present(step.fields), self.fields[gated.index]
        try:
            read = self.filter.estimator.functions.get(_reading_program, gated.index, present)
            readings = read(self._mean(step.belief), step.carried.context, step.fields)
        except FAILURES:
            for entry in present:
                raw = step.fields.get(gated.names[entry], math.nan) if series[entry].is_raw else math.nan
                series[entry].pending += (time, raw, *[math.nan] * 4, isinstance(outcome, Refusal))
            return
        if not isinstance(outcome, Refusal) and len(outcome) > 2 * len(present) and not series[0].correlated:
            for i, entry in enumerate(present):
                series[entry].pending += (time, *readings[i], outcome[2 * i + 1], outcome[2 * i + 2], False)
            return
        # Here the filter's own innovations mix the fields, or leave some out, so each is taken from the prediction.
        found = {each.entry: (each.residual, each.variance) for each in self._misfits(step, gated)}
        streak = step.carried.streaks.get(gated.index)
        for entry, reading in zip(present, readings, strict=True):
            refused = isinstance(outcome, Refusal) or bool(streak and entry in streak.residuals)
            series[entry].pending += (time, *reading, *found.get(entry, (math.nan, math.nan)), refused)

    def _misfits(self, step: Step, gated: Gated) -> list[Misfit]:
        previous, estimator = self._previous, self.filter.estimator
        if previous is None or previous.belief is None or step.jolt is None:
            return []
        belief = previous.belief
        try:
            for dt, context in self.filter.stepping.legs_between(previous, step):
                belief = estimator.predict(belief, dt, context)
        except FAILURES:
            return []
        return misfits(estimator, gated.index, gated.present(step.fields), belief, step.carried.context, step.fields)


class Collector:
    """Either `listen` before the replay runs, or `take_smoothed` after it."""

    def __init__(self, replay: Replay) -> None:
        self.replay = replay
        self.smoothed = False
        self.origin: int | None = None
        self._records: dict[str, dict[str | None, TrackRecord]] = {name: {} for name in replay.engine.filters}
        self.left_out: set[str] = set()
        """The fleets that had more keys than are shown."""

    def listen(self) -> None:
        for running in self.replay.engine.filters.values():
            running.on_settled = self._on_settled

    def take_smoothed(self, steps: dict[Track, list[Step]], estimates: dict[Track, list[Estimate]]) -> None:
        self.smoothed = True
        for track, found in estimates.items():
            for step, estimate in zip((step for step in steps[track] if step.route), found, strict=True):
                if step.route and (record := self._record(track, step.time)):
                    record.add_estimate(step.time, estimate.values, estimate.stds)
                    record.add_step(step, step.route)

    def records(self) -> list[TrackRecord]:
        found = [record for keys in self._records.values() for record in keys.values()]
        for record in found:
            record.flush()
        return found

    def _on_settled(self, track: Track, step: Step) -> None:
        if step.route and step.belief is not None and (record := self._record(track, step.time)):
            published = estimate_of(track.filter, step)
            record.add_estimate(step.time, published.values, published.stds)
            record.add_step(step, step.route)

    def _record(self, track: Track, time: int) -> TrackRecord | None:
        keys = self._records[track.filter.name]
        if track.key not in keys:
            if len(keys) >= MAX_KEYS_SHOWN:
                self.left_out.add(track.filter.name)
                return None
            if self.origin is None:
                self.origin = min(time, *(source.first_time for source in self.replay.engine.sources.values()))
            keys[track.key] = TrackRecord(track, self.origin)
        return keys[track.key]
