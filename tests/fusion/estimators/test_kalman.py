"""Both paths of the Kalman filter, against exact arithmetic, FilterPy, certified values and each other."""

import csv
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.stats import chi2

from fusion.estimators.compiled import CompiledKalman
from fusion.estimators.square_root import SquareRootKalman
from tests.support.data import DATA, needs_data
from tests.support.engine import Bench, observes


@pytest.fixture(params=["compiled", "numpy"])
def method(request):
    return {"type": "kalman", "path": request.param}


def test_a_random_walk_with_no_prior_gives_the_least_squares_estimates(method):
    bench = Bench(
        {"method": method, "model": {"type": "random_walk", "noise": 1}, "measurements": [observes("s", y="x")]}
    )
    y0, y1, y2 = 101.0, 103.5, 99.25
    messages = [bench.feed("s", t, y=y) for t, y in enumerate((y0, y1, y2))]
    expected = [y0, (y0 + 2 * y1) / 3, (y0 + 2 * y1 + 5 * y2) / 8]
    assert [m["state"]["x"] for m in messages] == pytest.approx(expected, rel=1e-13)
    assert [m["std"]["x"] ** 2 for m in messages] == pytest.approx([1, 2 / 3, 5 / 8], rel=1e-13)


@pytest.mark.parametrize("prior", [10**6, None])
def test_a_huge_prior_and_a_tiny_noise_agree_with_rational_arithmetic(method, prior):
    states = {name: {"std": prior} for name in ("p", "v", "a")}
    dynamics = {"F": [[1, "dt", "dt**2/2"], [0, 1, "dt"], [0, 0, 1]]}
    bench = Bench(
        {"method": method, "states": states, "dynamics": dynamics, "measurements": [observes("s", 1e-4, z="p + v")]}
    )
    f = np.array([[1, Fraction(1, 2), Fraction(1, 8)], [0, 1, Fraction(1, 2)], [0, 0, 1]], dtype=object)
    x, h = np.array([Fraction(0)] * 3), np.array([1, 1, 0], dtype=object)
    p = np.diag([Fraction(prior or 10**40) ** 2] * 3)
    rng = random.Random(0)
    for step in range(25):
        z = 3 + step + 0.1 * step**2 + rng.gauss(0, 1e-4)
        if step:
            x, p = f @ x, f @ p @ f.T
        gain = p @ h / (h @ p @ h + Fraction(1, 10**8))
        x, p = x + gain * (Fraction(z) - h @ x), p - np.outer(gain, h @ p)
        message = bench.feed("s", step / 2, z=z)
        if prior or step >= 2:
            assert list(message["state"].values()) == pytest.approx([float(v) for v in x], rel=1e-6, abs=1e-12)
            assert list(message["std"].values()) == pytest.approx([math.sqrt(v) for v in p.diagonal()], rel=1e-6)


def test_a_state_is_null_and_the_filter_starting_until_the_data_determine_it(method):
    model = {"type": "constant_velocity", "noise": 1}
    bench = Bench({"method": method, "model": model, "measurements": [observes("s", 0.1, z="x")]})
    first, second = bench.feed("s", 0, z=5), bench.feed("s", 0.001, z=5.002)
    assert (first["status"], first["state"]["x"]) == ("starting", pytest.approx(5))
    assert math.isnan(first["state"]["vx"])
    assert math.isnan(first["std"]["vx"])
    assert (second["status"], second["state"]["vx"]) == ("ok", pytest.approx(2))


def random_filter(rng, nonlinear):
    names = [f"x{i}" for i in range(rng.randint(1, 6))]

    def mix():
        terms = [f"{rng.uniform(-1, 1)} * {name}" for name in rng.sample(names, rng.randint(1, min(2, len(names))))]
        return " + ".join(terms) + (f" + 0.2 * sin({rng.choice(names)})" if nonlinear and rng.random() < 0.5 else "")

    moving = rng.sample(names, rng.randint(0, len(names)))
    dynamics = rng.choice(
        [{"rate": {n: mix() for n in moving}}, {"next": {n: f"{n} + dt * ({mix()})" for n in moving}}]
    )
    dynamics["noise"] = {name: rng.uniform(0.1, 1) for name in rng.sample(names, rng.randint(0, len(names)))}
    correlated = {"sensor": "b", "observe": {"u": {"equals": mix()}, "w": {"equals": mix()}}, "R": [[1, 0.5], [0.5, 2]]}
    return {
        "states": {name: {"initial": rng.uniform(-1, 1), "std": rng.choice([0, 0.1, 3])} for name in names},
        "dynamics": dynamics,
        "measurements": [observes("a", 0.5, u=mix(), w=mix(), gate=False), {**correlated, "gate": False}],
        "outputs": {"mixed": mix()},
        "publish": {"covariance": True},
    }


