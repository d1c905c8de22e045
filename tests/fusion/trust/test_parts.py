"""States that share nothing are judged as if each had a filter of its own."""

import random

import pytest

from tests.support.engine import Bench, observes


def walks(*names):
    states, noise = {name: {} for name in names}, dict.fromkeys(names, 0.05)
    return Bench(
        {"states": states, "dynamics": {"noise": noise}, "measurements": [observes("s", 0.1, **{n: n}) for n in names]}
    )


def test_steps_spikes_and_noise_in_one_field_leave_the_others_as_they_would_be_alone():
    rng, together, apart = random.Random(0), walks("a", "b", "c"), {name: walks(name) for name in "abc"}
    for i in range(300):
        values = {
            "a": 5 * (i // 40) + rng.gauss(0, 0.1),
            "b": 9 * (i % 23 == 22) + rng.gauss(0, 0.1),
            "c": rng.gauss(0, 0.4),
        }
        message = together.feed("s", i, **values)
        for name, bench in apart.items():
            alone = bench.feed("s", i, **{name: values[name]})
            assert message["state"][name] == pytest.approx(alone["state"][name], abs=1e-6), (i, name)
            assert message["std"][name] == pytest.approx(alone["std"][name], rel=1e-6), (i, name)
