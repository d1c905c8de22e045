"""A tape's arithmetic as C, with the same bits as the Python that `models/python_source.py` writes.

The source holds only generated names, numbers and fixed templates, so no text from a config reaches the compiler.
It knows nothing of Python either. It defines

    void prepare(double *c)                                   from the params, which c begins with, the rest of c
    int run(const double *c, const double *in, double *out)   0, or the number of the check that failed, or FAULT

FAULT means that Python would raise on the way. It is then asked to, so the two never differ in how they fail.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

from fusion.native.tape import NUMBERS, PLACES, Operand, Tape, leaves

FAULT = -1
_PART = 200  # steps in one C function; a compiler's time and memory grow faster than a function's length

_LIBM = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "expm1", "log", "log1p", "asin", "acos", "atan")
_TOTAL = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "neg": "-{0}",
    "select": "{0} ? {1} : {2}",
    "nonzero": "{0} ? {0} : 1.0",
    "copy": "{0}",
    "certain": "{0}",
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "eq": "{0} == {1}",
    "ne": "{0} != {1}",
    "fabs": "__builtin_fabs({0})",
    "sign": "{0} > 0 ? 1.0 : {0} < 0 ? -1.0 : {0} ? NAN : 0.0",
}
_PARTIAL = {
    "div": "{1} ? {0} / {1} : NAN",
    "sqrt": "__builtin_sqrt({0})",
    **{name: f"bounded({name}({{0}}), {{0}}, 0)" for name in _LIBM},
    **{name: f"bounded({name}({{0}}, {{1}}), {{0}}, {{1}})" for name in ("atan2", "hypot", "pow")},
    **{
        name: f"whole({function}({{0}}))"
        for name, function in (("floor", "floor"), ("ceil", "ceil"), ("round", "rint"))
    },
    "mod": "modulo({0}, {1})",
    "remainder": "__builtin_fabs({0}) < 0.5 * {1} ? {0} : remainder({0}, {1})",
}
"""Each gives NaN where Python's raises."""

_INTOLERANT = ("floor", "ceil", "round", "mod")  # the others hand a NaN on without raising

TEMPLATES = _TOTAL | _PARTIAL

_PRELUDE = f"""\
#if __FLT_EVAL_METHOD__ != 0 && __FLT_EVAL_METHOD__ != 16
#error doubles must be computed as doubles
#endif
#define NAN __builtin_nan("")
#define INFINITY __builtin_inf()
#define FINITE(x) (__builtin_fabs(x) < INFINITY)
#define PART static __attribute__((noinline)) int
double {", ".join(f"{name}(double)" for name in (*_LIBM, "floor", "ceil", "rint"))};
double {", ".join(f"{name}(double, double)" for name in ("atan2", "hypot", "pow", "fmod", "remainder"))};
static double bounded(double y, double a, double b) {{ return !FINITE(y) && FINITE(a) && FINITE(b) ? NAN : y; }}
static double whole(double y) {{ return FINITE(y) ? y + 0.0 : NAN; }}
static double modulo(double a, double b) {{
  double y = fmod(a, b);
  return y ? ((b < 0) != (y < 0) ? y + b : y) : __builtin_copysign(0.0, b);
}}
"""
_SIGNATURE = "(double *restrict c, const double *restrict in, double *restrict out, double *restrict m)"


class Layout:
    """Whose numbers are in `c`, `in` and `out`. Each sequence of numbers lies in one piece, after the single ones."""

    def __init__(self, tape: Tape) -> None:
        steps = tape.steps
        self.fixed = tape.fixed()
        self.computed = [i for i, step in enumerate(steps) if step[0] not in PLACES]
        self.constants = [*tape.params, *(i for i in self.computed if i in self.fixed)]
        taken = [i for position in tape.numbers for i in cast(list[int], tape.arguments[position])]
        objects = set(range(len(steps))).difference(self.computed, self.fixed, taken)
        given = [operand for operands in _sequences(tape.results) for operand in operands]
        read = [*(arg for i in self.computed for arg in steps[i][1]), *(check[0] for check in tape.checks), *given]
        self.single_inputs = sorted({arg for arg in read if type(arg) is int and arg in objects})
        self.inputs = [*self.single_inputs, *taken]
        singles = leaves(tape.results, numbers=False)
        self.single_outputs = list(dict.fromkeys(i for i in singles if type(i) is int and i not in objects))
        self.outputs = [*self.single_outputs, *given]


def _sequences(results: Any) -> Iterator[list[Operand]]:
    if isinstance(results, tuple) and results[0] == NUMBERS:
        yield results[1]
    elif isinstance(results, list | tuple):
        for result in results:
            yield from _sequences(result)