@pytest.mark.parametrize("seed", range(30))
def test_the_paths_agree_on_random_models(seed):
    rng = random.Random(seed)
    config = random_filter(rng, nonlinear=seed % 2)
    benches = [Bench({**config, "method": {"type": "kalman", "path": path}}) for path in ("compiled", "numpy")]
    assert [type(bench.filter.estimator) for bench in benches] == [CompiledKalman, SquareRootKalman]
    time = 0.0
    for _ in range(30):
        time += rng.choice([0, 0.03, 0.2])
        sensor, fields = rng.choice("ab"), {name: rng.gauss(0, 1) for name in rng.sample("uw", rng.randint(1, 2))}
        compiled, numpy = (bench.feed(sensor, time, **fields) for bench in benches)
        assert compiled["state"] == pytest.approx(numpy["state"], abs=1e-8)
        assert compiled["std"] == pytest.approx(numpy["std"], abs=1e-8)
        np.testing.assert_allclose(compiled["covariance"], numpy["covariance"], atol=1e-8)


@pytest.mark.parametrize("prior", [1, None])
def test_the_paths_agree_on_a_dense_model_that_numpy_takes_in_one_matrix(prior):
    rng, names = np.random.default_rng(7), [f"x{i}" for i in range(7)]
    config = {
        "states": {name: {"std": prior} for name in names},
        "dynamics": {
            "next": {n: f"{n} + dt * (0.3 + {' + '.join(f'{rng.normal()} * {m}' for m in names)})" for n in names},
            "noise": dict.fromkeys(names, 0.5),
        },
        "measurements": [observes("s", 0.5, u="x0 + 2 * x3 - 1", w=" + ".join(names))],
    }
    benches = [Bench({**config, "method": {"type": "kalman", "path": path}}) for path in ("compiled", "numpy")]
    for step in range(30):
        u, w = rng.normal(0, 0.3, 2) + 1e4 * (step == 20)
        compiled, numpy = (bench.feed("s", step / 10, u=u, w=w) for bench in benches)
    assert {**numpy["state"], "gate": 1} == pytest.approx({**compiled["state"], **benches[1].refused("s")}, abs=1e-7)
    assert numpy["std"] == pytest.approx(compiled["std"], abs=1e-7)


def test_correlated_noise_interference_and_subsets_agree_with_filterpy(method):
    v, r = np.array([[1, 0], [0.5, 1], [1, -1]]), np.array([[0.3, 0.1], [0.1, 0.2]])
    h, noise = np.array([[1, 0], [0, 1], [2, 1]]), v @ r @ v.T + np.eye(3) * 0.04
    observe = {
        name: {"equals": f"{a} * p + {b} * q", "interference": 0.2} for name, (a, b) in zip("abc", h, strict=True)
    }
    measurement = {"sensor": "s", "observe": observe, "R": r.tolist(), "V": v.tolist(), "gate": False}
    states = {"p": {"std": 2}, "q": {"std": 2}}
    bench = Bench({"method": method, "states": states, "dynamics": {"noise": {"p": 1}}, "measurements": [measurement]})
    x, p, rng = np.zeros(2), np.eye(2) * 4, random.Random(3)
    for step in range(20):
        rows = sorted(rng.sample(range(3), rng.randint(1, 3)))
        z = [rng.gauss(0, 1) for _ in rows]
        peer = KalmanFilter(2, len(rows))
        peer.x, peer.P = x, p + np.diag([step > 0, 0])
        peer.update(np.array(z), noise[np.ix_(rows, rows)], h[rows])
        x, p = peer.x, peer.P
        message = bench.feed("s", step, **{"abc"[row]: value for row, value in zip(rows, z, strict=True)})
        assert [*message["state"].values(), *message["std"].values()] == pytest.approx([*x, *np.sqrt(p.diagonal())])


