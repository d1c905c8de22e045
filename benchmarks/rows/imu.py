"""The daemon on configs/attitude.yaml, from a pseudo-terminal to a real Mosquitto, beside the release."""

import json
import os
import time
from contextlib import chdir, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import orjson
import psutil

from benchmarks import workloads
from benchmarks.measuring import Row, cpu_seconds, warmed
from benchmarks.recordings.replaying import ROOT, shipped
from benchmarks.wire import Wire
from benchmarks.workloads import RELEASE
from fusion.timeline.plan import parse_plan
from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.engine import config_text
from tests.support.terminal import PseudoTerminal

FILTER = {"model": {"type": "attitude"}, "publish": {"rate": 50}}


@contextmanager
def running(source, broker, **environment):
    """Yields the daemon, its port, and the seconds that it took to be ready."""
    name = Path(os.environ["XDG_CACHE_HOME"], "port")  # always the same, so that the config is, as at a restart
    with TemporaryDirectory() as folder, PseudoTerminal(name) as port, chdir(source):
        config = shipped("attitude") | {"mqtt": {"url": broker.url}}
        config["sensors"]["imu"]["serial"]["port"] = str(port.path)
        config["filters"] = {"f": FILTER}
        started = time.monotonic()
        with Daemon(folder, json.dumps(config), PYTHONPATH=source, **environment) as daemon:
            yield daemon, port, time.monotonic() - started
            daemon.stop()


def lines_of(count):
    rows = workloads.imu_table(count)[:, 1:].tolist()
    return [",".join(map(str, [1000 * i, *row])).encode() + b"\n" for i, row in enumerate(rows)]


def paced(source, broker, seconds, **environment):
    """CPU µs a frame at 1,000 frames a second, each written on its own; and resident MB."""
    count = int(1000 * seconds)
    lines = lines_of(count + 1000)
    with running(source, broker, **environment) as (daemon, port, _), closing(Wire(broker, b"fusion/#")) as wire:
        daemon.wait_logged("link is up")
        if source == ROOT:
            daemon.wait_logged("it runs as native code")
        process, start, used = psutil.Process(daemon.process.pid), time.monotonic(), 0
        for i, line in enumerate(lines):
            if i == 1000:
                cpu = cpu_seconds(process)
            port.write(line)
            time.sleep(max(start + (i + 1) / 1000 - time.monotonic(), 0))
        cpu = cpu_seconds(process) - cpu
        while used < len(lines) - 2:  # the first line may be taken for a fragment
            assert time.monotonic() < start + seconds + 20, f"it used {used} of {len(lines)} frames"
            for topic, payload in wire.read(0.1):
                used = orjson.loads(payload)["sensors"]["imu"]["used"] if topic.endswith(b"health") else used
        return cpu * 1e6 / count, process.memory_info().rss / 1e6


def start_seconds(source, broker, cold=False):
    """To ready; and to the first message with an estimate, from a sensor that has been talking all along."""
    lines = iter(lines_of(5000))
    with TemporaryDirectory() as empty, closing(Wire(broker, b"fusion/+/f/state")) as wire:
        cache = empty if cold else os.environ["XDG_CACHE_HOME"]
        with running(source, broker, XDG_CACHE_HOME=cache) as (_, port, seconds):
            ready = time.monotonic()
            while not any(orjson.loads(payload)["state"]["roll"] is not None for _, payload in wire.read(0.002)):
                port.write(next(lines))
            return seconds, seconds + time.monotonic() - ready


def rows(scale):
    warmed(parse_plan(config_text(FILTER, ["imu"])))
    with TemporaryDirectory() as folder, Mosquitto() as broker:
        release = workloads.release(Path(folder))
        cold_memory = paced(ROOT, broker, 5 * scale, XDG_CACHE_HOME=Path(folder, "cold"))[1]
        paced(ROOT, broker, 0.1)  # fills the rest of the cache
        runs = [[paced(source, broker, 5 * scale) for source in (ROOT, release)] for _ in range(max(1, int(5 * scale)))]
        (cpu, memory), (old_cpu, old_memory) = np.median(runs, axis=0)
        starts = [(ROOT, broker), (ROOT, broker, True), (release, broker)]
        warm, cold, before = np.median(
            [[start_seconds(*each) for each in starts] for _ in range(max(2, int(15 * scale)))], axis=0
        )
    work, ratio = "Live attitude at 1,000 frames a second, published at 50 Hz, CPU a frame", cpu / old_cpu
    yield Row(work, f"{cpu:.0f} µs", f"{RELEASE}: {old_cpu:.0f} µs", f"{ratio:.2f} of it", "≤ 0.33", ratio <= 1 / 3)
    figures = f"{memory:.1f} and {cold_memory:.1f} MB", f"{RELEASE}: {old_memory:.1f} MB", "–"
    yield Row("Its resident memory, with a warm and a cold cache", *figures, "≤ 50 MB", max(memory, cold_memory) <= 50)
    for i, until in enumerate(["ready", "the first estimate"]):
        for cache, seconds in (("warm", warm[i]), ("cold", cold[i])):
            figures = f"{seconds:.2f} s", f"{RELEASE}: {before[i]:.2f} s", f"{seconds / before[i]:.2f} of it"
            verdict = () if i else ("≤ 1", seconds <= before[i])
            yield Row(f"Its start to {until}, with a {cache} cache", *figures, *verdict)
