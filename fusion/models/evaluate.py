"""The meaning of an expression's syntax tree, on numbers or on terms."""

import ast
import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Protocol, cast

from fusion.config.expressions import ARITY, FieldName, field_of, parse
from fusion.config.filters import Filter
from fusion.config.usage import definitions_of
from fusion.models import geodesy
from fusion.models.graph import Term, Value, apply, divide, select
from fusion.models.operations import OPERATIONS


class Names(Protocol):
    def name(self, name: str) -> Value: ...

    def field(self, field: FieldName, optional: bool) -> Value:
        """A field's value. An optional one is NaN where the frame lacks it."""


def truth(value: Value) -> Value:
    """A number as a condition for `select`."""
    if isinstance(value, Term) and value.op == "select" and value.args[1:] == (1.0, 0.0):
        return value.args[0]
    return apply("ne", value, 0.0)


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(base, Term) and exponent in (0.0, 1.0, 2.0, 3.0, 4.0) and isinstance(exponent, float):
        result: Value = 1.0
        for _ in range(int(exponent)):
            result = result * base
        return result
    return apply("sqrt", base) if exponent == 0.5 else apply("pow", base, exponent)


def _smaller(a: Value, b: Value) -> Value:
    return select(apply("lt", b, a), b, a)


def _larger(a: Value, b: Value) -> Value:
    return select(apply("lt", a, b), b, a)


def _length(*sides: Value) -> Value:
    if len(sides) == 2:
        return apply("hypot", *sides)
    return apply("sqrt", reduce(operator.add, (side * side for side in sides)))


def _interpolate(x: Value, places: Sequence[Value], values: Sequence[Value]) -> Value:
    """Straight lines between points whose places rise, and level beyond them. An end point has its line's slope."""
    start, base, slope = places[0], values[0], 0.0 * x
    for i, place in enumerate(places[:-1]):
        reached, rise = apply("le", place, x), divide(values[i + 1] - values[i], places[i + 1] - place)
        start, base, slope = (
            select(reached, place, start),
            select(reached, values[i], base),
            select(reached, rise, slope),
        )
    return select(apply("lt", places[-1], x), values[-1], base + slope * (x - start))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(apply, name) for name in ARITY if name in OPERATIONS},
    "abs": partial(apply, "fabs"),
    "pow": _power,
    "hypot": _length,
    "log2": lambda value: apply("log", value) / math.log(2),
    "log10": lambda value: apply("log", value) / math.log(10),
    "radians": lambda value: value * (math.pi / 180),
    "degrees": lambda value: value * (180 / math.pi),
    "wrap": lambda value: apply("remainder", value, math.tau),
    "min": lambda *values: reduce(_smaller, values),
    "max": lambda *values: reduce(_larger, values),
    "clip": lambda value, low, high: _smaller(_larger(value, low), high),
    "interp": _interpolate,
    "has": lambda field: select(apply("eq", field, field), 1.0, 0.0),
    "either": lambda field, fallback: select(apply("eq", field, field), field, fallback),
    "metres_per_degree_lat": geodesy.metres_per_degree_lat,
    "metres_per_degree_lon": geodesy.metres_per_degree_lon,
    "east_of": geodesy.east_of,
    "north_of": geodesy.north_of,
}

_BINARY: dict[type, Callable[[Value, Value], Value]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: divide,
    ast.FloorDiv: lambda a, b: apply("floor", divide(a, b)),
    ast.Mod: partial(apply, "mod"),
    ast.Pow: _power,
    ast.Lt: partial(apply, "lt"),
    ast.LtE: partial(apply, "le"),
    ast.Gt: lambda a, b: apply("lt", b, a),
    ast.GtE: lambda a, b: apply("le", b, a),
    ast.Eq: partial(apply, "eq"),
    ast.NotEq: partial(apply, "ne"),
}


def evaluate(text: str, names: Names) -> Value:
    return _value(parse(text).tree, names)


class Constants:
    """The values of expressions that depend on nothing but a filter's params and a given `dt`."""

    def __init__(self, config: Filter, dt: float) -> None:
        self._definitions = definitions_of(config)
        self._values: dict[str, Value] = {**config.params, "dt": dt, "alpha": config.dynamics.time_scale * dt}

    def value(self, text: str) -> float | None:
        try:
            return cast(float, evaluate(text, self))
        except KeyError:
            return None

    def name(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = evaluate(self._definitions[name], self)
        return self._values[name]

    def field(self, field: FieldName, optional: bool) -> Value:
        raise KeyError(field)


def _value(node: ast.expr, names: Names) -> Value:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return math.pi if name == "pi" else names.name(name)
        case ast.Attribute():
            return names.field(field_of(node), optional=False)
        case ast.BinOp(left, op, right):
            return _BINARY[type(op)](_value(left, names), _value(right, names))
        case ast.UnaryOp(ast.Not(), operand):
            return select(truth(_value(operand, names)), 0.0, 1.0)
        case ast.UnaryOp(sign, operand):
            return -_value(operand, names) if isinstance(sign, ast.USub) else _value(operand, names)
        case ast.IfExp(test, then, otherwise):
            return select(truth(_value(test, names)), _value(then, names), _value(otherwise, names))
        case ast.BoolOp(connective, operands):
            conditions = [truth(_value(operand, names)) for operand in operands]
            return _all(conditions) if isinstance(connective, ast.And) else _any(conditions)
        case ast.Compare(left, comparisons, others):
            values = [_value(operand, names) for operand in (left, *others)]
            return _all([_BINARY[type(op)](values[i], values[i + 1]) for i, op in enumerate(comparisons)])
        case ast.Call(ast.Name(id=("has" | "either") as function), [field, *rest]):
            found = names.field(field_of(field), optional=True)
            return FUNCTIONS[function](found, *(_value(argument, names) for argument in rest))
        case ast.Call(ast.Name(id="interp"), [x, ast.List(places), ast.List(values)]):
            return _interpolate(_value(x, names), *([_value(e, names) for e in part] for part in (places, values)))
        case ast.Call(ast.Name(id=function), arguments):
            return FUNCTIONS[function](*(_value(argument, names) for argument in arguments))
    raise AssertionError("parse() lets no other syntax through")


def _all(conditions: list[Value]) -> Value:
    result: Value = 1.0
    for condition in reversed(conditions):
        result = select(condition, result, 0.0)
    return result


def _any(conditions: list[Value]) -> Value:
    result: Value = 0.0
    for condition in reversed(conditions):
        result = select(condition, 1.0, result)
    return result
