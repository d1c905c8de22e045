"""One predict and update with a new dt, in process. Every peer's result is checked against ours."""

import math

import cv2
import kalman
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter

from benchmarks.measuring import NOISE, PRIOR, STD, Row, best_of, constant_velocity, feeding, readings, warmed
from tests.support.engine import Bench, observes


def steps_of(times):
    return [0.0, *(np.diff(times) / 1e9).tolist()]


def ours(config, names, times, values):
    frames = [dict(zip(names, row, strict=True)) for row in values.tolist()]
    plan = warmed(Bench(config).plan)  # the rounds share its compiled functions
    return lambda: feeding(Bench(plan), times, frames)


def stepping(axes, f, q, width):
    """Writes a step's entries into flat, preallocated F and Q: the cheapest ordinary way."""
    places = [
        (i * width + i, i * width + i + axes, (i + axes) * width + i, (i + axes) * (width + 1)) for i in range(axes)
    ]

    def write(dt):
        vv = NOISE * NOISE * dt
        pv = vv * dt / 2
        pp = pv * dt * 2 / 3
        for a, b, c, d in places:
            f[b], q[a], q[b], q[c], q[d] = dt, pp, pv, pv, vv

    return write


def constant_velocity_peers(axes, times, values):
    size, steps = 2 * axes, steps_of(times)
    h, r, p = np.eye(axes, size), np.eye(axes) * STD**2, np.eye(size) * PRIOR**2

    def with_filterpy():
        peer = KalmanFilter(size, axes)
        peer.P, peer.H, peer.R, peer.Q = p.copy(), h, r, np.zeros((size, size))
        write = stepping(axes, peer.F.reshape(-1), peer.Q.reshape(-1), size)

        def work():
            for dt, z in zip(steps, values, strict=True):
                write(dt)
                peer.predict()
                peer.update(z)
            return peer.x

        return work

    def with_opencv():
        peer, f, q = cv2.KalmanFilter(size, axes, 0, cv2.CV_64F), np.eye(size), np.zeros((size, size))
        peer.measurementMatrix, peer.measurementNoiseCov, peer.errorCovPost = h, r, p.copy()
        peer.transitionMatrix, peer.processNoiseCov = f, q  # shared with the filter, not copied
        write = stepping(axes, f.reshape(-1), q.reshape(-1), size)

        def work():
            for dt, z in zip(steps, values[:, :, None], strict=True):
                write(dt)
                peer.predict()
                peer.correct(z)
            return peer.statePost

        return work

    def with_fast_kalman():
        f, q, rows = np.eye(size).ravel().tolist(), [0.0] * size**2, values.tolist()
        flat = {name: matrix.ravel().tolist() for name, matrix in {"P": p, "H": h, "R": r}.items()}
        peer, write = kalman.LinearKalmanFilter(size, axes, x=[0.0] * size, **flat), stepping(axes, f, q, size)

        def work():
            for dt, z in zip(steps, rows, strict=True):
                write(dt)
                peer.F, peer.Q = f, q
                peer.update(z)
            return peer.x

        return work

    return {"FilterPy": with_filterpy, "OpenCV": with_opencv, "fast-kalman": with_fast_kalman}


TURNING = {
    "states": {"x": {"std": 1}, "y": {"std": 1}, "h": {"std": 0.3}, "v": {"initial": 1, "std": 1}, "w": {"std": 0.3}},
    "dynamics": {
        "next": {"x": "x + dt * v * cos(h + dt * w / 2)", "y": "y + dt * v * sin(h + dt * w / 2)", "h": "h + dt * w"},
        "noise": {"v": 1, "w": 0.3},
    },
    "measurements": [observes("s", STD, x="x", y="y")],
}


