"""The arithmetic of a usual frame as one program, put together from the programs that the general route calls in turn.

    (belief, dt, context, fields, limits, records, time, nis) → belief, context, records, outcomes, nis

`limits` are each measurement's greatest NIS, and `nis` is its sensor's running mean. It raises for a frame that is not
usual: one that is refused, leaves the dead zone, has no value somewhere, or of which nothing is used.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from fusion.estimators import compiled
from fusion.models import programs
from fusion.models.context import Feed
from fusion.models.emit import Choice, Given, Numbers, Program, Results
from fusion.models.graph import Term, Value, apply, select
from fusion.models.inline import inline
from fusion.models.measurement import Present
from fusion.models.model import Model
from fusion.models.trace import Trace
from fusion.trust.steps import Refusal
from fusion.trust.watch import SIZE_WEIGHT, Record, dead_zone, watched

_MISSING, _NOT_APPLIED = Given(Refusal("missing")), Given(Refusal("condition"))


class Part(NamedTuple):
    """One measurement's share of a frame."""

    measurement: int
    present: Present
    raw_names: tuple[str | None, ...] | None
    """Those that its record keeps, with None for one that the frame lacks. None if it is not judged."""


class Shape(NamedTuple):
    """All that a program depends on, of a route and of which fields a frame has."""

    sensor: str
    moves: bool  # whether time has passed
    feeds: tuple[Feed, ...]
    parts: tuple[Part, ...]
    is_used: bool  # whatever becomes of the measurements
    learns: bool


def frame_program(trace: Trace, model: Model, shape: Shape) -> Program:
    graph, watch = trace.graph, _Watch(trace, shape)
    given = compiled.unknown_belief(trace, model)

    def call(program: Program, *arguments: Any) -> Any:
        return inline(graph, trace.params, program, arguments).results

    before: list[Value] = list(trace.context)
    after = list(before)
    for feed in shape.feeds:
        if feed.field:
            value = graph.shared("field", trace.fields, label=feed.field)
        else:
            value = call(model.program(programs.input_value, feed.source), trace.context, trace.fields)
            graph.require(apply("lt", apply("fabs", value), math.inf), "unusual")
        newest, end = feed.slots.start, feed.slots.stop
        after[newest:end] = value, *after[newest : end - 1]
        if feed.drives_dynamics and feed.covers_previous:
            before[newest] = value

    belief: list[Value] = list(given)
    if shape.moves and not model.constant:
        belief = call(compiled.step_program(model), belief, trace.dt, before)
    if shape.sensor in model.remembering:
        length = len(trace.x)
        belief[:length] = call(model.program(programs.remembered, shape.sensor), belief[:length], after, trace.fields)

    outcomes: list[Results] = []
    is_used: Value = float(shape.is_used)
    for position, part in enumerate(shape.parts):
        if not part.present:
            outcomes.append(_MISSING)
            continue
        update = compiled.update_program(model, part.measurement, part.present)
        (updated, innovations), applies = inline(
            graph, trace.params, update, (belief, after, trace.fields), "condition"
        )
        belief = [select(applies, new, old) for new, old in zip(updated, belief, strict=True)]
        outcomes.append(_chosen(applies, innovations, _NOT_APPLIED))
        watch.see(position, innovations, applies)
        is_used = select(is_used, 1.0, applies)
    graph.require(is_used, "unusual")
    arguments = [given, trace.dt, trace.context, trace.fields, *watch.arguments]
    return trace.program(arguments, [Numbers(belief), after, watch.records, outcomes, watch.nis])


def watch_program(trace: Trace, shape: Shape) -> Program:
    """For an estimator that does its own arithmetic: (fields, limits, records, time, nis, *outcomes) → records, nis"""
    watch = _Watch(trace, shape)
    outcomes = [trace.graph.variables(1 + 2 * len(part.present)) for part in shape.parts]
    for position, innovations in enumerate(outcomes):
        watch.see(position, innovations, 1.0)
    return trace.program([trace.fields, *watch.arguments, *outcomes], [watch.records, watch.nis])


class _Watch:
    """The gate, and the running figures of the readings that pass it."""

    def __init__(self, trace: Trace, shape: Shape) -> None:
        self._trace, self._shape = trace, shape
        self._limits = trace.graph.variables(len(shape.parts))
        self._before = trace.graph.variables(len(trace.config.measurements))
        self._time, nis = trace.graph.variables(2)
        self.arguments: list[Any] = [self._limits, self._before, self._time, nis]
        self.records: list[Results] = list(self._before)
        self.nis: Value = nis

    def see(self, position: int, innovations: Sequence[Value], applies: Value) -> None:
        graph, (index, present, raw_names) = self._trace.graph, self._shape.parts[position]
        needed = [apply("le", innovations[0], self._limits[position])]
        self.nis = select(applies, self.nis + (innovations[0] / len(present) - self.nis) * SIZE_WEIGHT, self.nis)
        if raw_names is not None:
            old = Record._make(self._items(self._before[index], len(Record._fields)))
            size, biases = old.size, old.biases
            if self._shape.learns:
                count = len(self._trace.config.measurements[index].observe)
                size, biases = watched(size, self._items(biases, count), present, innovations)
                needed += dead_zone(size, biases)
            values = [graph.shared("field", self._trace.fields, label=n) if n else Given(None) for n in raw_names]
            first = _chosen(apply("lt", 0.0, old.readings), old.first, self._time)
            record: Results = [first, self._time, old.readings + 1.0, size, biases, values]
            self.records[index] = _chosen(applies, record, self._before[index])
        for condition in needed:
            graph.require(select(applies, condition, 1.0), "unusual")

    def _items(self, whole: Any, count: int) -> list[Any]:
        return [self._trace.graph.shared("item", whole, label=position) for position in range(count)]


def _chosen(condition: Value, then: Results, otherwise: Results) -> Results:
    if isinstance(condition, Term):
        return Choice(condition, then, otherwise)
    return then if condition else otherwise
