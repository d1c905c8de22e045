"""The longest turn of the daemon's loop while a large fleet is fed, published, saved, reloaded and forgotten.

Usage: python -m benchmarks.fleet [KEYS]. A turn is timed by the processor time of the loop's thread, so other load on
the machine does not count.
"""

import json
import signal
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.wire import Wire, publication
from tests.support.broker import Mosquitto, Observer
from tests.support.daemon import Daemon, newest
from tests.support.waiting import wait_until

TIMED = """
import asyncio, json, signal, time
run_once, longest = asyncio.BaseEventLoop._run_once, [0.0]
def timed(loop):
    before = time.thread_time()
    run_once(loop)
    longest[0] = max(longest[0], time.thread_time() - before)
def report(*_):
    print(json.dumps(longest.pop()), flush=True)
    longest.append(0.0)
asyncio.BaseEventLoop._run_once = timed
signal.signal(signal.SIGUSR1, report)
import fusion.__main__
"""


def config_of(broker, **more):
    fleet = {
        "model": {"type": "constant_velocity", "axes": ["x"], "noise": 0.1},
        "measurements": [{"sensor": "s", "observe": {"value": {"equals": "x", "std": 1}}}],
        "publish": {"rate": 0.2, "retain": True},
        "fleet": {"max_keys": 100_000, **more},
    }
    sensor = {"mqtt": {"topic": "in/+"}, "format": "number", "key": {"wildcard": 1}}
    rest = {"state": {"interval": 5}, "record": True}
    return {"name": "t", "mqtt": broker.url, "sensors": {"s": sensor}, "filters": {"f": fleet}} | rest


def main(keys):
    with Mosquitto() as broker, tempfile.TemporaryDirectory() as directory, Observer(broker, "fusion/t/health") as seen:
        daemon = Daemon(directory, config_of(broker), command=("-c", TIMED), STATE_DIRECTORY=directory)
        saved = Path(directory, "t.state.json")

        def report(what):
            count = len(daemon.printed)
            daemon.process.send_signal(signal.SIGUSR1)
            wait_until(lambda: len(daemon.printed) > count)
            if what:
                print(f"{what:<32}{daemon.printed[-1] * 1000:6.0f} ms", flush=True)

        def health(condition):
            wait_until(lambda: condition(newest(seen, "fusion/t/health")), 300, interval=0.2)

        with daemon:
            wire = Wire(broker)
            health(bool)
            report(None)
            for first in range(0, 5 * keys, 100):
                wire.socket.sendall(
                    b"".join(
                        publication(b"in/%d" % (i % keys), b"%d" % (i // keys % 2)) for i in range(first, first + 100)
                    )
                )
                time.sleep(0.1)
            health(lambda message: message["filters"]["f"]["keys"] == keys)
            report(f"Feeding {keys:,} keys")
            time.sleep(15)
            assert len(json.loads(saved.read_bytes())["filters"]["f"]["tracks"]) == keys
            report("Publishing and saving them")
            for _ in range(3):
                daemon.reload(config_of(broker), 300)
                time.sleep(11)
            health(lambda message: message["filters"]["f"]["keys"] == keys)
            report("Reloading")
            config = config_of(broker)
            motion = {"rate": {"x": "vx"}, "noise": {"vx": 0.1}}
            config["filters"]["f"] |= {"model": None, "states": {"vx": None, "x": None}, "dynamics": motion}
            daemon.reload(config, 300)
            health(lambda message: message["filters"]["f"]["keys"] == keys)
            assert "cold start" not in daemon.log
            report("Reloading, states reordered")
            daemon.write(config_of(broker, expire=1))
            daemon.process.send_signal(signal.SIGHUP)
            health(lambda message: not message["filters"]["f"]["keys"])
            report("Reloading, and all expiring")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
