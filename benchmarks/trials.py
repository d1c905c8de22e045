"""Simulated ways in which a config is wrong about the world: python -m benchmarks.trials [--seed N] [--size X] ...

The error is held against the best of three simple filters, chosen afresh for each situation: the textbook Kalman
filter, the same with a gate that never relents, and the last reading. docs/faults.md has the result.
"""

import argparse
from typing import NamedTuple

import numpy as np

from tests.support.engine import Bench, observes

MODELS = {"random_walk": 0.1, "constant_velocity": 0.3, "constant_acceleration": 0.3}  # the stated process noise
STD = 0.2  # the stated noise of every sensor
SETTLING = 100  # frames that are not scored


class Situation(NamedTuple):
    name: str
    truth: np.ndarray
    errors: list  # for each sensor; they read in turn
    decidable: bool = True  # whether the data can tell the truth, and so whether the error counts


class Score(NamedTuple):
    name: str
    ratio: float | None
    within_2: float
    beyond_5: float
    width: float


def transition(model, dt):
    """F, and Q for white noise on the last derivative."""
    order, factorial = list(MODELS).index(model) + 1, (1, 1, 2)
    f = np.array([[dt ** (j - i) / factorial[j - i] if j >= i else 0 for j in range(order)] for i in range(order)])
    powers = range(order - 1, -1, -1)
    q = [[dt ** (a + b + 1) / ((a + b + 1) * factorial[a] * factorial[b]) for b in powers] for a in powers]
    return f, MODELS[model] ** 2 * np.array(q)


def situations(model, rng, size, rate, count):
    f, q = transition(model, 1 / rate)
    state, walk, root = np.zeros(len(f)), [], np.linalg.cholesky(q)
    for _ in range(count):
        state = f @ state + root @ rng.normal(size=len(f))
        walk.append(state[0])
    x, k = np.array(walk), np.arange(count)
    middle, late = (k > count // 3) & (k < 2 * count // 3), k > count // 2

    def noise(factor=1.0):
        return rng.normal(0, STD, count) * factor

    def spikes(share):
        return (rng.random(count) < share) * (k > 20) * rng.uniform(3, 30, count) * rng.choice((-size, size), count)

    def bursts(longest):
        found = np.zeros(count)
        for start in range(150, count, 170):
            found[start : start + rng.integers(1, longest + 1)] = size * rng.uniform(3, 8)
        return found

    stairs = np.cumsum((k % 190 == 140) * size * rng.uniform(2, 5, count) * rng.choice((-1, 1), count))
    yield Situation("as configured", x, [noise()])
    yield Situation("three as configured", x, [noise(), noise(), noise()])
    yield Situation("quieter than stated", x, [noise(0.3)])
    yield Situation("twice as noisy", x, [noise(1 + size)])
    yield Situation("fifty times as noisy", x, [noise(50 * size)])
    yield Situation("noisy for a while", x, [noise(np.where(middle, 8 * size, 1))])
    yield Situation("five times as lively", 5 * size * x, [noise()])
    yield Situation("a hundred times as lively", 100 * size * x, [noise()])
    yield Situation("noisier and livelier", 10 * size * x, [noise(4 * size)])
    yield Situation("one in five is wild", x, [noise() + spikes(0.2)])
    yield Situation("both of two have spikes", x, [noise() + spikes(0.05), noise() + spikes(0.05)])
    yield Situation("bursts of up to five", x, [noise() + bursts(5)])
    yield Situation("stairs", x + stairs, [noise()])
    yield Situation("stairs with spikes", x + stairs, [noise() + spikes(0.01)])
    yield Situation("stairs seen by three", x + stairs, [noise(), noise(), noise()])
    yield Situation("a square wave", x + 3 * size * (k // 60 % 2), [noise()])
    yield Situation("a triangle wave", x + 0.3 * size * np.abs(k % 200 - 100), [noise()])
    yield Situation("a sway that comes and goes", x + 4 * size * middle * np.sin(0.1 * (k - count // 3)), [noise()])
    yield Situation("one of two is a little off", x, [noise(), noise() + 0.8 * size], decidable=False)
    yield Situation("one of two sticks", x, [noise(), np.where(late, x[count // 2] - x, noise())], decidable=False)
    yield Situation("one of two is wrong for a while", x, [noise(), noise() + 4 * size * middle])
    yield Situation("one of three is off", x, [noise() + 3 * size, noise(), noise()])
    yield Situation("one of three is noisy", x, [noise(), noise(20 * size), noise()])
    yield Situation("one of four wanders", x, [noise() + np.cumsum(noise(0.3 * size)), noise(), noise(), noise()])


def kalman(model, rate, readings, gate):
    f, q = transition(model, 1 / rate)
    x, p, found = np.zeros(len(f)), np.eye(len(f)) * 1e6, []
    for z in readings:
        x, p = f @ x, f @ p @ f.T + q
        variance = p[0, 0] + STD**2
        if (z - x[0]) ** 2 <= gate**2 * variance:
            x, p = x + p[0] * (z - x[0]) / variance, p - np.outer(p[0], p[0]) / variance
        found.append(x[0])
    return np.array(found)


def score(model, situation, rate):
    truth, sensors = situation.truth, "abcd"[: len(situation.errors)]
    readings = [truth[i] + situation.errors[i % len(sensors)][i] for i in range(len(truth))]
    measurements = [observes(name, STD, z="x") for name in sensors]
    bench = Bench({"model": {"type": model, "noise": MODELS[model]}, "measurements": measurements})
    messages = [bench.feed(sensors[i % len(sensors)], i / rate, z=z) for i, z in enumerate(readings)]
    found, stds = (np.array([message[part]["x"] for message in messages]) for part in ("state", "std"))

    def rms(estimates):
        return np.sqrt(np.mean((estimates - truth)[SETTLING:] ** 2))

    best = min(rms(readings), *(rms(kalman(model, rate, readings, gate)) for gate in (5, np.inf)))
    sigmas = (np.abs(found - truth) / stds)[SETTLING:]
    ratio = rms(found) / best if situation.decidable else None
    shares = np.mean(sigmas <= 2), np.mean(~(sigmas <= 5))
    return Score(f"{model}, {situation.name}", ratio, *shares, np.median(stds[SETTLING:]) / rms(found))


def scores(seed=0, size=1.0, rate=10.0, count=1500, models=tuple(MODELS), only=""):
    for model in models:
        found = situations(model, np.random.default_rng(seed), size, rate, count)
        yield from (score(model, situation, rate) for situation in found if only in situation.name)


def summary(found):
    ratios = [each.ratio for each in found if each.ratio]
    return {
        "Error over the best simple filter's, geometric mean": np.exp(np.mean(np.log(ratios))),
        "The same, at worst": max(ratios),
        "Share of errors beyond 5 std, mean": np.mean([each.beyond_5 for each in found]),
        "The same, in the worst situation": max(each.beyond_5 for each in found),
        "Share within 2 std, in the worst situation": min(each.within_2 for each in found),
        "Median std over the error": np.median([each.width for each in found]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in {"seed": 0, "size": 1.0, "rate": 10.0, "only": ""}.items():
        parser.add_argument(f"--{flag}", type=type(default), default=default)
    found = []
    for each in scores(**vars(parser.parse_args())):
        found.append(each)
        error = f"{each.ratio:6.2f} × best" if each.ratio else ""
        print(f"{each.name:56}{error:14}{each.within_2:5.0%} within 2 std {each.beyond_5:6.1%} beyond 5", flush=True)
    for name, value in summary(found).items():
        print(f"{name}: {value:.3f}")


if __name__ == "__main__":
    main()
