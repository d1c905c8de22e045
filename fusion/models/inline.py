"""One program as a part of another. Its tape is copied with no folding, so it gives the same bits there."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from fusion.models.emit import Program
from fusion.models.graph import Graph, Term, Value, apply, select
from fusion.models.python_source import CAN_RAISE
from fusion.native.tape import NUMBERS, PLACES


class Inlined(NamedTuple):
    results: Any
    """Values, in the lists that the program gives them in."""
    applies: Value
    """The condition on which it does not refuse for the reason that was excused."""


def inline(
    graph: Graph, params: Sequence[Term], program: Program, arguments: Sequence[Any], excused: str = ""
) -> Inlined:
    """Wherever `applies` holds, the graph then requires that the program would neither refuse nor raise."""
    tape = program.tape
    values: list[Any] = [None] * len(tape.steps)
    for places, given in zip([tape.params, *tape.arguments], [params, *arguments], strict=True):
        for place, value in [(places, given)] if isinstance(places, int) else zip(places, given, strict=True):
            values[place] = value
    for i, (op, operands, label) in enumerate(tape.steps):
        if operands:
            make = graph.shared if op in PLACES else graph.new
            values[i] = make(op, *[values[each] if type(each) is int else each for each in operands], label=label)

    def found(results: Any) -> Any:
        if isinstance(results, tuple) and results[0] == NUMBERS:
            return found(results[1])
        if isinstance(results, list):
            return [found(result) for result in results]
        return values[results] if isinstance(results, int) else results

    applies = _all([found(condition) for condition, reason in tape.checks if reason == excused])
    needed = [found(condition) for condition, reason in tape.checks if reason != excused]
    # In a branch a step gives NaN and does not raise, and a later comparison could swallow that.
    risky: list[Value] = [values[i] for i in sorted(tape.raising() - tape.fixed()) if tape.steps[i][0] in CAN_RAISE]
    if risky and isinstance(applies, Term):
        total = sum(risky[1:], risky[0])
        needed.append(apply("eq", total, total))
    for condition in needed:
        graph.require(select(applies, condition, 1.0), "unusual")
    return Inlined(found(tape.results), applies)


def _all(conditions: Collection[Value]) -> Value:
    result: Value = 1.0
    for condition in conditions:
        result = condition if result == 1.0 else select(result, condition, 0.0)
    return result
