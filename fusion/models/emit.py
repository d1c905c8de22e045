"""A graph to a function. It is kept as a tape, and written as Python or as C only when that is needed."""

import marshal
from collections.abc import Callable, Sequence
from functools import cached_property
from types import CodeType
from typing import Any, Literal, TypeAlias

from fusion.models.graph import Graph, Term
from fusion.models.python_source import write
from fusion.models.shapes import Argument, Results
from fusion.models.taping import taped
from fusion.native.changeover import Changeover
from fusion.native.tape import Tape

__all__ = ["Argument", "Flavour", "Program", "Refused", "Results"]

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
        self._is_vector = flavour == "vector"
        requirements = graph.requirements if flavour != "lenient" else []
        tape, self.objects = taped(params, arguments, results, requirements, flavour == "strict")
        self._packed = marshal.dumps(tuple(tape), 2)  # far smaller than the graph; equal data give equal bytes
        graph.forget()
        self._python: tuple[list[CodeType], dict[str, Any]] | None = None
        self.changeover: Changeover | None = None
        self.bind: Binder = self.in_python
        if native and not self._is_vector and all(op != "call" for op, _, _ in tape.steps):
            self.changeover = Changeover(self._packed, self.objects, self.in_python, Refused)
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
        return "\n".join(write(self.tape, self.objects, self._is_vector)[0])

    def in_python(self, params: Sequence[float]) -> Callable[..., Any]:
        codes, shared = self.python()
        namespace = {**shared, "params": params, "Refused": Refused}
        for code in codes:
            exec(code, namespace)
        function: Callable[..., Any] = namespace["function"]
        return function

    def python(self) -> tuple[list[CodeType], dict[str, Any]]:
        """It is written and compiled once, when it is first asked for."""
        if self._python is None:
            sources, namespace = write(self.tape, self.objects, self._is_vector)
            self._python = [compile(source, "<model>", "exec") for source in sources], namespace
        return self._python
