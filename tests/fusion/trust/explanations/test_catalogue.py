"""What may be blamed follows from the equations."""

from fusion.trust.explanations.catalogue import Kind
from tests.support import cart
from tests.support.engine import Bench, observes

WALK = {"type": "random_walk", "noise": 0.1}


def kinds(bench):
    catalogue, found = bench.filter.stepping.rules.catalogue(0), {}
    for group in catalogue.groups:
        for subject in (catalogue.subjects[i] for i in group.subjects):
            found.setdefault(subject.sensor or subject.name, set()).update(group.kinds)
    return found


def test_a_sensor_alone_can_only_be_noisy_or_coloured():
    found = kinds(Bench({"model": WALK, "measurements": [observes("s", z="x")]}))
    assert found == {"x": {Kind.NOISE}, "s": {Kind.NOISE, Kind.COLOUR}}


def test_the_only_sensor_of_a_place_sets_the_scale_and_an_input_can_have_any_fault():
    found = kinds(cart.bench())
    assert found == {"v": {Kind.NOISE}, "sonar": set(Kind) - {Kind.SCALE}, "wheel": set(Kind), "accel": set(Kind)}


def test_nothing_is_late_where_nothing_has_a_rate():
    found = kinds(Bench({"model": WALK, "measurements": [observes("a", z="x"), observes("b", z="x")]}))
    assert found["a"] == found["b"] == set(Kind) - {Kind.DELAY}


def test_an_angle_has_no_scale():
    states = {"x": {"angle": True}}
    found = kinds(Bench({"model": WALK, "states": states, "measurements": [observes(s, z="x") for s in "ab"]}))
    assert found["a"] == {Kind.NOISE, Kind.COLOUR, Kind.OFFSET}


def test_a_measurement_without_a_gate_is_never_blamed():
    found = kinds(Bench({"model": WALK, "measurements": [observes("a", z="x"), observes("b", z="x", gate=False)]}))
    assert found.keys() == {"x", "a"}
