"""A failed prediction is traced to its equation."""

import pytest

from fusion.models.diagnosis import failing_equation
from tests.support.engine import Bench, observes


@pytest.mark.parametrize(
    ("dynamics", "dt", "named"),
    [
        ({"rate": {"a": "50 * b", "b": "log(b - 2)"}}, 1, "dynamics.rate.b: log(b - 2)"),
        ({"rate": {"a": "0.001 * log(b)", "b": "-1"}}, 5, "dynamics.rate.a: 0.001 * log(b)"),
        ({"rate": {"a": "1000", "b": "b**2"}}, 5, "dynamics.rate.b: b**2"),
        ({"rate": {"a": "1000", "b": "3 * b"}}, 1e4, "dynamics.rate.b: 3 * b"),
        ({"next": {"a": "a + 9", "b": "1 / (b - 1)"}}, 1, "dynamics.next.b: 1 / (b - 1)"),
        ({"rate": {"a": "b"}, "noise": {"b": "log(-a)"}}, 1, "dynamics.noise.b: log(-a)"),
    ],
)
def test_the_equation_that_has_no_value_or_overflows_is_named(dynamics, dt, named):
    states = {name: {"initial": 1, "std": 1} for name in "ab"}
    bench = Bench({"states": states, "dynamics": dynamics, "measurements": [observes("s", z="a")]})
    functions = bench.filter.estimator.functions
    assert failing_equation(functions, [1.0, 1.0], dt, functions.model.layout.initial) == named
