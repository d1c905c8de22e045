"""The ready-made models and the manual's navigator: a frame in the engine, and whole commands beside the release."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pymap3d
from vqf import VQF

from benchmarks import workloads
from benchmarks.measuring import PEERS, Row, best_of, feeding, measured, warmed
from benchmarks.peers.navigator import DENSITY, FIX_NOISE, GRAVITY, Navigator, turn_by
from benchmarks.workloads import IMU_FIELDS, RELEASE
from fusion.timeline.plan import load_plan, parse_plan
from tests.fusion.models import test_rotations
from tests.support.data import ROOT
from tests.support.engine import Bench, config_text


def attitude_row(count):
    table = workloads.imu_table(count)
    plan = warmed(parse_plan(config_text({"model": {"type": "attitude"}}, ["imu"])))
    times = np.round(table[:, 0] * 1e9).astype(int).tolist()
    frames = [dict(zip(IMU_FIELDS, row, strict=True)) for row in table[:, 1:].tolist()]
    samples = list(zip(*(np.ascontiguousarray(table[:, i : i + 3]) for i in (1, 4, 7)), strict=True))

    def with_vqf():
        peer = VQF(0.0035)

        def work():
            for gyro, accel, field in samples:
                peer.update(gyro, accel, field)
                turn = peer.getQuat9D()
            return turn

        return work

    bench = None

    def ours():
        nonlocal bench
        bench = Bench(plan)
        return feeding(bench, times, frames, "imu")

    seconds, results = best_of(15, ours=ours, vqf=with_vqf)
    state = bench.at(table[-1, 0])["state"]
    assert abs(np.dot([state[f"q{part}"] for part in "wxyz"], results["vqf"])) > np.cos(np.radians(3) / 2)
    ratio, (own, peer) = (
        seconds["ours"] / seconds["vqf"],
        (f"{value * 1e6 / count:.2f} µs" for value in seconds.values()),
    )
    return Row("One attitude frame in the engine", own, f"VQF: {peer}", f"{ratio:.2f}× its cost", "≤ 4×", ratio <= 4)


def flight(count, dt):
    """For each IMU sample its readings, and a fix beside every twentieth."""
    rng, (p, v), turn = np.random.default_rng(0), np.zeros((2, 3)), np.eye(3)
    noise = np.sqrt(DENSITY.diagonal()[[6, 3]] / dt)
    for k in range(count):
        t = k * dt
        spin, push = np.array([0.5 * np.sin(t), 0.4 * np.cos(0.7 * t), 0.6]), np.sin(np.array([0.9, 0.6, 1.0]) * t)
        fix = p + rng.normal(0, FIX_NOISE) if k % 20 == 0 else None
        half = turn_by(spin * dt / 2)
        yield rng.normal(spin, noise[0]), rng.normal((turn @ half).T @ (GRAVITY + push), noise[1]), fix
        p, v, turn = p + (v + push * dt / 2) * dt, v + push * dt, turn @ half @ half


def tight_filter(rows, dt):
    peer = Navigator(rows[0][2])
    for gyro, accel, fix in rows:
        if fix is not None:
            peer.update(fix)
        reached = peer.p
        peer.predict(gyro, accel, dt)
    return reached


def navigator_rows(count):
    """Beside the independent filter of the tests, which turns with SciPy, and beside one that is written for speed."""
    rows = test_rotations.flight(0, count / 4 * test_rotations.DT)
    yield navigator_row(
        rows, test_rotations.DT, "the tests' filter", lambda: test_rotations.error_state_filter(rows)[0][0]
    )
    fast = list(flight(count, 0.005))
    yield navigator_row(fast, 0.005, "a tight NumPy filter", lambda: tight_filter(fast, 0.005))


def navigator_row(rows, dt, name, peer_work):
    plan, frames, count = warmed(parse_plan(test_rotations.NAVIGATOR)), [], len(rows)
    origin = rows[0][2] * [1, 1, 0]
    for k, (gyro, accel, fix, *_) in enumerate(rows):
        if fix is not None:
            lat, lon, _ = map(float, pymap3d.enu2geodetic(*(fix - origin)[:2], 0, 48, 11, 0))
            frames.append(("gnss", round(k * dt * 1e9), {"lat": lat, "lon": lon, "alt": float(fix[2])}))
        # A microsecond apart, since two sensors never share a time.
        frames.append(
            ("imu", round(k * dt * 1e9) + 1000, dict(zip(IMU_FIELDS, [*gyro.tolist(), *accel.tolist()], strict=False)))
        )

    def ours():
        track = Bench(plan).track

        def work():
            for sensor, time, fields in frames:
                track.feed(track.channels[sensor], time, fields)
            return track.filter.estimator.mean(track.head.belief)[:3] + origin

        return work

    seconds, results = best_of(15, ours=ours, numpy=lambda: peer_work)
    np.testing.assert_allclose(results["ours"], results["numpy"], atol=0.1)
    ratio, (own, peer) = (
        seconds["numpy"] / seconds["ours"],
        (f"{value * 1e6 / count:.2f} µs" for value in seconds.values()),
    )
    work = "The 15-state navigator, for each IMU sample"
    return Row(work, own, f"{name}: {peer}", f"{ratio:.2f}× as fast", "≥ 15×", ratio >= 15)


def replay_row(model, arguments, release, output, *options):
    command = ["-m", "fusion", "replay", *arguments, *options, "-o", output]
    warmed(load_plan(arguments[0]))
    measured(*command)  # fills the rest of the cache
    runs = [(measured(*command, cwd=release)[0], measured(*command)[0]) for _ in range(3)]
    before, now = map(min, zip(*runs, strict=True))
    count, ratio = json.loads(output.read_bytes()[-2000:].splitlines()[-1])["seq"], before / now
    work = f"`{' '.join(['fusion replay', *options])}` of {model}, {count:,} frames, CPU"
    verdict = () if options else ("≥ 5×", ratio >= 5)
    return Row(work, f"{now:.2f} s", f"{RELEASE}: {before:.2f} s", f"{ratio:.2f}× as fast", *verdict)


def tune_row(folder):
    arguments = [*workloads.attitude(folder, 3000), "--fit", "gyro_noise,sway,compass_noise"]
    cold = {**os.environ, "XDG_CACHE_HOME": str(folder / "cold")}
    seconds = measured("-m", "fusion", "tune", *arguments, env=cold)[0]
    work = "`fusion tune`, three params of attitude, 3,000 frames, cold cache, CPU"
    return Row(work, f"{seconds:.1f} s", target="≤ 10 s", met=seconds <= 10)


def python_rows(release):
    def costs(source):
        environment = {**os.environ, "CC": "none", "PYTHONPATH": str(source)}
        said = subprocess.check_output([sys.executable, PEERS / "frame_cost.py"], cwd=source, env=environment)
        return list(map(float, said.split()))

    now, before = np.min([[costs(ROOT), costs(release)] for _ in range(3)], axis=0)
    for size, own, old in zip((2, 6), now, before, strict=True):
        figures = f"{own:.2f} µs", f"{RELEASE}: {old:.2f} µs", f"{own / old:.2f}× its cost"
        yield Row(f"A frame with no compiler, {size} states", *figures, "≤ 1.33×", own <= old * 4 / 3)


def rows(scale):
    yield attitude_row(int(20_000 * scale))
    yield from navigator_rows(int(10_000 * scale))
    with TemporaryDirectory() as name:
        folder = Path(name)
        release, output = workloads.release(folder), folder / "out.jsonl"
        yield replay_row("attitude", workloads.attitude(folder), release, output)
        yield replay_row("vehicle", workloads.vehicle(folder), release, output)
        yield replay_row("vehicle", workloads.vehicle(folder, 1250 * scale), release, output)
        yield replay_row("attitude", workloads.attitude(folder, 5000), release, output, "--smooth")
        yield tune_row(folder)
        yield from python_rows(release)
