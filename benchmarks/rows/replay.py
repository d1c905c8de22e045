"""`fusion replay` and `fusion tune` as whole processes."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import PEERS, Row, constant_velocity, measured, readings
from tests.support.engine import config_text, observes

SENSOR = {"format": "csv", "time": {"field": "t"}}


def write_log(path, count):
    times, values = readings(count, 3)
    table = np.column_stack([(np.array(times) - times[0]) / 1e9, values])
    np.savetxt(path, table, fmt="%.6f", delimiter=",", header="t,x,y,z", comments="")


def last_state(path):
    return list(json.loads(path.read_bytes()[-2000:].splitlines()[-1])["state"].values())


def rows(scale):
    count = int(150_000 * scale)
    with TemporaryDirectory() as name:
        config, log, ours, theirs = (Path(name, file) for file in ("c.yaml", "in.csv", "ours.jsonl", "theirs.jsonl"))
        config.write_text(config_text(constant_velocity(), {"s": SENSOR}))
        write_log(log, count)
        command = ["-m", "fusion", "replay", config, "--input", f"s={log}"]
        runs = [(measured(*command, "-o", ours), measured(PEERS / "replay_script.py", log, theirs)) for _ in range(3)]
        np.testing.assert_allclose(last_state(ours), last_state(theirs), atol=1e-6)
        (seconds, memory), (peer_seconds, _) = (min(side) for side in zip(*runs, strict=True))
        ratio = peer_seconds / seconds
        work = f"`fusion replay`, {count:,} CSV rows, CPU"
        yield Row(
            work, f"{seconds:.2f} s", f"script: {peer_seconds:.2f} s", f"{ratio:.2f}× as fast", "≥ 3×", ratio >= 3
        )

        write_log(log, 10 * count)
        more = measured(*command)[1]
        # Peak memory differs by a few hundred kB from one run to the next.
        yield Row(
            "Its peak memory, and at ten times the rows",
            f"{memory:.1f} and {more:.1f} MB",
            target="no higher",
            met=more < memory + 0.5,
        )

        write_log(log, 10_000)
        tuned = {
            "params": {"q": 50, "r": 0.0015, "s": 15},
            "model": {"type": "constant_velocity", "axes": 2, "noise": "q"},
            "measurements": [observes("s", "r", x="x"), observes("s", "s", y="y")],
        }
        config.write_text(config_text(tuned, {"s": SENSOR}))
        seconds = measured("-m", "fusion", "tune", config, "--input", f"s={log}", "--fit", "q,r,s")[0]
        yield Row(
            "`fusion tune`, 10,000 frames, three params far off, CPU",
            f"{seconds:.1f} s",
            target="≤ 10 s",
            met=seconds <= 10,
        )
