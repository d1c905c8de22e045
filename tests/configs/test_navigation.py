"""configs/gnss.yaml, vehicle.yaml and boat.yaml, on real recordings and simulated journeys."""

import numpy as np
import pymap3d
import pytest

from benchmarks.recordings import car, journeys, replaying, ship
from benchmarks.recordings.replaying import metres_apart, only, rmse, within_2_std
from tests.support.data import DATA, needs_data
from tests.support.decoding import Decoding


@needs_data
@pytest.mark.parametrize("log", sorted(DATA.glob("gnss/*/*.log")), ids=lambda log: log.stem)
def test_every_receiver_log_runs_and_stays_near_its_fixes(log):
    config = {"sensors": {"gnss": {"format": log.parent.name}}, "filters": replaying.shipped("gnss")["filters"]}
    run = journeys.replay_config(config, {"gnss": log})
    assert not [text for text in run.advice if "the receiver's" in text]
    fixes = {r.stamp / 10**9: r.fields for r in Decoding(format=log.parent.name).file(log) if "lat" in r.fields}
    pairs = [
        (m["state"], fixes[m["time"]]) for m in run.messages if m["time"] in fixes and np.isfinite(m["state"]["lat"])
    ]
    apart = [np.hypot(*metres_apart(state["lat"], state["lon"], fix["lat"], fix["lon"])) for state, fix in pairs]
    # Some receivers jump by tens of metres while they report no speed. That is refused, but never for five fixes.
    assert max(min(apart[i : i + 5]) for i in range(len(apart) - 4)) < 15
    assert np.hypot(pairs[0][0]["east"], pairs[0][0]["north"]) < 0.01


def test_a_flight_of_1000_km_across_180_degrees():
    rng, t = np.random.default_rng(0), np.arange(2500.0) * 2
    lat, lon = np.full(t.size, 52.0), (175 + t * 200 / 68_677 + 180) % 360 - 180  # due east, at 200 m/s
    noisy = {"lat": lat + rng.normal(0, 1.5e-5, t.size), "lon": lon + rng.normal(0, 2e-5, t.size)}
    run = replaying.replay("gnss", {"gnss": {"t": t, **noisy}})
    assert np.hypot(*metres_apart(run["lat"], run["lon"], lat, lon)).max() < 8
    expected = pymap3d.geodetic2enu(lat[-1], lon[-1], 0, noisy["lat"][0], noisy["lon"][0], 0)[:2]
    assert [run["east"][-1], run["north"][-1]] == pytest.approx(expected, abs=8)
    assert [np.median(run["speed"][-100:]), np.median(run["course"][-100:]), run.resets] == pytest.approx(
        [200, 90, 0], abs=0.3
    )


def test_course_is_ignored_at_rest():
    t, rng = np.arange(60.0), np.random.default_rng(1)
    fixes = {"t": t, "lat": 48 + rng.normal(0, 1e-5, 60), "lon": 11, "speed": 0.3}
    north, south = (replaying.replay("gnss", {"gnss": {**fixes, "course": course}}) for course in (0, 180))
    assert north["north"].tolist() == south["north"].tolist()
    assert np.isfinite(north.std("course")).all()


@needs_data
def test_the_car_is_tracked_within_80_cm():
    assert rmse(car.judged(car.drive())[0]) <= 0.8


@needs_data
@pytest.mark.parametrize("start", [15, 27, 40])
def test_the_car_is_within_4_m_through_20_s_without_gnss_and_its_std_covers_that(start):
    errors, stds = car.outage(start)
    assert np.hypot(*errors).max() <= 4
    assert within_2_std(errors, stds) > 0.95


