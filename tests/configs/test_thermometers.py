"""configs/thermometers.yaml."""

import re

import numpy as np
import pytest

from benchmarks.recordings import thermometers
from benchmarks.recordings.replaying import only, read_columns
from fusion.publishing.advice import filter_advice
from tests.support.data import CASES, ROOT, needs_data
from tests.support.engine import Bench


@needs_data
@pytest.mark.parametrize("lost", thermometers.COLUMNS)
@pytest.mark.parametrize("when", [600, 6000])
def test_taking_any_probe_away_makes_no_jump_beyond_the_std(lost, when):
    probes = {name: only(columns, columns["t"] < when + 100) for name, columns in thermometers.readings().items()}
    jumps, stds = thermometers.jump(thermometers.without(probes, lost, when), thermometers.run(probes), when)
    assert jumps.size
    assert (jumps < stds).all()


def test_each_kind_of_probe_is_read_and_its_offset_learnt():
    bench, rng = Bench((ROOT / "configs/thermometers.yaml").read_text()), np.random.default_rng(0)
    payloads = {
        "serial": (0, "{}"),
        "tasmota": (1.5, '{{"Time": "2024-01-01T00:00:00", "DS18B20": {{"Id": "0316", "Temperature": {}}}}}'),
        "zigbee": (-2, '{{"temperature": {}, "humidity": 44.7, "linkquality": 96}}'),
        "esphome": (0.5, "{}"),
    }
    for minute in range(200):
        for sensor, (offset, payload) in payloads.items():
            data = payload.format(20 + minute / 100 + offset + rng.normal(0, 0.2)).encode()
            bench.engine.intake.receive(sensor, data, minute * 60 * 10**9, "")
    expected = {"temperature": 22, "offset_tasmota": 1.5, "offset_zigbee": -2, "offset_esphome": 0.5}
    assert bench.messages[-1]["state"] == pytest.approx(expected, abs=0.25)


FAULTS = {
    "jumps": lambda t: 5.0 * (t > 3000),
    "drifts": lambda t: 0.01 * np.maximum(t - 3000, 0),
    "begins wild": lambda t: 5.0 * (t == 0),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("faulty", "ab")
def test_two_good_probes_outvote_a_third(fault, faulty):
    bench = Bench({"model": {"type": "thermometers", "probes": {name: f"{name}.z" for name in "abc"}}}, "abc")
    rng = np.random.default_rng(0)
    for t in range(0, 6000, 10):
        for name, offset in zip("abc", (0, 1.5, -2), strict=True):
            message = bench.feed(name, t, z=20 + offset + rng.normal(0, 0.15) + (name == faulty) * FAULTS[fault](t))
        error = abs(message["state"]["temperature"] - 20)
        # A drifting probe pulls the estimate by its share until it is refused, and the offsets keep some of that.
        assert t < 100 or error < (1 if fault == "drifts" else 2 * message["std"]["temperature"])
    assert message["status"] == ("ok" if fault == "begins wild" else "degraded")


def advice_of(bench):
    return " ".join(advice.text for advice in filter_advice(bench.filter, None))


@pytest.mark.parametrize(("names", "wrong"), [("ab", "a"), ("ab", "b"), ("abc", "a"), ("abc", "c"), ("abcd", "bc")])
@pytest.mark.parametrize("true", [21, -18])
def test_a_probe_in_fahrenheit_is_named_and_the_std_is_honest(names, wrong, true):
    bench = Bench({"model": {"type": "thermometers", "probes": {name: f"{name}.z" for name in names}}}, names)
    rng = np.random.default_rng(0)
    for t in range(0, 300, 10):
        for name in names:
            value = true + rng.normal(0, 0.2)
            message = bench.feed(name, t, z=1.8 * value + 32 if name in wrong else value)
    named = set(re.findall(r"(\w)\.z reads \S+ where", advice_of(bench)))
    assert named
    assert named <= set(wrong)
    assert message["status"] == "degraded"
    assert abs(message["state"]["temperature"] - true) < 2 * message["std"]["temperature"]


@needs_data
def test_no_probe_is_blamed_for_being_the_first_to_see_a_heating():
    case = CASES / "thermometers-heating"
    bench, said = Bench((case / "config.yaml").read_text()), set()
    columns = {path.stem: read_columns(path) for path in case.glob("*.csv")}
    frames = [(*row, sensor) for sensor in columns for row in zip(*columns[sensor].values(), strict=True)]
    for t, value, name in sorted(frames):
        if bench.feed(name, t, temperature=value)["status"] != "ok":
            said.add(advice_of(bench))
    assert not [text for text in said if "°F" in text or "Check it" in text]
