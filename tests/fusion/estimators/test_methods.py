"""Each estimator against something independent, and all of them against one contract."""

import json
import math
import random

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.linalg import solve_discrete_are

from fusion.config.errors import ConfigError
from fusion.config.methods import METHOD_NAMES
from fusion.estimators import ESTIMATORS
from tests.support.engine import Bench, observes

MOVING = {
    "states": {"a": {"std": 5}, "b": {"std": 5}},
    "dynamics": {"rate": {"a": "0.1 * b"}, "noise": {"a": 0.3, "b": 0.3}},
    "measurements": [observes("s", 0.2, u="a", w="a + b")],
}
CONSTANT = {"states": MOVING["states"], "measurements": MOVING["measurements"]}
CONTRACT = {
    "kalman": ({"type": "kalman", "path": "compiled"}, MOVING),
    "kalman on numpy": ({"type": "kalman", "path": "numpy"}, MOVING),
    "rls": ({"type": "rls", "forgetting": 0.95}, CONSTANT),
    "lms": ({"type": "lms", "step": 0.3}, CONSTANT),
    "steady": ("steady", MOVING),
    "unscented": ("unscented", MOVING),
    "particle": ({"type": "particle", "particles": 500}, MOVING),
}


def frames(count, seed=0):
    rng = random.Random(seed)
    return [(i / 8, {"u": 2 + rng.gauss(0, 0.2), "w": 3 + rng.gauss(0, 0.2)}) for i in range(count)]


def run(bench, sequence):
    return [bench.feed("s", time, **fields) for time, fields in sequence][-1]


def test_the_contract_covers_every_method():
    assert set(ESTIMATORS) == set(METHOD_NAMES) <= set(CONTRACT)


@pytest.mark.parametrize("name", CONTRACT)
def test_contract(name):
    method, model = CONTRACT[name]
    config = {**model, "method": method}
    sequence = frames(90)
    for time, fields in sequence[5:40:7]:
        del fields["w" if time < 2 else "u"]
    ordered = Bench(config)
    final = run(ordered, sequence)
    assert final["status"] == "ok"
    assert final["state"] == pytest.approx({"a": 2, "b": 1}, abs=0.6)

    shuffled = sorted(sequence, key=lambda frame: frame[0] + random.Random(frame[0]).uniform(0, 0.9))
    assert shuffled != sequence
    assert run(Bench(config), shuffled)["state"] == pytest.approx(final["state"], abs=1e-6)

    restored = Bench(config)
    time, belief, carried = ordered.track.head[:3]
    saved = json.loads(json.dumps(ordered.filter.estimator.dump(belief), allow_nan=False))
    restored.track.replace(time, restored.filter.estimator.load(saved), carried)
    more = frames(100, seed=1)[90:]
    assert run(restored, more)["state"] == pytest.approx(run(ordered, more)["state"], abs=1e-6)

    for i, wild in enumerate([1e308, -1e200, 2, 1e150, 2, 2]):
        ordered.feed("s", 20 + i, u=wild, w=3)
    assert all(math.isfinite(value) for message in ordered.messages for value in message["state"].values())


def regression(method, rows, **measurement):
    config = {"method": method, "states": {"a": None, "b": None}}
    bench = Bench({**config, "measurements": [observes("s", y="a * s.p + b * s.q", gate=False, **measurement)]})
    return [bench.feed("s", time, p=p, q=q, y=y) for time, (p, q, y) in enumerate(rows)]


def noisy_rows(count, seed=0):
    rng = np.random.default_rng(seed)
    regressors = rng.normal(size=(count, 2))
    return np.column_stack([regressors, regressors @ [1.5, -2] + rng.normal(0, 0.1, count)])


@pytest.mark.parametrize("forgetting", [1, 0.9])
def test_rls_equals_the_weighted_batch_solution(forgetting):
    rows = noisy_rows(200)
    messages = regression({"type": "rls", "forgetting": forgetting}, rows)
    for count in (3, 20, 200):
        weighted = rows[:count] * np.sqrt(forgetting ** np.arange(count)[::-1, None])
        batch = np.linalg.lstsq(weighted[:, :2], weighted[:, 2])[0]
        assert list(messages[count - 1]["state"].values()) == pytest.approx(batch, rel=1e-9)