@pytest.mark.parametrize("with_course", [True, False])
@pytest.mark.parametrize("heading", [0, 200])
def test_a_vehicle_starts_from_rest_turns_and_coasts(heading, with_course):
    rng, t = np.random.default_rng(2), np.arange(1600) / 20
    speed = np.clip(t - 10, 0, 10)
    turn = 0.15 * np.sin(t / 4) * (speed > 2)
    course = np.radians(heading) - np.cumsum(turn) / 20
    east, north = (np.cumsum(speed * part(course)) / 20 for part in (np.sin, np.cos))
    lat, lon, _ = pymap3d.enu2geodetic(
        east + rng.normal(0, 0.5, t.size), north + rng.normal(0, 0.5, t.size), 0, 48, 11, 0
    )
    fixes = {"t": t, "lat": lat, "lon": lon}
    if with_course:
        fixes |= {
            "speed": np.abs(speed + rng.normal(0, 0.1, t.size)),
            "course": np.degrees(course) % 360 + 90 * (speed == 0),
        }
    sensors = {
        "gnss": only(fixes, (np.arange(t.size) % 4 == 0) & (t < 65)),
        "gyro": {"t": t, "yaw_rate": turn + 0.05 + rng.normal(0, 0.005, t.size)},
        "wheel": {"t": t, "speed": 1.04 * speed + rng.normal(0, 0.03, t.size) * (speed > 0)},
    }
    run = replaying.replay("vehicle", sensors).between(30)
    true = replaying.at(run.t, {"t": t, "east": east, "north": north}, "east", "north")
    assert np.hypot(*(metres_apart(run["lat"], run["lon"], 48, 11) - true)).max() < 4
    assert [run["gyro_bias"][-1], run["wheel_scale"][-1] / 10] == pytest.approx([0.05, 0.104], abs=0.001)
    assert abs((run["heading"][-1] - np.degrees(course[-1]) + 180) % 360 - 180) < 2


@needs_data
def test_the_ships_logs_run_as_they_are_and_the_offset_is_learnt():
    run = replaying.replay("boat", ship.FILES, {name: {"format": "nmea"} for name in ship.FILES})
    run = run.between(0, run.t[0] + 600)
    learnt = np.hypot(run["offset_forward"][-1], run["offset_starboard"][-1])
    assert learnt == pytest.approx(np.hypot(*ship.separation(ship.readings())), abs=0.5)
    assert [np.median(run["heading"][20:]), np.median(run["speed"][20:]) * 10] == pytest.approx([218, 48], abs=5)


@needs_data
@pytest.mark.parametrize("lost", ["gnss", "gnss2"])
@pytest.mark.parametrize("moved", [0, 2e-4])
def test_losing_either_receiver_makes_no_jump_even_with_antennas_22_m_apart(lost, moved):
    sensors = ship.readings()
    sensors["gnss2"]["lat"] += moved
    whole, cut = (ship.without(sensors, which, 60) for which in (None, lost))
    assert np.hypot(*ship.shift(cut, whole, 60)).max() < 0.5


def northwards(t, speed, seed=0, east=0.0):
    """A receiver's fixes, from 48° N, 11° E."""
    noise = np.random.default_rng(seed).normal(0, 0.5, (2, t.size))
    lat, lon, _ = pymap3d.enu2geodetic(east + noise[0], speed * t + noise[1], 0, 48, 11, 0)
    return {"t": t, "lat": lat, "lon": lon, "speed": abs(speed), "course": 180 * (speed < 0)}


def off_track(run, speed):
    east, north = metres_apart(run["lat"], run["lon"], 48, 11)
    return np.hypot(east, north - speed * run.t)


def test_creeping_along_is_not_taken_for_rest():
    run = replaying.replay("gnss", {"gnss": northwards(np.arange(1000) / 10, 0.3)}).between(20)
    assert off_track(run, 0.3).max() < 1.5
    assert np.median(run["speed"]) == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize(("speed", "first_off"), [(0, 0.001), (0, -48), (-3, 0)])
def test_a_vehicle_survives_a_wild_first_fix_and_a_start_in_reverse(speed, first_off):
    t, fixes = np.arange(300) / 10, northwards(np.arange(30.0), speed)
    fixes["lat"][0] += first_off
    run = replaying.replay(
        "vehicle", {"gnss": fixes, "gyro": {"t": t, "yaw_rate": 0}, "wheel": {"t": t, "speed": speed}}
    )
    assert off_track(run.between(5), speed).max() < 2
    assert (run["north"][-1], run.resets) == (pytest.approx(speed * t[-1], abs=3), bool(first_off))


def test_a_boats_second_receiver_cannot_jump_against_the_first():
    t = np.arange(120.0)
    second = northwards(t, 4, seed=1, east=10 + 50 * ((t > 60) & (t < 90)))
    run = replaying.replay("boat", {"gnss": northwards(t, 4), "gnss2": second, "compass": {"t": t, "heading": 0}})
    assert off_track(run.between(10), 4).max() < 2
    assert run.between(30)["offset_starboard"] == pytest.approx(10, abs=1)
