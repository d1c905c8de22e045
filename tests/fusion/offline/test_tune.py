"""`fusion tune`, against published values and simulations."""

import numpy as np
import pytest

from fusion.api import Fusion
from fusion.timeline.plan import load_plan
from tests.support.data import DATA, needs_data
from tests.support.engine import config_text, fusion, json_lines, observes

NILE = """\
# The Nile at Aswan
sensors:
  gauge: {format: csv, time: {field: year}}
filters:
  level:
    params:
      r: 100.0   # variance of a reading
      q: 1e6     # of the level, per year
    model: {type: random_walk, noise: sqrt(q)}
    measurements:
    - {sensor: gauge, observe: {volume: {equals: x, std: sqrt(r)}}}
"""


@needs_data
def test_nile_gives_the_published_variances_and_a_config_with_its_comments(tmp_path):
    (tmp_path / "nile.yaml").write_text(NILE)
    data = ["--input", f"gauge={DATA}/reference/nile.csv"]
    (fit,) = json_lines(fusion("tune", "nile.yaml", *data, "--fit", "r,q", "--json", "-o", "fitted.yaml", cwd=tmp_path))
    values = {name: entry["value"] for name, entry in fit["params"].items()}
    assert values == pytest.approx({"r": 15098.5, "q": 1469.2}, rel=1e-3)
    assert fit["log_likelihood"] == pytest.approx(-632.5456, abs=1e-3)
    assert (tmp_path / "fitted.yaml").read_text() == NILE.replace("100.0", f"{values['r']:.6g}").replace(
        "1e6", f"{values['q']:.6g}"
    )
    assert load_plan(tmp_path / "fitted.yaml").config.filters["level"].params == pytest.approx(values, rel=1e-5)

    (tmp_path / "nile.yaml").write_text(NILE.replace("100.0", "15099").replace("1e6", "1469.1"))
    last = json_lines(fusion("replay", "nile.yaml", *data, cwd=tmp_path))[-1]
    assert (last["state"]["x"], last["std"]["x"] ** 2) == pytest.approx((798.3703, 4032.158), abs=1e-3)


TRUTH = {"q": 0.3, "ra": 0.2, "rb": 1.5}


def simulated(seed, count=1500, spikes=0.0, gain=1.0, offset=0.0):
    rng = np.random.default_rng(seed)
    level = np.cumsum(rng.normal(0, TRUTH["q"] * 0.1**0.5, count))
    noise = np.where(np.arange(count) % 2, TRUTH["rb"], TRUTH["ra"]) * rng.normal(size=count)
    noise += (rng.random(count) < spikes) * rng.uniform(30, 300, count)
    return [("ab"[i % 2], i / 10, {"z": (gain * x + offset if i % 2 else x) + noise[i]}) for i, x in enumerate(level)]


def two_probes(params, b="x"):
    measurements = [observes("a", "ra", z="x"), observes("b", "rb", z=b)]
    return Fusion.from_yaml(
        config_text({"params": params, "model": {"type": "random_walk", "noise": "q"}, "measurements": measurements})
    )


@pytest.mark.parametrize("spikes", [0, 0.05])
@pytest.mark.parametrize("factors", [(100, 100, 100), (0.01, 0.01, 0.01), (0.01, 100, 0.01), (100, 0.01, 100)])
def test_each_noise_is_recovered_from_100_times_off_also_among_outliers(factors, spikes):
    start = {name: value * factor for (name, value), factor in zip(TRUTH.items(), factors, strict=True)}
    fit = two_probes(start).tune(simulated(1, spikes=spikes), list(TRUTH))
    for name, value in TRUTH.items():
        assert abs(fit.params[name].value - value) < 2.5 * fit.params[name].std < 0.25 * value
    assert (fit.warnings, fit.outliers) == ((), pytest.approx(1500 * spikes, rel=0.3))


def test_the_standard_errors_are_honest():
    fits = [two_probes(TRUTH).tune(simulated(seed, 400), list(TRUTH)).params for seed in range(30)]
    scores = [(fit[name].value - value) / fit[name].std for fit in fits for name, value in TRUTH.items()]
    assert 0.8 < np.std(scores) < 1.25