@pytest.mark.parametrize("quiet", [(0, 0, 0), (1, 1, -0.5)])
def test_rls_does_not_blow_up_when_the_input_goes_quiet(quiet):
    messages = regression({"type": "rls", "forgetting": 0.9}, [*noisy_rows(50), *[quiet] * 8000, *noisy_rows(30, 1)])
    assert max(max(message["std"].values()) for message in messages[50:]) < 50
    assert all(message["state"] == pytest.approx({"a": 1.5, "b": -2}, abs=0.5) for message in messages[50:])


@pytest.mark.parametrize("normalised", [True, False])
def test_lms_follows_its_recursion(normalised):
    rows, weights = noisy_rows(300), np.zeros(2)
    for row in rows:
        weights += 0.05 * (row[2] - row[:2] @ weights) * row[:2] / (row[:2] @ row[:2] if normalised else 1)
    message = regression({"type": "lms", "step": 0.05, "normalised": normalised}, rows)[-1]
    assert list(message["state"].values()) == pytest.approx(weights, rel=1e-8)
    assert message["status"] == "ok"


@pytest.mark.parametrize(("method", "taps"), [("kalman", 4), ("rls", 40), ({"type": "lms", "step": 0.5}, 4)])
def test_fir_identifies_an_impulse_response(method, taps):
    rng = np.random.default_rng(1)
    response, signal = rng.normal(size=taps), rng.normal(size=300)
    bench = Bench({"method": method, "model": {"type": "fir", "taps": taps, "input": "s.u", "output": "s.y"}}, ["s"])
    for time, (u, y) in enumerate(zip(signal, np.convolve(signal, response), strict=False)):
        message = bench.feed("s", time, u=u, y=y)
    assert list(message["state"].values()) == pytest.approx(response, abs=1e-5)


def test_fir_with_process_noise_tracks_a_drifting_channel():
    rng, errors = np.random.default_rng(2), {}
    signal = rng.normal(size=1000)
    for noise in (None, 0.003):
        model = {"type": "fir", "taps": 2, "input": "s.u", "output": "s.y", "std": 0.01, "noise": noise}
        bench = Bench({"model": model}, ["s"])
        for n in range(1, 1000):
            message = bench.feed("s", n, u=signal[n], y=n / 1000 * signal[n] + 0.5 * signal[n - 1] * (n > 1))
        errors[noise] = abs(message["state"]["h0"] - 0.999)
    assert errors[0.003] < 0.02 < 0.4 < errors[None]


def test_steady_equals_the_converged_kalman_filter_and_is_honest_after_a_gap():
    base = {"model": {"type": "constant_velocity", "noise": 2}, "measurements": [observes("s", 0.3, z="x")]}
    steady, kalman = Bench({**base, "method": "steady"}), Bench(base)
    rng = random.Random(5)
    for step in [*range(150), *range(160, 300)]:
        z = step / 10 + rng.gauss(0, 0.3)
        ours, theirs = steady.feed("s", step / 10, z=z), kalman.feed("s", step / 10, z=z)
        if step:
            assert ours["state"] == pytest.approx(theirs["state"], abs=1e-5)
            assert ours["std"] == pytest.approx(theirs["std"], rel=1e-5)
    f, q = np.array([[1, 0.1], [0, 1]]), 4 * np.array([[1e-3 / 3, 0.005], [0.005, 0.1]])
    p = solve_discrete_are(f.T, np.array([[1.0], [0]]), q, [[0.09]])
    assert steady.track.head[1][1].settled.gains == pytest.approx([p[0, 0] + 0.09, *p[0] / (p[0, 0] + 0.09)])


def wrapped(angle):
    return (angle + math.pi) % math.tau - math.pi


