"""The usual frame: in order, within the gate and within the dead zone, for a filter that is in no doubt.

Its arithmetic is one call, and the step is the one that `Stepping.advance` would give. What is left for Python is the
bookkeeping of times, since a time in nanoseconds does not fit a float.
"""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from fusion.estimators.base import FAILURES, Belief, Estimator, Fields, Vector
from fusion.estimators.compiled import CompiledKalman
from fusion.estimators.kalman import NATIVE_OPERATIONS
from fusion.models.context import Context
from fusion.models.emit import Program, Refused
from fusion.models.graph import TooLarge
from fusion.sensing.silence import NEVER, silence_limit
from fusion.trust.copies import Novelty, novelty, repeats_after
from fusion.trust.routes import Gated, Route
from fusion.trust.steps import Cadence, Carried, Step
from fusion.trust.usual_program import Part, Shape, frame_program, watch_program
from fusion.trust.watch import Packed, Record

MAX_SHAPES = 8
"""Sets of fields, for one sensor and filter, that get a program of their own beside the whole frame's."""
_SEEN_BEFORE_TRACING = 16
_MOST_COUNTED = 64
_VALUES = Record._fields.index("values")
_REPEATS = Carried._fields.index("repeats")
_new = tuple.__new__  # a third of the cost of Step(...)


class _Call(NamedTuple):
    function: Callable[..., Any]
    limits: Vector
    judged: tuple[Gated, ...]
    timed: tuple[int, ...]  # the feeds whose cadence it moves
    has_inputs: bool


