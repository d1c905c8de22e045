"""What release 5986f44 offered still works, and what it stored still opens.

The files in 5986f44/ were written by that release and are never written again: its shipped configs and Python example,
its keys and flags, and for each ready-made model a state saved after a simulated run and a recording that goes on from
that state. models.json has what that release published for them.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from fusion import api
from fusion.cli.main import fusion
from fusion.config.json_schema import json_schema
from fusion.offline.recordings import RecordingPlayer
from fusion.offline.replay import Replay
from fusion.publishing.health import Health
from fusion.storage.state import decode
from fusion.timeline.plan import load_plan
from fusion.timeline.snapshot import drop_changed, restore
from tests.support.engine import Bench

RELEASE = Path(__file__).parent / "5986f44"
MODELS, SURFACE = (json.loads((RELEASE / f"{name}.json").read_text()) for name in ("models", "surface"))


def plan_of(name):
    return load_plan(RELEASE / "configs" / f"{name}.yaml")


@pytest.mark.parametrize("path", sorted(RELEASE.glob("configs/*.yaml")), ids=lambda path: path.stem)
def test_a_shipped_config_loads(path):
    assert load_plan(path).models


@pytest.mark.parametrize("name", MODELS)
def test_a_model_keeps_its_params_and_published_names(name):
    (config,) = plan_of(name).config.filters.values()
    assert set(MODELS[name]["params"]) <= config.params.keys()
    assert MODELS[name]["saved"]["state"].keys() <= config.units().keys()


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_state_starts_warm_with_what_it_had_learnt(name):
    bench, saved = Bench(plan_of(name)), MODELS[name]["saved"]
    snapshot, moment = decode((RELEASE / f"{name}.state.json").read_bytes())
    assert drop_changed(bench.engine, snapshot, equations_too=True) == {}
    assert restore(bench.engine, snapshot, moment.wall) == {}
    found = bench.at(0)
    for state, value in saved["state"].items():
        assert found["state"][state] == pytest.approx(value, abs=saved["std"][state]), state
    for state in MODELS[name]["learnt"]:
        assert found["state"][state] == pytest.approx(saved["state"][state], rel=1e-6), state
        assert found["std"][state] < 1.5 * saved["std"][state], state


@pytest.mark.parametrize("name", MODELS)
def test_a_recording_replays_whole(name):
    plan, then, messages = plan_of(name), MODELS[name]["replayed"], []
    replay = Replay(plan, RecordingPlayer(plan, [RELEASE / f"{name}.mcap"]))
    replay.send_messages(messages.append)
    replay.run()
    assert {sensor: source.received for sensor, source in replay.engine.sources.items()} == MODELS[name]["received"]
    assert messages[-1]["status"] == then["status"]
    for state, value in then["state"].items():
        assert messages[-1]["state"][state] == pytest.approx(value, abs=2 * then["std"][state]), state


def test_the_python_example_runs():
    assert set(SURFACE["api"]) <= set(api.__all__)
    printed = subprocess.run([sys.executable, RELEASE / "example.txt"], check=True, capture_output=True, text=True)
    assert "'drift': Fitted(value=" in printed.stdout


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_a_command_keeps_its_flags(command):
    params = fusion.get_command(None, command).params
    assert set(SURFACE["flags"][command]) <= {flag for param in params for flag in (*param.opts, *param.secondary_opts)}


def key_paths(definitions, node, prefix=""):
    if isinstance(node, list):
        for inner in node:
            yield from key_paths(definitions, inner, prefix)
    elif isinstance(node, dict):
        for key, inner in node.get("properties", {}).items():
            yield prefix + key
            yield from key_paths(definitions, inner, f"{prefix}{key}.")
        beside = [node.get(key) for key in ("anyOf", "oneOf", "allOf", "items", "additionalProperties")]
        named = definitions.get(node.get("$ref", "").rpartition("/")[2])
        yield from key_paths(definitions, [named, *beside, *node.get("patternProperties", {}).values()], prefix)


def test_every_config_key_is_still_there():
    schema = json_schema()
    assert set(SURFACE["keys"]) <= set(key_paths(schema["$defs"], schema))


def test_health_keeps_its_keys():
    message = Health(Bench(plan_of("thermometers")).engine, 0).message(0)
    climate = message["filters"]["climate"]
    found = {"sensor": message["sensors"]["serial"], "filter": climate, "channel": climate["sensors"]["serial"]}
    assert all(set(keys) <= found[part].keys() for part, keys in SURFACE["health"].items())