@pytest.mark.parametrize("spread", [{"alpha": 1.0, "kappa": 0.0}, {"alpha": 0.1, "kappa": 1.0}])
def test_unscented_agrees_with_filterpy_while_heading_and_bearing_pass_180_degrees(spread):
    def moved(x, dt):
        return np.array([x[0] + dt * math.cos(x[2]), x[1] + dt * math.sin(x[2]), x[2] + dt * 0.2])

    def seen(x):  # FilterPy gets angles in 0..2π, which here are far from their cut
        return np.array([math.hypot(x[0], x[1]), math.atan2(x[1], x[0]) % math.tau])

    points = MerweScaledSigmaPoints(3, beta=2.0, **spread)
    peer = UnscentedKalmanFilter(3, 2, 0.2, seen, moved, points)
    truth = np.array([-10, -0.6, 2.6])
    peer.x, peer.P, peer.Q, peer.R = truth.copy(), np.diag([0.25, 0.25, 0.04]), np.eye(3) * 0.002, np.diag([0.01, 4e-4])
    states = {"x": {"initial": -10, "std": 0.5}, "y": {"initial": -0.6, "std": 0.5}}
    observe = {"r": {"equals": "hypot(x, y)", "std": 0.1}, "b": {"equals": "atan2(y, x)", "std": 0.02, "angle": True}}
    bench = Bench(
        {
            "method": {"type": "unscented", **spread},
            "states": {**states, "h": {"initial": 2.6, "std": 0.2, "angle": True}},
            "dynamics": {
                "next": {"x": "x + dt * cos(h)", "y": "y + dt * sin(h)", "h": "h + dt * 0.2"},
                "noise": dict.fromkeys("xyh", 0.1),
            },
            "measurements": [{"sensor": "s", "observe": observe}],
        }
    )
    rng = np.random.default_rng(6)
    for step in range(30):
        if step:
            truth = moved(truth, 0.2)
            peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # drawn again, so that they include the process noise
        z = seen(truth) + rng.normal(0, [0.1, 0.02])
        peer.update(z)
        message = bench.feed("s", step * 0.2, r=z[0], b=wrapped(z[1]))
        assert list(message["state"].values()) == pytest.approx([*peer.x[:2], wrapped(peer.x[2])], abs=1e-7)
        assert list(message["std"].values()) == pytest.approx(np.sqrt(peer.P.diagonal()), abs=1e-7)
    assert peer.x[2] > math.pi


@pytest.mark.parametrize("states", [MOVING["states"], {"a": None, "b": None}])
def test_particles_approach_the_kalman_filter_on_a_linear_model(states):
    kalman = Bench({**MOVING, "states": states})
    run(kalman, frames(40))
    distances = []
    for count in (200, 20_000):
        bench = Bench({**MOVING, "states": states, "method": {"type": "particle", "particles": count}})
        run(bench, frames(40))
        pairs = [
            (p[part][s], k[part][s], k["std"][s])
            for p, k in zip(bench.messages, kalman.messages, strict=True)
            for part in ("state", "std")
            for s in "ab"
        ]
        distances.append(math.sqrt(np.mean([((ours - theirs) / std) ** 2 for ours, theirs, std in pairs])))
    assert distances[1] < min(0.03, distances[0] / 4)


def test_particles_report_the_mean_median_or_mode_of_a_skewed_belief():
    """exp of a standard normal has mean √e, median 1 and mode 1/e."""
    found = {}
    for report in ("mean", "median", "mode"):
        method = {"type": "particle", "particles": 20_000, "report": report}
        config = {"method": method, "states": {"x": {"std": 1}}, "dynamics": {"next": {"x": "exp(x)"}}}
        bench = Bench({**config, "measurements": [observes("s", z="x")]})
        bench.feed("s", 0, other=0)
        found[report] = bench.at(1)["state"]["x"]
    assert found == {
        "mean": pytest.approx(1.649, abs=0.05),
        "median": pytest.approx(1, abs=0.03),
        "mode": pytest.approx(0.37, abs=0.25),
    }


