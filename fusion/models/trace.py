"""One graph in which a filter's expressions are evaluated, and from which one function is compiled."""

import math
from collections.abc import Sequence

from fusion.config.expressions import FieldName
from fusion.config.filters import Angle, Filter
from fusion.config.limits import MAX_OPERATIONS
from fusion.config.types import Matrix
from fusion.config.usage import definitions_of
from fusion.models.context import ContextLayout
from fusion.models.emit import Argument, Flavour, Program, Results
from fusion.models.evaluate import FUNCTIONS, evaluate
from fusion.models.graph import Graph, Rows, Value, apply, dot


def period_of(angle: Angle) -> float:
    """The period of an angle, and 0 for what is none."""
    return 360.0 if angle == "degrees" else math.tau if angle else 0.0


def wrapped(value: Value, period: float) -> Value:
    return apply("remainder", value, period) if period else value


class Trace:
    """The variables that a compiled function may take: `x`, `dt`, `context` and `fields` (a frame's dict)."""

    def __init__(
        self, config: Filter, layout: ContextLayout, budget: int = MAX_OPERATIONS, adapted: bool = False
    ) -> None:
        self.adapted = adapted
        self.config = config
        self.layout = layout
        self.graph = Graph(budget)
        self.params = self.graph.variables(len(config.params))
        self.x = self.graph.variables(len(config.states))
        self.context = self.graph.variables(len(layout.initial))
        self.dt, self.fields = self.graph.variables(2)

    def at(self, x: Sequence[Value], qualified: bool = False, dt: Value | None = None) -> "Scope":
        """The expressions' values for the states `x`. With `qualified`, `fields` is keyed by (sensor, field)."""
        return Scope(self, x, qualified, self.dt if dt is None else dt)

    def scale(self, slot: int | None) -> Value:
        """A learnt factor on a variance. The plain trace leaves it out, and so is the textbook's to the last digit."""
        return self.context[slot] if self.adapted and slot is not None else 1.0

    def canonical(self, x: Sequence[Value]) -> list[Value]:
        """The states within their bounds, with angles wrapped and `unit_norm` groups scaled to length 1."""
        states = self.config.states
        result = [wrapped(value, period_of(state.angle)) for value, state in zip(x, states.values(), strict=True)]
        for i, state in enumerate(states.values()):
            for bound, limited in ((state.min, FUNCTIONS["max"]), (state.max, FUNCTIONS["min"])):
                if bound is not None:
                    result[i] = limited(result[i], self.at(x).value(bound))
        for group in self.config.unit_norm:
            members = [list(states).index(name) for name in group]
            values = [result[i] for i in members]
            scale = 1.0 / apply("sqrt", dot(values, values))
            for i in members:
                result[i] = result[i] * scale
        return result

    def program(self, arguments: Sequence[Argument], results: Results, flavour: Flavour = "strict") -> Program:
        return Program(self.graph, self.params, arguments, results, flavour)


class Scope:
    def __init__(self, trace: Trace, x: Sequence[Value], qualified: bool, dt: Value) -> None:
        config = trace.config
        self._trace = trace
        self._qualified = qualified
        self._definitions = definitions_of(config)
        self._values: dict[str, Value] = {
            **dict(zip(config.states, x, strict=True)),
            **dict(zip(config.params, trace.params, strict=True)),
            **{name: trace.context[slot] for name, slot in trace.layout.slots.items()},
            "dt": dt,
            "alpha": config.dynamics.time_scale * dt,
        }

    def value(self, text: str) -> Value:
        return evaluate(text, self)

    def matrix(self, texts: Matrix) -> Rows:
        return [[self.value(text) for text in row] for row in texts]

    def name(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = self.value(self._definitions[name])
        return self._values[name]

    def field(self, field: FieldName, optional: bool) -> Value:
        op = "optional_field" if optional else "field"
        return self._trace.graph.shared(op, self._trace.fields, label=field if self._qualified else field[1])
