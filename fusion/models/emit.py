"""A graph to straight-line Python.

The source holds only generated names, numbers and fixed templates. Field names reach it as values in its namespace,
so no text from a config is ever compiled.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias

from fusion.models.graph import Graph, Term, Value, ancestors
from fusion.models.operations import OPERATIONS
from fusion.native.changeover import Changeover
from fusion.native.tape import Tape

Results: TypeAlias = Value | Sequence["Results"] | Mapping[str, Value]
Argument: TypeAlias = Term | Sequence[Term]
Flavour: TypeAlias = Literal["strict", "lenient", "vector"]
"""At a singular point `strict` raises and `lenient` gives NaN; `vector` takes NumPy arrays for numbers."""

_ARITHMETIC = {
    "add": "({0} + {1})",
    "sub": "({0} - {1})",
    "mul": "({0} * {1})",
    "div": "({0} / {1})",
    "neg": "(-{0})",
}
_MAX_NESTING = 24


class Refused(Exception):
    """A frame cannot be fused; the argument is the reason."""


class Program:
    """A compiled function of the params, which returns the function of the arguments.

    Unless `native` is false, those functions change over to native code once they are in regular use.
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
        writer = _Writer(graph, params, results, flavour)
        tape = writer.tape(arguments) if native else None
        self.source = writer.source(arguments)
        self.operations = writer.operations
        namespace = writer.namespace
        exec(compile(self.source, "<model>", "exec"), namespace)
        self.in_python: Callable[[Sequence[float]], Callable[..., Any]] = namespace["bind"]
        self.changeover = tape and Changeover(tape, Refused)
        self.bind = self._bind if self.changeover else self.in_python

    def _bind(self, params: Sequence[float]) -> Callable[..., Any]:
        assert self.changeover
        return self.changeover.function(params, self.in_python(params))


def _flatten(results: Results) -> Iterator[Value]:
    if isinstance(results, Mapping):
        yield from results.values()
    elif isinstance(results, Sequence):
        for result in results:
            yield from _flatten(result)
    else:
        yield results


def _for_each_point(function: Any, *args: Any) -> Any:
    """A function of numbers that gives a sequence, where some numbers are arrays with an entry for each point."""
    import numpy

    lists = [arg.T.tolist() if isinstance(arg, numpy.ndarray) else arg for arg in args]
    count = max((len(arg) for arg in lists if isinstance(arg, list)), default=0)
    if not count:
        return function(*lists)
    points = zip(*(arg if isinstance(arg, list) else [arg] * count for arg in lists), strict=True)
    return numpy.array([function(*point) for point in points]).T


def _unconditional(term: Term) -> Sequence[Value]:
    return term.args[:1] if term.op == "select" else term.args