def test_heavy_tails_shrug_off_an_outlier_without_a_gate():
    moved = {}
    for tails in (None, 3):
        config = {"method": {"type": "particle", "tails": tails}, "states": {"x": {"std": 1}}}
        moved[tails] = Bench({**config, "measurements": [observes("s", z="x", gate=False)]}).feed("s", 0, z=20)[
            "state"
        ]["x"]
    assert abs(moved[3]) < 0.4 < 2 < moved[None]


NONLINEAR = {"states": {"a": None}, "measurements": [observes("s", z="a**2")]}


@pytest.mark.parametrize(
    ("config", "reason"),
    [
        ({**MOVING, "method": "rls"}, "estimates constants"),
        ({**NONLINEAR, "method": "lms"}, "linear in the states"),
        ({**CONSTANT, "method": {"type": "lms", "step": 2}}, "diverges"),
        ({**CONSTANT, "method": "lms", "publish": {"lag": 1}}, "no covariance"),
        ({**NONLINEAR, "method": "steady"}, "linear model"),
        ({**MOVING, "method": "steady", "measurements": MOVING["measurements"] * 2}, "exactly one measurement"),
        ({**MOVING, "method": "steady", "measurements": [observes("s", z="b")]}, "observable"),
        ({**NONLINEAR, "method": "particle"}, "give a a `std`"),
        ({**MOVING, "method": {"type": "unscented", "kappa": -2}}, "kappa"),
        ({**MOVING, "method": "unscneted"}, "did you mean 'unscented'"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_with_the_reason(config, reason):
    with pytest.raises(ConfigError, match=reason):
        Bench(config)


def test_steady_moves_the_mean_over_the_real_time_between_frames():
    model = {"type": "constant_velocity", "noise": 0.1}
    bench = Bench({"method": "steady", "model": model, "measurements": [observes("s", 0.05, z="x")]})
    times = [0, *(0.093 + i / 10 + 0.001 * (i % 2) for i in range(300))]
    speeds = [bench.feed("s", time, z=10 * time)["state"]["vx"] for time in times]
    assert speeds[1:] == pytest.approx([10] * 300, abs=1e-6)
    assert bench.track.head[1][1].settled


@pytest.mark.parametrize("method", ["unscented", {"type": "particle", "particles": 400}])
@pytest.mark.parametrize("noise", ["0.01", "0.0005 * room"])
def test_points_pass_through_linear_feedback_that_an_input_sets(method, noise):
    config = {
        "inputs": {"fan": {"from": "s.fan"}},
        "states": {name: {"initial": 20, "std": 3} for name in ("room", "wall")} | {"y": {"initial": 1, "std": 0.1}},
        "dynamics": {
            "rate": {"room": "fan * (wall - room)", "wall": "0.1 * (room - wall)", "y": "-y * abs(y)"},
            "noise": {"room": noise},
        },
        "measurements": [observes("s", 0.5, z="room")],
    }
    sequence = [(i / 20, {"z": 23 + 0.3 * (-1) ** i, "fan": 1}) for i in range(12)]
    ours, kalman = run(Bench({**config, "method": method}), sequence), run(Bench(config), sequence)
    assert ours["resets"] == 0
    for name, std in kalman["std"].items():
        assert ours["state"][name] == pytest.approx(kalman["state"][name], abs=std / 3)
        assert ours["std"][name] == pytest.approx(std, rel=0.25)


def test_particles_keep_two_modes_until_a_reading_tells_them_apart():
    states, rng = {name: {"std": 50} for name in "xy"}, random.Random(0)
    ranges = observes("s", 0.15, r="hypot(x - s.x, y - s.y)")
    bench = Bench(
        {"method": "particle", "states": states, "dynamics": {"noise": {"x": 0.5, "y": 0.5}}, "measurements": [ranges]}
    )

    def ranged(i, x, y):
        return bench.feed("s", i / 10, x=x, y=y, r=math.hypot(3 - x, 4 - y) + rng.gauss(0, 0.15))

    assert min(ranged(i, 10 * (i % 2), 0)["std"]["y"] for i in range(600)) > 3
    last = [ranged(i, 5, 1) for i in range(600, 603)][-1]
    assert last["state"]["y"] == pytest.approx(4, abs=0.5)
    assert last["std"]["y"] < 0.3