def test_a_scale_and_an_offset_are_fitted():
    fit = two_probes({**TRUTH, "gain": 1, "offset": 0}, "gain * x + offset").tune(
        simulated(2, gain=2, offset=-7), ["gain", "offset", "rb"]
    )
    for name, value in {"gain": 2, "offset": -7, "rb": 1.5}.items():
        assert abs(fit.params[name].value - value) < 3 * fit.params[name].std < 0.5


def test_a_real_step_does_not_inflate_the_process_noise():
    frames = [(sensor, time, {"z": fields["z"] + 100 * (time > 70)}) for sensor, time, fields in simulated(3)]
    assert two_probes(TRUTH).tune(frames, ["q"]).params["q"].value == pytest.approx(0.3, abs=0.05)


def test_params_that_the_data_cannot_determine_are_named():
    fit = two_probes({**TRUTH, "idle": 1, "one": 0.5, "other": 0}, "x + one + other").tune(
        simulated(4), ["ra", "idle", "one", "other"]
    )
    assert {name for name, entry in fit.params.items() if entry.std is None} == {"idle", "one", "other"}
    assert [warning.split(":")[0] for warning in fit.warnings] == [
        f"the data cannot determine {name}" for name in ("idle", "one", "other")
    ]
    assert fit.params["ra"].value == pytest.approx(0.2, abs=0.02)


def test_an_unknown_param_is_named(tmp_path):
    (tmp_path / "nile.yaml").write_text(NILE)
    result = fusion("tune", "nile.yaml", "--input", "gauge=absent.csv", "--fit", "qq", cwd=tmp_path)
    assert (result.returncode, "did you mean 'q'" in result.stderr) == (1, True)


def test_a_scale_inside_value_is_not_shrunk_to_nothing():
    scaled = {"sensor": "b", "observe": {"z": {"value": "gain * b.z", "equals": "x", "std": "rb"}}}
    config = {"params": {"gain": 1, "rb": 1}, "model": {"type": "random_walk", "noise": TRUTH["q"]}}
    fusing = Fusion.from_yaml(config_text({**config, "measurements": [observes("a", TRUTH["ra"], z="x"), scaled]}))
    fit = fusing.tune(simulated(2, gain=2), ["gain", "rb"]).params
    assert [fit["gain"].value, fit["rb"].value] == pytest.approx([0.5, 0.75], rel=0.06)


def test_a_time_constant_is_recovered_from_100_times_off():
    rng, level, frames = np.random.default_rng(0), 0.0, []
    for i in range(2000):
        level = level * np.exp(-0.05) + rng.normal(0, (1 - np.exp(-0.1)) ** 0.5)
        frames.append(("s", i / 10, {"z": level + rng.normal(0, 0.2)}))
    config = {"params": {"tau": 200, "q": 1}, "states": {"x": {"std": 1}}, "measurements": [observes("s", 0.2, z="x")]}
    fusing = Fusion.from_yaml(config_text({**config, "dynamics": {"rate": {"x": "-x / tau"}, "noise": {"x": "q"}}}))
    tau = fusing.tune(frames, ["tau", "q"]).params["tau"]
    assert abs(tau.value - 2) < 3 * tau.std < 1.5


@pytest.mark.parametrize("value", ["b.z + k * b.heat", "k * b.heat + b.z"])
def test_a_correction_inside_value_is_no_scale(value):
    heats = np.random.default_rng(0).normal(0, 3, 1500)
    frames = [
        (s, t, {"z": f["z"] + 0.5 * heat * (s == "b"), "heat": heat})
        for (s, t, f), heat in zip(simulated(2), heats, strict=True)
    ]
    corrected = {"sensor": "b", "observe": {"z": {"value": value, "equals": "x", "std": TRUTH["rb"]}}}
    config = {"params": {"k": 0.1}, "model": {"type": "random_walk", "noise": TRUTH["q"]}}
    fusing = Fusion.from_yaml(config_text({**config, "measurements": [observes("a", TRUTH["ra"], z="x"), corrected]}))
    assert fusing.tune(frames, ["k"]).params["k"].value == pytest.approx(-0.5, abs=0.05)
