"""Running the models of things that travel, and holding their positions against the truth."""

import gzip
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from ruamel.yaml import YAML

from benchmarks.recordings.replaying import CSV, DATA, Run, _as_file, at, metres_apart, only, plan_of, position_stds
from fusion.offline.logs import LogInput
from fusion.offline.replay import LogPlayer, Replay

CASES = DATA.parent / "cases"


def load(path):
    """As `read_columns`, but quickly, for a table without gaps."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        names = file.readline().strip().split(",")
        return dict(zip(names, np.loadtxt(file, delimiter=",", unpack=True), strict=True))


def replay_config(config, inputs):
    """A run, with its `advice`."""
    plan, messages = plan_of(config), []
    with TemporaryDirectory() as folder:
        files = [LogInput(name, _as_file(data, Path(folder, f"{name}.csv"))) for name, data in inputs.items()]
        player = Replay(plan, LogPlayer(plan, files))
        player.send_messages(messages.append)
        player.run()
    run = Run(messages)
    run.advice = player.advice()
    return run


def replay(model, inputs, path="auto", **params):
    """A ready-made model with its defaults but for `params`, over plain CSV sensors."""
    settings = {"model": {"type": model}, "method": {"type": "kalman", "path": path}, "params": params}
    config = {"sensors": dict.fromkeys(inputs, CSV), "filters": {model: settings}}
    return replay_config(config, inputs)


def replay_case(case, params=None, **inputs):
    """A case with its own config and files, but for the `params` and `inputs` that are given."""
    config = YAML(typ="safe").load(CASES / case / "config.yaml")
    for settings in config["filters"].values():
        settings["params"] = settings.get("params", {}) | (params or {})
    files = {path.stem: path for path in (CASES / case).iterdir()}
    return replay_config(config, {name: files.get(name) or files.get("input") for name in config["sensors"]} | inputs)


def withheld(fixes, outages):
    return only(fixes, ~np.any([(start <= fixes["t"]) & (fixes["t"] < end) for start, end in outages], axis=0))


def judged(run, truth):
    """Errors and stds in metres, where there is both an estimate and a truth."""
    run = run.between(run.t[np.isfinite(run["lat"])][0], truth["t"][-1] + 1e-6)
    return metres_apart(run["lat"], run["lon"], *at(run.t, truth, "lat", "lon")), position_stds(run)


def at_ends(run, truth, outages):
    """The same for the last message of each outage."""
    return judged(Run([run.messages[np.searchsorted(run.t, end) - 1] for _, end in outages]), truth)


def at_times(run, truth):
    """The same at the truth's own times, between which it is too coarse to interpolate."""
    east, north = position_stds(run)
    track = {"t": run.t, "lat": run["lat"], "lon": run["lon"], "east": east, "north": north}
    lat, lon, *stds = at(truth["t"], track, "lat", "lon", "east", "north")
    return metres_apart(lat, lon, truth["lat"], truth["lon"]), np.array(stds)


def heading_errors(run, truth):
    true = np.interp(run.t, truth["t"], np.unwrap(truth["heading"], period=360))
    return (run["heading"] - true + 180) % 360 - 180, run.std("heading")
