"""The usual frame: whole, new, within the gate and within the dead zone, for a filter that is in no doubt.

It takes one compiled call, with the result that `Stepping.advance` would give. For any other frame the call raises.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fusion.estimators.base import Estimator, Watched
from fusion.models.emit import Argument, Results
from fusion.models.graph import Value, apply, select
from fusion.models.trace import Trace
from fusion.trust.routes import Route
from fusion.trust.watch import Record, dead_zone, watched


@dataclass(frozen=True)
class _Watcher:
    """Traces the records' part of the frame: (records, time) → records."""

    judged: tuple[tuple[int, int, tuple[str, ...]], ...]  # position in the route, index in the filter, raw fields
    learns: bool

    def __call__(self, trace: Trace, outcomes: Sequence[Sequence[Value]]) -> tuple[list[Argument], Results]:
        graph, scope = trace.graph, trace.at(trace.x)
        before, (time,) = graph.variables(len(trace.config.measurements)), graph.variables(1)
        after: list[Results] = list(before)
        for position, index, raw_names in self.judged:
            count = len(outcomes[position]) // 2
            old = Record._make(graph.shared("item", before[index], label=i) for i in range(len(Record._fields)))
            sensor = trace.config.measurements[index].sensor
            values = [scope.field((sensor, name), optional=False) for name in raw_names]
            if values:
                graph.require(apply("ne", values[0], _item(old.values, 0)), "repeat")
            size, biases = old.size, old.biases
            if self.learns:
                size, biases = watched(size, [_item(biases, i) for i in range(count)], range(count), outcomes[position])
                for condition in dead_zone(size, biases):
                    graph.require(condition, "learning")
            after[index] = [select(old.readings, old.first, time), time, old.readings + 1.0, size, biases, values]
        return [before, time], after


def _item(whole: Any, position: int) -> Value:
    item: Value = whole.graph.shared("item", whole, label=position)
    return item


class Usual(NamedTuple):
    call: Watched
    max_step: float
    limits: tuple[float, ...]


def usual_frame(estimator: Estimator, route: Route, learns: bool) -> Usual | None:
    """None where the route's frames cannot be taken in one call."""
    if not estimator.model.takes_one_call(route.sensor):
        return None
    entries = route.measurements
    judged = tuple((i, gated.index, gated.raw_names) for i, gated in enumerate(entries) if gated.is_judged)
    call = estimator.watched_stepper(tuple(gated.index for gated in entries), _Watcher(judged, learns))
    return Usual(call, estimator.model.max_step, tuple(gated.limit(len(gated.names)) for gated in entries))
