"""A graph to a function. It is kept as a tape, and written as Python or as C only when that is needed."""

import marshal
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

from fusion.models.graph import Graph, Term, Value, ancestors
from fusion.models.python_source import write
from fusion.native.changeover import Changeover
from fusion.native.tape import CHOICE, NUMBERS, OBJECT, Step, Tape


@dataclass(frozen=True)
class Choice:
    """One of two results, of any shape. The condition is a computed term."""

    condition: Term
    then: "Results"
    otherwise: "Results"


@dataclass(frozen=True)
class Given:
    """A result that is this very object."""

    value: object


class Numbers(list[Any]):
    """As an argument or a result: floats alone. Python makes a tuple of them, and native code an `array`.

    A history of beliefs then holds one object for each, and not a hundred, which is most of what a frame would cost.
    """


Results: TypeAlias = Value | Choice | Given | Sequence["Results"] | Mapping[str, Value]
Argument: TypeAlias = Term | Sequence[Term]
Flavour: TypeAlias = Literal["strict", "lenient", "vector"]
"""At a singular point `strict` raises and `lenient` gives NaN; `vector` takes NumPy arrays for numbers."""

Binder: TypeAlias = Callable[[Sequence[float]], Callable[..., Any]]


class Refused(Exception):
    """A frame cannot be fused; the argument is the reason."""


class Program:
    """`bind` takes the params, and returns the function of the arguments.

    Unless `native` is false, it changes over to native code, if it neither works on arrays nor calls Python.
    """

    def __init__(
        self,
        graph: Graph,
        params: Sequence[Term],
        arguments: Sequence[Argument],
        results: Results,
        flavour: Flavour,
        native: bool = True,
    ) -> None:
        self._objects: list[object] = []
        self._is_vector = flavour == "vector"
        tape = self._taped(graph, params, arguments, results, flavour)
        self._packed = marshal.dumps(
            tuple(tape), 2
        )  # far smaller than the graph; in version 2, equal data are equal bytes
        self.changeover: Changeover | None = None
        self.bind: Binder = self.in_python
        if native and not self._is_vector and all(op != "call" for op, _, _ in tape.steps):
            self.changeover = Changeover(self._packed, self._objects, self.in_python, Refused)
            self.bind = self.changeover.bind

    @property
    def tape(self) -> Tape:
        return Tape(*marshal.loads(self._packed))

    @cached_property
    def operations(self) -> int:
        """That each call takes."""
        tape = self.tape
        fixed = tape.fixed()
        return sum(i not in fixed and op != "variable" for i, (op, _, _) in enumerate(tape.steps))

    @property
    def source(self) -> str:
        return write(self.tape, self._objects, self._is_vector)[0]

    def in_python(self, params: Sequence[float]) -> Callable[..., Any]:
        return self._python_binder(params)

    @cached_property
    def _python_binder(self) -> Binder:
        source, namespace = write(self.tape, self._objects, self._is_vector)
        namespace["Refused"] = Refused
        exec(compile(source, "<model>", "exec"), namespace)
        binder: Binder = namespace["bind"]
        return binder

    def _taped(
        self, graph: Graph, params: Sequence[Term], arguments: Sequence[Argument], results: Results, flavour: Flavour
    ) -> Tape:
        requirements = graph.requirements if flavour != "lenient" else []
        terms = ancestors([*_values(results), *(condition for condition, _ in requirements)])
        given = [term for argument in arguments for term in ([argument] if isinstance(argument, Term) else argument)]
        places: dict[Value, int] = {term: i for i, term in enumerate(dict.fromkeys([*params, *given, *terms]))}

        def kept(value: object) -> int:
            self._objects.append(value)
            return len(self._objects) - 1

        def plain(results: Results) -> Any:
            if isinstance(results, Term):
                return places[results]
            if isinstance(results, Choice):
                return CHOICE, places[results.condition], plain(results.then), plain(results.otherwise)
            if isinstance(results, Given):
                return OBJECT, kept(results.value)
            if isinstance(results, Numbers):
                return NUMBERS, plain(list(results))
            if isinstance(results, Mapping):
                return {key: plain(value) for key, value in results.items()}
            return [plain(result) for result in results] if isinstance(results, Sequence) else float(results)

        steps: list[Step] = [
            (
                term.op,
                tuple([places[arg] if type(arg) is Term else float(arg) for arg in term.args]),  # type: ignore[arg-type]
                kept(term.label) if term.op == "call" else term.label,
            )
            for term in places
            if isinstance(term, Term)
        ]
        checks = [(plain(condition), reason) for condition, reason in requirements]
        numbers = [position for position, argument in enumerate(arguments) if isinstance(argument, Numbers)]
        taken = plain([argument if isinstance(argument, Term) else list(argument) for argument in arguments])
        return Tape(steps, plain(params), taken, numbers, plain(results), checks, flavour == "strict")


def _values(results: Results) -> Iterator[Value]:
    if isinstance(results, Choice):
        yield from _values([results.condition, results.then, results.otherwise])
    elif isinstance(results, Mapping):
        yield from results.values()
    elif isinstance(results, Sequence):
        for result in results:
            yield from _values(result)
    elif not isinstance(results, Given):
        yield results