class Usual:
    """For one route. A program is traced when it is first needed."""

    def __init__(self, estimator: Estimator, route: Route, learns: bool) -> None:
        self._estimator, self._route, self._learns = estimator, route, learns
        self._max_step = estimator.model.max_step
        needs = [*(gated.raw_names for gated in route.measurements), *(feed.required for _, feed in route.feeds)]
        self._all_fields = frozenset[str]().union(*needs)
        self._whole: _Call | None = None
        self._calls: dict[Shape, _Call | None] = {}
        self._by_names: dict[tuple[object, ...], _Call | int | None] = {}  # or how often it has been seen

    def programs(self) -> list[Program]:
        """Those of the whole frame, for compiling ahead of it."""
        shape = self._shape(self._all_fields, moves=True)
        if not isinstance(self._estimator, CompiledKalman) or not self._call(shape):
            return []
        return [self._program(shape)]

    def advance(
        self, head: Step, time: int, fields: Fields, nis: float, may_be_whole: bool = True
    ) -> tuple[Step, float] | None:
        """The next step and the sensor's running NIS, or None if the frame is not usual. No input may be stale."""
        then, belief, carried, before, _, _, _, _, _, _ = head
        dt = (time - then) / 1e9
        if not 0.0 <= dt <= self._max_step:
            return None
        call = (dt and may_be_whole and self._whole) or self._find(fields, dt > 0)
        if not call:
            return None
        function, limits, judged, timed, has_inputs = call
        try:
            belief, context, records, outcomes, nis = function(
                belief, dt, carried[0], fields, limits, before, time, nis
            )
            if has_inputs:
                carried = self._sampled(carried, context, timed, time)
            for gated in judged:
                index = gated.index
                if records[index][_VALUES] == before[index][_VALUES] or index in carried.repeats:
                    carried = _repeated(carried, gated, before[index], records[index])
        except KeyError:  # trying is cheaper than asking, for the whole frames that most are
            return self.advance(head, time, fields, nis, may_be_whole=False) if may_be_whole else None
        except FAILURES:
            return None
        return _new(Step, (time, belief, carried, records, self._route, fields, outcomes, (), (), 0)), nis

    def _sampled(self, carried: Carried, context: Context, timed: tuple[int, ...], time: int) -> Carried:
        cadences, expiry = carried[1], carried[2]
        if timed:
            # The inputs of one sensor have usually come together, and so share a cadence.
            if len(timed) == len(cadences) == cadences.count(cadences[0]):
                new = self._next_cadence(cadences[0], time)
                cadences, expiry = (new,) * len(timed), new[2]
            else:
                changed, old = list(cadences), None
                for position in timed:
                    if changed[position] is not old:
                        old = changed[position]
                        new = self._next_cadence(old, time)
                    changed[position] = new
                cadences, expiry = tuple(changed), min([cadence[2] for cadence in changed])
        return _new(Carried, (context, cadences, expiry) + carried[3:])  # noqa: RUF005 (this is faster)

    def _next_cadence(self, cadence: Cadence, time: int) -> Cadence:
        first, samples, expiry = cadence
        if expiry == NEVER:
            raise Refused("an input's first sample does not tell of the time before it")
        return _new(Cadence, (first, samples + 1, time + silence_limit(self._route.timeout, time - first, samples + 1)))

    def _find(self, fields: Fields, moves: bool) -> _Call | None:
        names = (moves, *fields)
        known = self._by_names.get(names, 0)
        if not isinstance(known, int):
            return known
        if moves and fields.keys() >= self._all_fields:
            self._whole = self._call(self._shape(fields, moves))
            return self._whole
        if len(self._by_names) >= _MOST_COUNTED:
            self._by_names.clear()
        self._by_names[names] = known + 1
        if known + 1 < _SEEN_BEFORE_TRACING:
            return None
        shape = self._shape(fields, moves)
        call = self._by_names[names] = (
            self._call(shape) if shape in self._calls or len(self._calls) <= MAX_SHAPES else None
        )
        return call

    def _shape(self, names: Collection[str], moves: bool) -> Shape:
        route, fields = self._route, dict.fromkeys(names, 0.0)
        feeds = tuple(feed for _, feed in route.feeds if fields.keys() >= feed.required)
        parts = tuple(
            Part(
                gated.index,
                gated.present(fields),
                tuple(name if name in fields else None for name in gated.raw_names) if gated.is_judged else None,
            )
            for gated in route.measurements
        )
        is_used = not route.informs or any(feed.is_given(fields) for feed in feeds)
        return Shape(route.sensor, moves, feeds, parts, is_used, self._learns)

    def _program(self, shape: Shape) -> Program:
        return self._estimator.model.program(frame_program, self._estimator.model, shape, budget=4 * NATIVE_OPERATIONS)

    def _call(self, shape: Shape) -> _Call | None:
        if shape not in self._calls:
            pairs = list(zip(self._route.measurements, shape.parts, strict=True))
            limits = tuple(gated.limit(len(part.present) or 1) for gated, part in pairs)
            judged = tuple(gated for gated, part in pairs if part.present and part.raw_names)
            timed = tuple(i for i, feed in self._route.feeds if feed in shape.feeds and feed.drives_dynamics)
            function = self._function(shape)
            self._calls[shape] = function and _Call(function, limits, judged, timed, bool(shape.feeds))
        return self._calls[shape]

    def _function(self, shape: Shape) -> Callable[..., Any] | None:
        estimator, model = self._estimator, self._estimator.model
        if isinstance(estimator, CompiledKalman):
            try:
                return self._program(shape).bind(tuple(estimator.functions.params.values()))
            except TooLarge:
                return None
        if not model.takes_one_call(shape.sensor) or shape != self._shape(self._all_fields, moves=True):
            return None
        stepper = estimator.stepper(tuple(part.measurement for part in shape.parts))
        watch = estimator.functions.get(watch_program, shape)

        def step_and_watch(
            belief: Belief, dt: float, context: Context, fields: Fields, limits: Vector, *watched: Any
        ) -> tuple[Any, ...]:
            belief, _, outcomes = stepper(belief, dt, context, fields, limits)
            records, nis = watch(fields, limits, *watched, *outcomes)
            return belief, context, records, outcomes, nis

        return step_and_watch


def usual_frame(estimator: Estimator, route: Route, learns: bool) -> Usual:
    return Usual(estimator, route, learns)


def _repeated(carried: Carried, gated: Gated, old: Packed, new: Packed) -> Carried:
    """Where the values are those of the last reading, or were lately."""
    if new is old:
        return carried
    _, last, *_ = old
    _, time, *_, values = new
    kind = novelty(gated, _new(Record, old), time, values)
    if kind is not Novelty.NEW and kind is not Novelty.SAME:
        raise Refused("a copy is no reading")
    repeats = dict(carried.repeats)
    if found := repeats_after(repeats.get(gated.index), kind, last, time, refused=False):
        repeats[gated.index] = found
    else:
        del repeats[gated.index]
    return _new(Carried, (*carried[:_REPEATS], repeats, *carried[_REPEATS + 1 :]))
