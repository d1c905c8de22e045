"""configs/attitude.yaml, against optical truth, VQF and simulated hard cases."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.recordings import imu, replaying
from tests.support.data import needs_data

RATE = 100
BIAS = np.array([0.01, -0.02, 0.015])


@needs_data
@pytest.mark.parametrize(
    ("trial", "way", "share_of_vqf", "within"),
    [
        ("broad-21", imu.Way(), 0.5, 0.9),
        ("broad-29", imu.Way(compass=False, in_motion=True), 1, 0.9),
        ("phone-running-hand", imu.Way(in_motion=True), 0.9, 0.7),
        ("phone-swinging-disturbed", imu.Way(), 1.2, 0.7),
    ],
    ids=["fast motion", "no magnetometer", "a runner", "a walk past magnets"],
)
def test_recordings_against_vqf(trial, way, share_of_vqf, within):
    score = imu.score(trial, way)
    assert score.error < share_of_vqf * score.peer
    assert score.within > within
    assert not score.degraded


def simulate(
    spin=lambda t: [0, 0, 0],
    push=lambda t: [0, 0, 0],
    magnet=lambda t: [0, 0, 0],
    start=(20, -35, 140),
    compass=True,
    bias=BIAS,
    gyro_range=np.inf,
    sent=lambda t: t >= 0,
):
    """Thirty seconds, of which the first eight are at rest. Returns the run, and its error in the earth's frame."""
    rng, t = np.random.default_rng(0), np.arange(30 * RATE) / RATE
    rates, pushes, fields = (
        np.array([f(s - 8) if s > 8 else [0, 0, 0] for s in t], float) for f in (spin, push, magnet)
    )
    poses = [Rotation.from_euler("xyz", start, degrees=True)]
    for turn in Rotation.from_rotvec(rates[1:] / RATE):
        poses.append(poses[-1] * turn)
    true = Rotation.concatenate(poses)
    readings = {
        "g": np.clip(rates, -gyro_range, gyro_range) + bias + rng.normal(0, 0.003, rates.shape),
        "a": true.inv().apply(pushes + np.array([0, 0, 9.81])) + rng.normal(0, 0.05, rates.shape),
        **(
            {"m": true.inv().apply(fields + np.array([0, 20, -42])) + rng.normal(0, 0.5, rates.shape)}
            if compass
            else {}
        ),
    }
    columns = {kind + axis: values[:, i] for kind, values in readings.items() for i, axis in enumerate("xyz")}
    run = replaying.replay("attitude", {"imu": replaying.only({"t": t, **columns}, sent(t))})
    found = Rotation.from_quat(np.column_stack([run[part] for part in imu.PARTS]))
    return run, np.degrees((found * true[sent(t)].inv()).as_rotvec())[5 * RATE :]


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ({"start": (175, 10, -100)}, 1),
        ({"start": (0, 0, 0), "spin": lambda t: [0, 1, 0]}, 1),
        ({"spin": lambda t: [12 * np.sin(3 * t), 9 * np.cos(2 * t), 15]}, 2),
        ({"push": lambda t: [4 * (t < 6), 0, 0]}, 3),
        ({"push": lambda t: [15 * np.cos(9 * t), 10 * np.cos(13 * t), 0]}, 2),
        ({"push": lambda t: [0, 0, 9.81 * (3 < t < 6) - 9.81 * (t < 3)]}, 1),
        ({"magnet": lambda t: [40 * (t < 12), 0, 15 * (t < 12)], "spin": lambda t: [0, 0, 0.3]}, 3),
    ],
    ids=["upside down", "pitch through 90°", "fast rotation", "a long push", "shaking", "a free fall", "a magnet"],
)
def test_hard_cases(case, most):
    run, errors = simulate(**case)
    assert np.linalg.norm(errors, axis=1).max() < most
    assert [run[f"bias_{axis}"][-1] for axis in "xyz"] == pytest.approx(BIAS, abs=0.002)
    assert {message["status"] for message in run.messages} == {"ok"}


def test_without_a_magnetometer_tilt_holds_and_yaw_starts_at_zero():
    run, errors = simulate(spin=lambda t: [0.5, np.sin(t), 0.2], start=(20, -35, 0), compass=False)
    assert np.linalg.norm(errors, axis=1).max() < 2
    assert [run[name][5 * RATE] for name in ("roll", "pitch")] == pytest.approx([20, -35], abs=0.3)


def tumble(degrees):
    return lambda t: [np.radians(degrees) * 5 * (1 < t <= 1.2), 0, 0.3]


@pytest.mark.parametrize(
    "case",
    [
        {"bias": [0.15, -0.05, 0.08]},
        {"spin": tumble(60), "gyro_range": 1},
        {"spin": tumble(190), "gyro_range": 1},
        {"spin": lambda t: [0, 0, 6 * (1 < t <= 1.2)], "start": (0, 0, 0), "gyro_range": 1},
        {"spin": lambda t: [2 * np.sin(t), 1, np.cos(2 * t)], "sent": lambda t: (t < 10) | (t > 11.5)},
        {"push": lambda t: [12 * np.cos(9 * t), 8 * np.cos(13 * t), 0], "sent": lambda t: t > 9.05},
    ],
    ids=["a large bias", "saturated", "then upside down", "saturated in yaw", "a gap in a turn", "started shaking"],
)
def test_a_lost_orientation_is_found_again(case):
    assert np.linalg.norm(simulate(**case)[1][-5 * RATE :], axis=1).max() < 3


def test_without_a_magnetometer_a_large_bias_about_the_vertical_is_learnt_at_the_start():
    run, _ = simulate(start=(0, 0, 0), compass=False, bias=[0.01, 0.02, 0.07])
    assert run["bias_z"][-1] == pytest.approx(0.07, abs=0.001)
