"""`fusion run` as a child process, under a stand-in for systemd."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.waiting import wait_until


class Daemon:
    """Started by `with`, which returns once it has reported ready."""

    def __init__(self, directory, config, name="daemon", command=("-m", "fusion"), **environment):
        self.base = Path(directory) / name
        self.path = self.base.with_suffix(".yaml")
        self.write(config)
        self._command, self._environment = command, environment
        self._notes = []

    def write(self, config):
        self.path.write_text(config if isinstance(config, str) else json.dumps(config, indent=1))

    def __enter__(self):
        address = f"fusion-test-{os.urandom(8).hex()}"
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(f"\0{address}")
        self._socket.setblocking(False)
        self._notes.clear()
        environment = {
            **os.environ,
            "NOTIFY_SOCKET": f"@{address}",
            **{k: str(v) for k, v in self._environment.items()},
        }
        with self.base.with_suffix(".out").open("wb") as out, self.base.with_suffix(".err").open("wb") as err:
            command = [sys.executable, *self._command, "run", self.path]
            self.process = subprocess.Popen(command, stdout=out, stderr=err, env=environment)
        try:
            wait_until(lambda: self.noted("READY=1") or self.process.poll() is not None, 60)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self._socket.close()
        assert "Traceback" not in self.log, self.log
        assert "this is a bug" not in self.log, self.log

    def noted(self, assignment):
        """How often it has sent this to systemd."""
        try:
            while True:
                self._notes += self._socket.recv(4096).decode().split("\n")
        except BlockingIOError:
            return self._notes.count(assignment)

    @property
    def log(self):
        return self.base.with_suffix(".err").read_text()

    @property
    def printed(self):
        return [json.loads(line) for line in self.base.with_suffix(".out").read_text().split("\n")[:-1]]

    def wait_logged(self, text, count=1):
        wait_until(lambda: self.log.count(text) >= count, what=f"{text!r} in the log")

    def reload(self, config, timeout=20):
        self.write(config)
        before = self.noted("READY=1")
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.noted("READY=1") > before, timeout)

    def stop(self):
        self.process.terminate()
        return self.process.wait(20)

    def kill(self):
        self.process.kill()
        self.process.wait()


def newest(observer, topic, condition=lambda message: True):
    """Waits until the newest JSON message on the topic meets the condition, and returns it."""
    found = []

    def met():
        found[:] = [json.loads(payload) for payload in observer.payloads(topic)[-1:] if payload]
        return bool(found) and condition(found[0])

    try:
        wait_until(met, what=f"a fitting message on {topic}")
    except (TimeoutError, AssertionError) as error:
        raise AssertionError(f"{error}; the last was {found}") from None
    return found[0]