def turning_peer(times, values):
    class Turning(ExtendedKalmanFilter):
        def predict_x(self, u=0):
            x, y, h, v, w = self.x.tolist()
            cos, sin = u * math.cos(h + u * w / 2), u * math.sin(h + u * w / 2)
            self.x = np.array([x + v * cos, y + v * sin, h + u * w, v, w])
            f = self.F
            f[0, 2], f[0, 3], f[0, 4], f[2, 4] = -v * sin, cos, -v * sin * u / 2, u
            f[1, 2], f[1, 3], f[1, 4] = v * cos, sin, v * cos * u / 2
            self.Q[3, 3], self.Q[4, 4] = u, 0.09 * u

    peer, h, steps = Turning(5, 2), np.eye(2, 5), steps_of(times)
    peer.x, peer.P, peer.R, peer.Q = (
        np.array([0, 0, 0, 1.0, 0]),
        np.diag([1, 1, 0.09, 1, 0.09]),
        np.eye(2) * STD**2,
        np.zeros((5, 5)),
    )

    def work():
        for dt, z in zip(steps, values, strict=True):
            peer.predict(dt)
            peer.update(z, lambda x: h, lambda x: x[:2])
        return peer.x

    return work


def coupled(size, fields=3):
    """F = I + A dt, with every entry of A and of H filled."""
    rng = np.random.default_rng(size)
    a, h = rng.normal(0, 0.1, (size, size)) - 0.5 * np.eye(size), rng.normal(0, 1, (fields, size))
    config = {
        "states": {f"x{i}": {"std": 1} for i in range(size)},
        "dynamics": {
            "F": [[f"{int(i == j)} + {a[i, j]} * dt" for j in range(size)] for i in range(size)],
            "noise": {f"x{i}": NOISE for i in range(size)},
        },
        "measurements": [
            observes(
                "s", STD, **{f"z{k}": " + ".join(f"{c} * x{i}" for i, c in enumerate(h[k])) for k in range(fields)}
            )
        ],
    }
    return config, a, h


def coupled_peer(a, h, times, values):
    peer, steps, unit = KalmanFilter(len(a), len(h)), steps_of(times), np.eye(len(a))
    peer.H, peer.R, density = h, np.eye(len(h)) * STD**2, unit * NOISE**2

    def work():
        for dt, z in zip(steps, values, strict=True):
            peer.predict(F=unit + a * dt, Q=density * dt)
            peer.update(z)
        return peer.x

    return work


def compare(work, count, targets, **contenders):
    seconds, results = best_of(15, **contenders)
    for peer, least in targets.items():
        np.testing.assert_allclose(np.ravel(results[peer]), results["ours"], atol=1e-6, err_msg=peer)
        ratio, each = seconds[peer] / seconds["ours"], 1e6 / count
        times = f"{seconds['ours'] * each:.2f} µs", f"{peer}: {seconds[peer] * each:.2f} µs"
        yield Row(work, *times, f"{ratio:.2f}× as fast", f"≥ {least}×", ratio >= least)


def rows(scale):
    count = int(10_000 * scale)
    for axes in ("x", "xy", "xyz"):
        times, values = readings(count, len(axes))
        contenders = {
            "ours": ours(constant_velocity(axes), axes, times, values),
            **constant_velocity_peers(len(axes), times, values),
        }
        work = f"Predict and update, constant velocity, {2 * len(axes)} states"
        yield from compare(work, count, {"FilterPy": 10, "OpenCV": 1, "fast-kalman": 1.5}, **contenders)

    times, values = readings(count, 2)
    contenders = {"ours": ours(TURNING, "xy", times, values), "FilterPy": lambda: turning_peer(times, values)}
    yield from compare("The same, turning-vehicle EKF, 5 states", count, {"FilterPy": 3}, **contenders)

    config, a, h = coupled(15)
    times, values = readings(count, 3)
    contenders = {
        "ours": ours(config, ["z0", "z1", "z2"], times, values),
        "FilterPy": lambda: coupled_peer(a, h, times, values),
    }
    yield from compare("The same, 15 states with dense F and H", count, {"FilterPy": 8}, **contenders)
