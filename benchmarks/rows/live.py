"""The daemon and the script, through a real Mosquitto and a pseudo-terminal. Each is held to one core."""

import os
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import orjson
import psutil

from benchmarks.measuring import PEERS, Row, constant_velocity, cpu_seconds
from benchmarks.wire import Wire, publication
from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.engine import config_text
from tests.support.terminal import PseudoTerminal

_FRAME = b'{"t": %.6f, "x": 1.2345, "y": -0.5432, "z": 0.9876}'
# Equal frames that come microseconds apart are taken for one that was sent again, which is not the usual frame.
_VARIED = [_FRAME.replace(b"1.2345", b"1.23%02d" % i) for i in range(7)]
_UVLOOP = "import asyncio, uvloop; asyncio.set_event_loop_policy(uvloop.EventLoopPolicy()); import fusion.__main__"
_COMMANDS = {"ours": ["-m", "fusion"], "uvloop": ["-c", _UVLOOP]}
_UNDER_WAY = 6000  # frames: more than come between two reports, and well under the half second at which a flood is shed


def config(broker, rate=0, port=None):
    link = {"serial": {"port": str(port.path)}} if port else {"mqtt": {"topic": "in"}}
    keys = {"name": "bench", "mqtt": {"url": broker.url}, "health": {"interval": 0.05 if rate else 1}}
    return config_text(
        constant_velocity(publish={"rate": rate or None}), {"s": {**link, "time": {"field": "t"}}}, **keys
    )


@contextmanager
def running(who, rate=0, serial=False):
    """Yields the process, the wire that hears it, and its port, once it is online."""
    with (
        TemporaryDirectory() as folder,
        Mosquitto(options=["max_queued_messages 0"]) as broker,
        PseudoTerminal(Path(folder, "port")) as port,
        closing(Wire(broker, b"fusion/#")) as wire,
    ):
        path = Path(folder, "c.yaml")
        path.write_text(config(broker, rate, port if serial else None))
        script = [PEERS / "live_script.py", broker.port, rate, *[port.path] * serial]
        arguments = script if who == "script" else [*_COMMANDS[who], "run", path]
        process, cores = (
            subprocess.Popen([sys.executable, *map(str, arguments)], stderr=subprocess.DEVNULL),
            os.sched_getaffinity(0),
        )
        try:
            os.sched_setaffinity(process.pid, {max(cores)})
            for other in (0, broker.process.pid):
                os.sched_setaffinity(other, cores - {max(cores)} or cores)
            deadline = time.monotonic() + 30
            while (b"fusion/bench/status", b"online") not in wire.read(1):
                assert time.monotonic() < deadline, f"{who} did not come online"
            time.sleep(0.5)
            yield psutil.Process(process.pid), wire, port
        finally:
            os.sched_setaffinity(0, cores)
            process.kill()
            process.wait()


def paced(who, seconds):
    """At 1,000 frames a second: CPU µs a frame, median and 99th-percentile latency in ms, and resident MB."""
    with running(who) as (process, wire, _):
        count, delays = int(1000 * seconds), []
        cpu, start = cpu_seconds(process), time.monotonic()
        for i in range(count + 100):
            if i < count:
                wire.socket.sendall(publication(b"in", _FRAME % time.time()))
            while (wait := start + (i + 1) / 1000 - time.monotonic()) > 0:
                messages, now = wire.read(wait), time.time()
                delays += [
                    now - orjson.loads(payload)["time"] for topic, payload in messages if topic.endswith(b"state")
                ]
        while len(delays) < count and (messages := wire.read(0.5)):
            delays += [
                time.time() - orjson.loads(payload)["time"] for topic, payload in messages if topic.endswith(b"state")
            ]
        assert len(delays) == count, f"{who} gave {len(delays)} states for {count} frames"
        return (
            (cpu_seconds(process) - cpu) * 1e6 / count,
            *np.percentile(delays, [50, 99]) * 1000,
            process.memory_info().rss / 1e6,
        )


def held_rate(who, serial, seconds):
    """Frames a second with a fixed number always under way, so that it neither waits nor falls behind. None is lost."""
    with running(who, 50, serial) as (_, wire, port):
        sent = fused = 0
        start, stamp = time.monotonic(), 0.0
        while (sending := time.monotonic() < start + seconds) or fused < sent:
            assert time.monotonic() < start + seconds + 10, f"{who} lost {sent - fused} frames"
            room = sending and sent - fused < _UNDER_WAY
            if room:
                first = max(time.time(), stamp)
                frames, stamp = [_VARIED[i % 7] % (first + i * 2e-6) for i in range(200)], first + 4e-4
                sent += len(frames)
                if serial:
                    port.write(b"\n".join(frames) + b"\n")
                else:
                    wire.socket.sendall(b"".join(publication(b"in", frame) for frame in frames))
            for topic, payload in wire.read(0 if room else 0.01):
                if topic.endswith(b"state" if who == "script" else b"health"):
                    message = orjson.loads(payload)
                    fused = message["seq"] if who == "script" else message["sensors"]["s"]["used"]
        return sent / (time.monotonic() - start)


def start_seconds():
    with TemporaryDirectory() as folder, Mosquitto() as broker:
        times = []
        for _ in range(5):
            started = time.monotonic()
            with Daemon(folder, config(broker)):
                times.append(time.monotonic() - started)
        return float(np.median(times))


def rows(scale):
    runs = [{who: paced(who, 6 * scale) for who in ("ours", "script", "uvloop")} for _ in range(5)]
    ours, script, uvloop = (np.median([run[who] for run in runs], axis=0) for who in runs[0])
    for i, (work, unit, most) in enumerate(
        [("CPU a frame", "µs", 0.75), ("median latency", "ms", 1), ("99th-percentile latency", "ms", 1)]
    ):
        ratio, figures = ours[i] / script[i], (f"{ours[i]:.3g} {unit}", f"script: {script[i]:.3g} {unit}")
        yield Row(f"Live at 1,000 frames a second, {work}", *figures, f"{ratio:.2f} of it", f"≤ {most}", ratio <= most)
    yield Row(
        "The same on uvloop, CPU a frame",
        f"{uvloop[0]:.3g} µs",
        f"asyncio: {ours[0]:.3g} µs",
        f"{uvloop[0] / ours[0]:.2f} of it",
    )
    for link in ("serial", "MQTT"):
        fast, slow = (held_rate(who, link == "serial", 4 * scale) for who in ("ours", "script"))
        figures = f"{fast:,.0f}/s", f"script: {slow:,.0f}/s", f"{fast / slow:.2f}× its rate"
        yield Row(f"Highest rate with no loss, from {link}", *figures, "≥ 2×", fast >= 2 * slow)
    yield Row("Resident memory", f"{ours[3]:.1f} MB", f"script: {script[3]:.1f} MB", "–", "≤ 50 MB", ours[3] <= 50)
    with running("ours") as (process, _, _):
        cpu = cpu_seconds(process)
        time.sleep(5 * scale)
        idle = (cpu_seconds(process) - cpu) / (5 * scale)
    yield Row("CPU when idle", f"{idle:.2%}", target="< 1%", met=idle < 0.01)
    seconds = start_seconds()
    yield Row("Start to ready", f"{seconds:.2f} s", target="≤ 0.6 s", met=seconds <= 0.6)
