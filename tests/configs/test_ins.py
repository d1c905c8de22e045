"""configs/ins.yaml and `ins_car`, on a real flight and on simulated motion whose truth is exact."""

from functools import partial

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.recordings import drone, journeys
from benchmarks.recordings.journeys import at_ends, heading_errors, judged, withheld
from benchmarks.recordings.replaying import only, within_2_std
from tests.support.data import needs_data

RATE = 25  # Hz
MOUNT = Rotation.from_euler("ZYX", [130, 35, -100], degrees=True)
ARM = np.array([0.4, -0.3, 0.5])
LEVER = dict(zip(("antenna_x", "antenna_y", "antenna_z"), ARM, strict=True))
replay = partial(journeys.replay, path="numpy")  # these runs are over before a trace would be


def journey(seconds, crabbing=0.0, speed=1.0):
    """It weaves and surges with RTK, and points `crabbing` rad beside its way. Returns the sensors and the truth."""
    rng, t = np.random.default_rng(0), np.arange(seconds * RATE) / RATE

    def state(t):
        way = 2 + 0.6 * speed * np.sin(t / 1.5)
        velocity = speed * (6 + 2 * np.sin(t)) * np.array([np.cos(way), np.sin(way), 0 * t])
        return velocity.T, Rotation.from_rotvec(np.outer(way + crabbing, [0, 0, 1])) * MOUNT

    (velocity, pose), (later, next_pose), (midway, mid_pose) = (state(t + share / RATE) for share in (0, 1, 0.5))
    place = (np.cumsum(midway, axis=0) - midway) / RATE
    gyro = (pose.inv() * next_pose).as_rotvec() * RATE + rng.normal(0.005, 0.002, place.shape)
    accel = mid_pose.inv().apply((later - velocity) * RATE + [0, 0, 9.81]) + rng.normal(0.05, 0.03, place.shape)

    def geodetic(points):
        return dict(zip(("lat", "lon", "alt"), pymap3d.enu2geodetic(*points.T, 48, 11, 500), strict=True), t=t)

    fixes = geodetic(rng.normal(place + pose.apply(ARM), 0.01)) | {"accuracy": 0.02}
    sensors = {
        "imu": dict(zip(("gx", "gy", "gz", "ax", "ay", "az"), [*gyro.T, *accel.T], strict=True), t=t),
        "gnss": only(fixes, np.arange(t.size) % 5 == 0),
    }
    nose = pose.apply([1, 0, 0])
    known = {"heading": np.degrees(np.arctan2(nose[:, 0], nose[:, 1])), "speed": np.linalg.norm(velocity, axis=1)}
    return sensors, geodetic(place) | known | {"field": pose.inv().apply([3.5, 20, -43])}


@needs_data
def test_a_drone_that_starts_in_the_air_is_within_3_m_after_10_s_without_fixes():
    run, truth = drone.fly("numpy")
    errors, stds = at_ends(run, truth, drone.OUTAGES)
    assert (np.hypot(*errors).max() < 3, within_2_std(errors, stds)) == (True, 1)
    assert np.abs(heading_errors(run.between(8), truth)[0]).max() < 5


def test_the_heading_is_found_from_motion_alone_though_it_flies_sideways_with_its_imu_askew():
    sensors, truth = journey(15, crabbing=2)
    run = replay("ins", sensors, **LEVER)
    assert within_2_std(*heading_errors(run.between(0.5), truth)) > 0.9
    assert np.abs(heading_errors(run.between(10), truth)[0]).max() < 3
    assert np.hypot(*judged(run.between(10), truth)[0]).max() < 0.1
    assert run["alt"][-1] == pytest.approx(500, abs=0.2)


def test_at_rest_the_heading_is_unknown_unless_there_is_a_magnetometer():
    sensors, truth = journey(5, speed=0)
    assert replay("ins", sensors).std("heading")[-1] > 60
    sensors["imu"] |= dict(zip(("mx", "my", "mz"), truth["field"].T, strict=True))
    errors, stds = heading_errors(replay("ins", sensors, declination=10).between(4), truth)
    assert (np.abs(errors).max() < 5, stds.max() < 15) == (True, True)


def test_a_car_with_a_wheel_and_a_barometer_coasts_for_15_s():
    sensors, truth = journey(30)
    sensors["gnss"] = withheld(sensors["gnss"], [(15, 30)])
    sensors["wheel"] = {"t": truth["t"][::5], "speed": 1.03 * truth["speed"][::5]}
    sensors["baro"] = {"t": truth["t"][::5], "pressure": np.random.default_rng(1).normal(96000, 3, 150)}
    run = replay("ins_car", sensors, **LEVER)
    errors, stds = judged(run.between(15), truth)
    assert (np.hypot(*errors).max() < 2, within_2_std(errors, stds) > 0.9) == (True, True)
    assert (run["alt"][-1], run["wheel_scale"][-1]) == (pytest.approx(500, abs=1), pytest.approx(1.03, abs=0.01))


def test_an_accelerometer_in_g_is_named_and_the_position_follows_the_receiver():
    sensors, truth = journey(12)
    sensors["imu"] |= {axis: sensors["imu"][axis] / 9.81 for axis in ("ax", "ay", "az")}
    run = replay("ins", sensors)
    assert any("`unit: g`" in text for text in run.advice)
    assert (run.messages[-1]["status"], run.std("heading")[-1] > 60) == ("degraded", True)
    assert np.hypot(*judged(run.between(8), truth)[0]).max() < 2
