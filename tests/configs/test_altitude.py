"""configs/altitude.yaml, on a real flight and a simulated lift."""

import numpy as np
import pytest

from benchmarks.recordings import replaying, rocket
from fusion.publishing.advice import filter_advice
from fusion.timeline.plan import load_plan
from tests.support.data import CASES, needs_data
from tests.support.engine import Bench


@needs_data
def test_the_apogee_and_its_time_agree_with_the_altimeters():
    run = rocket.flight()
    (height, time), (own_height, own_time) = rocket.apogee(run), rocket.altimeter()
    assert (height, time) == (pytest.approx(own_height, rel=0.01), pytest.approx(own_time, abs=0.7))
    falling, (times, speeds) = run.between(45, 140), np.loadtxt(rocket.FILE, delimiter=",", usecols=(4, 11)).T
    assert replaying.rmse(falling["climb_rate"] - np.interp(falling.t, times, speeds)) < 3  # tumbling under the drogue


@pytest.mark.parametrize("gravity", [0, 9.81])
def test_a_lift_with_a_biased_accelerometer(gravity):
    rng, t = np.random.default_rng(0), np.arange(3000) / 50
    height, rate, up = 15 * (1 - np.cos(t / 5)), 3 * np.sin(t / 5), 0.6 * np.cos(t / 5)
    pressure = 101325 * (1 - (400 + height) / 44330.8) ** 5.25588 + rng.normal(0, 6, t.size)
    accel = up + gravity + 0.3 + rng.normal(0, 0.2, t.size)
    run = replaying.replay(
        "altitude", {"baro": {"t": t, "pressure": pressure}, "accel": {"t": t, "up": accel}}
    ).between(10)
    errors = run["altitude"] - np.interp(run.t, t, height)
    assert np.std(errors) < 0.3
    assert replaying.within_2_std(errors, run.std("altitude")) > 0.9
    assert replaying.rmse(run["climb_rate"] - np.interp(run.t, t, rate)) < 0.15
    assert run["accel_bias"][-1] == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize(("pressure", "unit", "advice"), [(60_000, None, 0), (1013, "hPa", 0), (1013, None, 1)])
def test_hectopascals_are_converted_or_named(pressure, unit, advice):
    bench = Bench({"model": {"type": "altitude", "baro": "bmp"}}, {"bmp": {"fields": {"pressure": {"unit": unit}}}})
    assert bench.feed("bmp", 0, pressure=pressure)["status"] == ("degraded" if advice else "ok")
    sentences = [entry.text for entry in filter_advice(bench.filter, None)]
    assert [all(words in text for words in ("1013,", "hPa", "bmp.pressure")) for text in sentences] == [True] * advice


@needs_data
@pytest.mark.parametrize(
    ("to_pressure", "to_up", "words"),
    [
        (100, 1, None),
        (1, 1, "`unit: hPa`"),
        (25_600, 1, "raw counts their `scale`"),
        (100, 1 / 9.81, "`unit: g`"),
        (100, 208, "`scale: 0.004"),
        (100, -1, "`scale: -0.9"),
    ],
    ids=["sound", "hPa", "pressure counts", "g", "accelerometer counts", "pointing down"],
)
def test_a_flight_in_the_wrong_units_is_named_and_still_reaches_its_apogee(to_pressure, to_up, words):
    baro, accel = (replaying.read_columns(CASES / f"altitude-hpa/{name}.csv") for name in ("baro", "accel"))
    bench = Bench(load_plan(CASES / "altitude-hpa/config.yaml"))
    for time, pressure, up in zip(baro["t"], baro["pressure"], accel["up"], strict=True):
        bench.feed("baro", time, pressure=pressure * to_pressure)
        last = bench.feed("accel", time, up=up * to_up)
    assert last["status"] == ("degraded" if words else "ok")
    checks = [advice.text for advice in filter_advice(bench.filter, None) if "check" in advice.subject]
    assert [words in text for text in checks] == [True] * bool(words)
    assert np.nanmax(replaying.Run(bench.messages)["altitude"]) == pytest.approx(5230, rel=0.01)