class _Writer:
    def __init__(self, graph: Graph, params: Sequence[Term], results: Results, flavour: Flavour) -> None:
        self.params, self.results, self.vector = params, results, flavour == "vector"
        self.requirements = graph.requirements if flavour != "lenient" else []
        roots = [*_flatten(results), *(condition for condition, _ in self.requirements)]
        self.terms = ancestors(roots)
        self.uses = Counter([*roots, *(arg for term in self.terms for arg in term.args)])
        # Both branches of a conditional are computed, so a term that only a branch needs must not raise.
        self.may_raise = set(ancestors(roots, _unconditional)) if flavour == "strict" else set()
        self.fixed: set[Term] = set(params)  # what the params alone determine is computed once, when they are bound
        for term in self.terms:
            if term.args and all(arg in self.fixed for arg in term.args if isinstance(arg, Term)):
                self.fixed.add(term)
        self.operations = sum(term not in self.fixed and term.op != "variable" for term in self.terms)
        self.namespace: dict[str, Any] = {"nan": math.nan, "inf": math.inf, "Refused": Refused}
        if self.vector:
            import numpy

            self.namespace["np"] = numpy
        self.text: dict[Term, str] = {}
        self.nesting: dict[Value, int] = {}
        self.reads: dict[Value, list[Term]] = {}  # the registers that a term's text reads
        self.free: list[str] = []
        self.registers = 0

    def source(self, arguments: Sequence[Argument]) -> str:
        outer = self._unpack(self.params, "params")
        inner: list[str] = []
        for position, argument in enumerate(arguments):
            if isinstance(argument, Term):
                self.text[argument] = f"a{position}"
            else:
                inner += self._unpack(argument, f"a{position}")
        checks: dict[Value, list[str]] = {}
        for condition, reason in self.requirements:
            if isinstance(condition, Term) and condition not in self.fixed:
                checks.setdefault(condition, []).append(reason)
        for term in self.terms:
            if term.op == "variable":
                continue
            if term in self.fixed:
                outer += self._assign(term, f"c{term.index}", self._expression(term))
            else:
                inner += self._compute(term)
            for reason in checks.get(term, ()):
                inner.append(self._check(term, reason))
                self._release(self.reads[term])
        inner[:0] = [
            self._check(condition, reason) for condition, reason in self.requirements if condition not in checks
        ]
        inner.append(f"return {self._display(self.results)}")
        lines = [*outer, f"def function({', '.join(f'a{i}' for i in range(len(arguments)))}):"]
        lines += [f"    {line}" for line in inner]
        return "\n    ".join(["def bind(params):", *lines, "return function"]) + "\n"

    def tape(self, arguments: Sequence[Argument]) -> Tape | None:
        """None for a function that works on arrays or calls back into Python."""
        if self.vector or any(term.op == "call" for term in self.terms):
            return None
        given = [term for argument in arguments for term in ([argument] if isinstance(argument, Term) else argument)]
        places = {term: i for i, term in enumerate(dict.fromkeys([*self.params, *given, *self.terms]))}

        def plain(results: Results) -> Any:
            if isinstance(results, Term):
                return places[results]
            if isinstance(results, Mapping):
                return {key: plain(value) for key, value in results.items()}
            return [plain(result) for result in results] if isinstance(results, Sequence) else float(results)

        steps = [
            (term.op, tuple([places[arg] if isinstance(arg, Term) else float(arg) for arg in term.args]), term.label)
            for term in places
        ]
        return Tape(
            steps,
            plain(self.params),
            plain(arguments),
            plain(self.results),
            [(plain(condition), reason) for condition, reason in self.requirements],
            sorted(places[term] for term in self.fixed),
            [places[term] for term in self.terms if term not in self.may_raise or term in self.fixed],
        )

    def _unpack(self, terms: Sequence[Term], whole: str) -> list[str]:
        self.text |= {term: f"v{term.index}" for term in terms}
        if not any(self.uses[term] for term in terms):
            return []
        return [f"{', '.join(self.text[term] for term in terms)}, = {whole}"]

    def _compute(self, term: Term) -> list[str]:
        expression = self._expression(term)
        reads = [register for arg in term.args for register in self.reads.get(arg, ())]
        nesting = 1 + max((self.nesting.get(arg, 0) for arg in term.args), default=0)
        if self.uses[term] == 1 and nesting < _MAX_NESTING and not self._guarded(term) and not self._repeats(term):
            self.text[term], self.reads[term], self.nesting[term] = expression, reads, nesting
            return []
        # Reusing the names of spent values keeps the frame small and their floats on Python's free list.
        self._release(reads)
        self.registers += not self.free
        self.reads[term] = [term]
        return self._assign(term, self.free.pop() if self.free else f"r{self.registers}", expression)

    def _repeats(self, term: Term) -> bool:
        """Vector templates name an argument twice, so there nothing but plain arithmetic is written in place."""
        return self.vector and term.op not in _ARITHMETIC

    def _release(self, registers: list[Term]) -> None:
        for register in registers:
            self.uses[register] -= 1
            if not self.uses[register]:
                self.free.append(self.text[register])

    def _guarded(self, term: Term) -> bool:
        can_raise = term.op in ("div", "call", "item") or (term.op in OPERATIONS and not OPERATIONS[term.op].inline)
        return can_raise and (term in self.fixed or term not in self.may_raise)

    def _assign(self, term: Term, name: str, expression: str) -> list[str]:
        self.text[term] = name
        if self._guarded(term):
            return [f"try: {name} = {expression}", f"except (ArithmeticError, ValueError, TypeError): {name} = nan"]
        return [f"{name} = {expression}"]

    def _expression(self, term: Term) -> str:
        args = [self._value(arg) for arg in term.args]
        if term.op in _ARITHMETIC:
            return _ARITHMETIC[term.op].format(*args)
        if term.op == "select":
            return ("np.where({0}, {1}, {2})" if self.vector else "({1} if {0} else {2})").format(*args)
        if term.op in ("field", "item"):
            return f"{args[0]}[{self._constant(term.label)}]"
        if term.op == "optional_field":
            return f"{args[0]}.get({self._constant(term.label)}, nan)"
        if term.op == "call":
            function = partial(_for_each_point, term.label) if self.vector else term.label
            return f"{self._constant(function)}({', '.join(args)})"
        operation = OPERATIONS[term.op]
        if template := operation.vector if self.vector else operation.inline:
            return template.format(*args)
        self.namespace[term.op] = operation.function
        return f"{term.op}({', '.join(args)})"

    def _check(self, condition: Value, reason: str) -> str:
        text = f"np.all({self._value(condition)})" if self.vector else self._value(condition)
        return f"if not {text}: raise Refused({self._constant(reason)})"

    def _constant(self, value: object) -> str:
        name = f"k{len(self.namespace)}"
        self.namespace[name] = value
        return name

    def _value(self, value: Value) -> str:
        return self.text[value] if isinstance(value, Term) else f"({float(value)!r})"

    def _display(self, results: Results) -> str:
        if isinstance(results, Mapping):
            return f"{{{', '.join(f'{self._constant(key)}: {self._value(value)}' for key, value in results.items())}}}"
        if isinstance(results, Sequence):
            return f"({''.join(self._display(result) + ', ' for result in results)})"
        return self._value(results)