def kernel(tape: Tape) -> str:
    layout = Layout(tape)
    fixed, computed = layout.fixed, layout.computed
    homes = {i: f"out[{k}]" for k, i in enumerate(layout.outputs) if type(i) is int}
    homes |= {i: f"c[{k}]" for k, i in enumerate(layout.constants)} | {
        i: f"in[{k}]" for k, i in enumerate(layout.inputs)
    }
    writer = _Writer(tape, layout, homes)
    prepare = writer.calls([i for i in computed if i in fixed])
    run = writer.calls([i for i in computed if i not in fixed])
    copies = [(f"out[{k}]", writer.text(operand)) for k, operand in enumerate(layout.outputs)]
    early = [
        writer.check(condition, number, "0")
        for number, (condition, _) in enumerate(tape.checks, 1)
        if not isinstance(condition, int) or condition in fixed or tape.steps[condition][0] in PLACES
    ]
    lines = [
        _PRELUDE,
        *writer.parts,
        "void prepare(double *c) {",
        *(f"{name}(c, 0, 0, 0);" for name in prepare),
        "}",
        "int run(double *c, const double *in, double *out) {",
        f"double m[{writer.slots + 1}]; int status;",
        *early,
        *(f"if ((status = {name}(c, in, out, m))) return status;" for name in run),
        *(f"{place} = {text};" for place, text in copies if place != text),
        "return 0;",
        "}\n",
    ]
    return "\n".join(lines)


def _literal(number: float) -> str:
    if math.isfinite(number):
        return f"({number.hex()})"
    return "NAN" if math.isnan(number) else "INFINITY" if number > 0 else "(-INFINITY)"


class _Writer:
    """A value is a local variable in the part that computes it. Later parts find it at its home in an array."""

    def __init__(self, tape: Tape, layout: Layout, homes: dict[int, str]) -> None:
        self.steps, self.homes = tape.steps, homes
        self.fixed, self.raising = layout.fixed, tape.raising() - layout.fixed
        self.last_use = {arg: i for i, step in enumerate(self.steps) for arg in step[1] if isinstance(arg, int)}
        self.checks: dict[int, list[int]] = {}
        for number, (condition, _) in enumerate(tape.checks, 1):
            if isinstance(condition, int) and condition not in self.fixed:
                self.checks.setdefault(condition, []).append(number)
        self.parts: list[str] = []
        self.slots = 0
        self._taken: dict[int, int] = {}
        self._free: list[int] = []
        self._local: set[int] = set()

    def calls(self, order: list[int]) -> list[str]:
        """Writes the steps as functions, and returns their names."""
        return [self._part(order[start : start + _PART]) for start in range(0, len(order), _PART)]

    def check(self, condition: Operand, number: int, fault: str) -> str:
        return f"if (!{self.text(condition)}) return {fault} ? {FAULT} : {number};"

    def _part(self, order: Sequence[int]) -> str:
        name, lines = f"part{len(self.parts)}", ["int fault = 0;"]
        self._local = set(order)
        for i in order:
            op, operands, _ = self.steps[i]
            texts = [self.text(operand) for operand in operands]
            if op in _TOTAL or i not in self.raising:
                lines.append(f"double t{i} = {TEMPLATES[op].format(*texts)};")
            elif op == "div":
                lines.append(f"double t{i} = {texts[0]} / {texts[1]}; fault |= !{texts[1]};")
            else:
                excuses = "" if op in _INTOLERANT else "".join(f" && {text} == {text}" for text in texts)
                lines.append(f"double t{i} = {TEMPLATES[op].format(*texts)}; fault |= t{i} != t{i}{excuses};")
            if i not in self.homes and self.last_use.get(i, 0) > order[-1]:
                self._taken[i] = slot = self._free.pop() if self._free else self.slots
                self.homes[i], self.slots = f"m[{slot}]", max(self.slots, slot + 1)
            if i in self.homes:
                lines.append(f"{self.homes[i]} = t{i};")
            lines += [self.check(i, number, "fault") for number in self.checks.get(i, ())]
        self._local = set()
        self._free += [self._taken.pop(i) for i in list(self._taken) if self.last_use[i] <= order[-1]]
        self.parts.append("\n".join([f"PART {name}{_SIGNATURE} {{", *lines, f"return fault ? {FAULT} : 0;", "}"]))
        return name

    def text(self, operand: Operand) -> str:
        if isinstance(operand, float):
            return _literal(operand)
        return f"t{operand}" if operand in self._local else self.homes[operand]