def test_the_published_uncertainty_is_honest(method):
    """The mean normalised estimation error over independent runs is inside its 99.9% chi-square interval."""
    config = {
        "method": method,
        "model": {"type": "constant_velocity", "axes": 2, "noise": 0.7},
        "measurements": [observes("a", 0.5, x="x", y="y"), observes("b", "0.1 + b.quality", v="vx + vy")],
        "publish": {"covariance": True},
    }
    rng, runs, total, within = np.random.default_rng(4), 150, 0.0, []
    bench = Bench(config, {"a": {"key": {"field": "id"}}, "b": {"key": {"field": "id"}}})
    for run in range(runs):
        state, time = rng.normal(0, 10, (2, 2)), 0.0  # rows: position, velocity
        for step in range(20):
            dt = round(rng.uniform(0.02, 0.5), 6)
            q = 0.49 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
            state, time = (
                np.array([[1, dt], [0, 1]]) @ state + np.linalg.cholesky(q) @ rng.normal(size=(2, 2)),
                time + dt,
            )
            if step % 3:
                x, y = state[0] + rng.normal(0, 0.5, 2)
                message = bench.feed("a", time, key=str(run), x=x, y=y)
            else:
                quality = rng.uniform(0, 1)
                message = bench.feed(
                    "b", time, key=str(run), v=state[1].sum() + rng.normal(0, 0.1 + quality), quality=quality
                )
        error = np.array(list(message["state"].values())) - state.ravel()
        total += error @ np.linalg.solve(message["covariance"], error)
        within += list(np.abs(error) < 2 * np.array(list(message["std"].values())))
    assert chi2.ppf(0.0005, 4 * runs) < total < chi2.ppf(0.9995, 4 * runs)
    assert 0.92 < np.mean(within) < 0.985


@needs_data
def test_longley_gives_the_certified_coefficients(method):
    with (DATA / "reference/longley.csv").open() as file:
        rows = list(csv.DictReader(file))
    with (DATA / "reference/longley_certified.csv").open() as file:
        certified = {row["name"]: row for row in csv.DictReader(file)}
    names = [f"B{i}" for i in range(7)]
    equals = "B0 + " + " + ".join(f"{b} * s.{column}" for b, column in zip(names[1:], list(rows[0])[2:], strict=True))
    measurement = observes("s", float(certified["residual_sd"]["estimate"]), TOTEMP=equals)
    bench = Bench({"method": method, "states": dict.fromkeys(names), "measurements": [measurement]})
    message = [bench.feed("s", time, **row) for time, row in enumerate(rows)][-1]
    assert message["state"] == pytest.approx({b: float(certified[b]["estimate"]) for b in names}, rel=1e-6)
    assert message["std"] == pytest.approx({b: float(certified[b]["std_dev"]) for b in names}, rel=1e-6)


def test_small_and_sparse_models_are_compiled_and_large_coupled_ones_are_not():
    axes = {f"x{i}": f"x{i}" for i in range(1, 34)}
    sparse = {"model": {"type": "constant_velocity", "axes": 33, "noise": 1}, "measurements": [observes("s", **axes)]}
    coupled = {**sparse, "measurements": [observes("s", z=" + ".join(axes), **axes)]}
    assert isinstance(Bench(sparse).filter.estimator, CompiledKalman)
    assert isinstance(Bench(coupled).filter.estimator, SquareRootKalman)


@pytest.mark.parametrize("names", [("x", "before"), ("before", "x")])
def test_a_state_that_copies_another_is_not_mistaken_for_it(method, names):
    config = {"method": method, "states": {name: {"std": 10} for name in names}}
    dynamics = {"next": {"before": "x"}, "noise": {"x": 5}}
    bench = Bench({**config, "dynamics": dynamics, "measurements": [observes("s", 0.1, z="x")]})
    peer = KalmanFilter(2, 1)
    peer.F, peer.H = np.array([[1.0, 0], [1, 0]]), np.array([[1.0, 0]])
    peer.P, peer.Q, peer.R = 100 * np.eye(2), np.diag([2.5, 0]), np.array([[0.01]])
    for step in range(5):
        if step:
            peer.predict()
        peer.update(1 + step / 10)
        message = bench.feed("s", step / 10, z=1 + step / 10)
        assert [message["state"][name] for name in ("x", "before")] == pytest.approx(peer.x.ravel())
        assert [message["std"][name] ** 2 for name in ("x", "before")] == pytest.approx(peer.P.diagonal())
