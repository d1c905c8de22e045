"""A recording's innovations, for any values of a filter's params."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from fusion.config.methods import Kalman
from fusion.config.usage import measured_fields, needs
from fusion.estimators.base import Fields, Innovations
from fusion.models import programs
from fusion.models.model import Model
from fusion.timeline.filters import RunningFilter
from fusion.timeline.plan import Plan
from fusion.timeline.track import Track
from fusion.trust.doubt import lineage
from fusion.trust.gate import OPEN
from fusion.trust.routes import DEFAULT_GATE
from fusion.trust.stepping import Stepping
from fusion.trust.steps import Jolt, Refusal, Step

_SMOOTH_METHODS = ("kalman", "rls", "unscented")  # the others' innovations are rough, or say nothing of the noise
_PLAUSIBLE_SPREAD = (0.5, 2.0)


class _Frame(NamedTuple):
    sensor: str
    time: int
    fields: Fields
    jolt: Jolt | None = None


class Likelihood:
    """Runs one filter again and again over the frames that reached it.

    A gate would make the likelihood jump as frames pass in and out of it. So outliers and resets are found by
    `screen`, with the filter's own gate and rivals, and are then held fixed while `innovations` runs without a gate.
    """

    def __init__(self, plan: Plan, name: str, tracks: Sequence[Sequence[Step]]) -> None:
        config = plan.models[name].config
        if config.method.type not in _SMOOTH_METHODS:
            plan = replace(plan, models={name: Model(config.model_copy(update={"method": Kalman()}))})
        self._plan, self.name = plan, name
        self._measured = [set[str]().union(*measured_fields(config, entry)) for entry in config.measurements]
        values = (entry.value for measurement in config.measurements for entry in measurement.observe.values())
        self._in_values = needs(config, values).names
        self._all = [
            [_Frame(step.route.sensor, step.time, step.fields) for step in steps if step.route] for steps in tracks
        ]
        self._screened = self._all
        self.outliers: list[tuple[int, int, int]] = []  # track, frame and measurement

    def _filter(self, params: dict[str, float], gates: dict[int, float]) -> RunningFilter:
        own = self._plan.models[self.name].config.params
        running = RunningFilter(self._plan, self.name, {name: params[name] for name in params if name in own})
        running.kept_time = 0  # the frames are in order
        for route in running.routes.values():
            for gated in route.measurements:
                stated = DEFAULT_GATE if gated.sigmas == OPEN else gated.sigmas
                gated.sigmas = stated * gates[gated.index] if gated.index in gates else OPEN
        running.stepping = Stepping(running.estimator, running.routes.values(), adapt=False)
        return running

    def _run(self, params: dict[str, float]) -> Iterator[Track]:
        """The track after each frame."""
        running = self._filter(params, {})
        for frames in self._screened:
            track = Track(running, None)
            feed, channels = track.feed, track.channels
            for sensor, time, fields, jolt in frames:
                if jolt and (head := track.head).belief is not None:
                    track.replace(head.time, running.estimator.widen(head.belief, jolt), head.carried)
                feed(channels[sensor], time, fields)
                yield track

    def innovations(self, params: dict[str, float]) -> list[float]:
        """e₁, s₁, e₂, s₂, ...: every innovation and its variance."""
        flat: list[float] = []
        rescales = not self._in_values.isdisjoint(params)
        for track in self._run(params):
            for position, outcome in enumerate(track.head.outcomes):
                if not isinstance(outcome, Refusal):
                    flat += _in_raw_units(track, position, outcome) if rescales else outcome[1:]
        return flat

    def screen(self, params: dict[str, float]) -> bool:
        """Find the outliers anew. Returns whether they are others than before."""
        running = self._filter(params, self._spreads(params))
        screened: list[list[_Frame]] = []
        outliers = []
        for frames in self._all:
            track = Track(running, None)
            steps = []
            for sensor, time, fields, _ in frames:
                track.feed(track.channels[sensor], time, fields)
                steps.append(track.head)
            screened.append([])
            for position, ((sensor, time, fields, _), step) in enumerate(zip(frames, lineage(steps), strict=True)):
                for gated, outcome in zip(running.routes[sensor].measurements, step.outcomes, strict=True):
                    if isinstance(outcome, Refusal) and outcome.reason == "gate":
                        outliers.append((len(screened), position, gated.index))
                        fields = {
                            name: value for name, value in fields.items() if name not in self._measured[gated.index]
                        }
                screened[-1].append(_Frame(sensor, time, fields, step.jolt))
        changed, self._screened, self.outliers = outliers != self.outliers, screened, outliers
        return changed

    def _spreads(self, params: dict[str, float]) -> dict[int, float]:
        """How much wider each measurement's innovations are than stated, by their median."""
        ratios: dict[int, list[float]] = {}
        for track in self._run(params):
            route, outcomes = track.head.route, track.head.outcomes
            for gated, outcome in zip(route.measurements if route else (), outcomes, strict=True):
                if not isinstance(outcome, Refusal):
                    count = len(outcome) // 2
                    typical = count * (1 - 2 / (9 * count)) ** 3  # Wilson and Hilferty's median of chi-square
                    ratios.setdefault(gated.index, []).append(outcome[0] / typical)
        spreads = {index: math.sqrt(median(values)) for index, values in ratios.items()}
        low, high = _PLAUSIBLE_SPREAD
        # A spread near zero is a quantised sensor at rest, and no reason to refuse its every step.
        return {index: 1.0 if low < spread < high or spread < 1e-3 else spread for index, spread in spreads.items()}


def _in_raw_units(track: Track, position: int, innovations: Innovations) -> Iterator[float]:
    """The likelihood is of the fields. Of a `value`, it would be greatest for a scale that shrinks it to nothing."""
    step = track.head
    assert step.route
    gated = step.route.measurements[position]
    gains = track.filter.estimator.functions.get(programs.value_gains, gated.index, gated.present(step.fields))
    for gain, error, variance in zip(
        gains(step.carried.context, step.fields), innovations[1::2], innovations[2::2], strict=False
    ):
        gain = gain if gain > 0 else 1.0
        yield from (error / gain, variance / gain**2)
