"""What systemd is told of a config that is good, bad or out of reach."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from fusion.config.errors import ConfigError
from fusion.daemon.loading import load_again
from fusion.storage.state import decode
from tests.support.daemon import Daemon, newest
from tests.support.engine import fusion, json_lines, observes
from tests.support.waiting import wait_until


def test_systemctl_reload_fails_if_the_config_is_refused(tmp_path, config):
    with Daemon(tmp_path, config) as daemon:
        assert fusion("service", "reload", daemon.process.pid).returncode == 0
        assert "the config was reloaded" in daemon.log
        daemon.write("sensors: [")
        assert fusion("service", "reload", daemon.process.pid).returncode == 78
        assert daemon.stop() == 0
    assert "does not answer" in fusion("service", "reload", daemon.process.pid).stderr


def test_a_sighup_during_the_start_waits_for_it(tmp_path, config):
    early = """import os, signal, sys
sys.addaudithook(lambda event, args: event == "import" and args[0] == "click" and os.kill(os.getpid(), signal.SIGHUP))
import fusion.__main__"""
    with Daemon(tmp_path, config, command=("-c", early)) as daemon:
        daemon.wait_logged("the config was reloaded")
        daemon.process.terminate()
        wait_until(lambda: daemon.noted("STOPPING=1"))
        assert daemon.process.wait(20) == 0


def test_a_config_that_cannot_be_read_is_an_error_in_the_journal_and_is_not_tried_again(tmp_path):
    unreadable = "import os; os.access = lambda *_, **__: False; import fusion.__main__"  # root could read anything
    with (tmp_path / "journal").open("w") as journal:
        stream = os.fstat(journal.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        done = subprocess.run([sys.executable, "-c", unreadable, "run", tmp_path], stderr=journal, env=environment)
    assert (done.returncode, (tmp_path / "journal").read_text()[:3]) == (78, "<3>")


def test_a_config_that_was_replaced_behind_a_mount_is_not_passed_off_as_reloaded(tmp_path):
    with (tmp_path / "old.yaml").open("w") as old, pytest.raises(ConfigError, match="still sees the old one"):
        (tmp_path / "old.yaml").unlink()
        load_again(Path(f"/proc/self/fd/{old.fileno()}"), Path("/"))


def test_a_config_in_a_home_is_read_as_the_asker_sees_it(tmp_path):
    (tmp_path / "home/pi").mkdir(parents=True)
    (tmp_path / "home/pi/a.yaml").write_text("sensors: {s: {format: jsno}}")
    with pytest.raises(ConfigError, match=r"^/home/pi/a.yaml:1: .*did you mean"):
        load_again(Path("/home/pi/a.yaml"), tmp_path)


def test_a_frame_that_is_late_across_a_reload_is_fused_at_its_own_time(tmp_path, config, observer):
    config["sensors"]["s"]["time"] = {"field": "t"}
    config["filters"]["f"] |= {"params": {"q": 1}, "max_delay": 600}
    with Daemon(tmp_path, config) as daemon:
        observer.wait_for("fusion/t/status")
        start = int(time.time()) - 3
        observer.publish("in", {"t": start, "z": 1})
        observer.publish("in", {"t": start + 2, "z": 2.25})
        observer.wait_for("fusion/t/f/state", 2)
        daemon.reload(config)
        observer.publish("in", {"t": start + 1, "z": 2.5})
        message = newest(observer, "fusion/t/f/state", lambda message: message["seq"] == 3)
    assert (message["state"]["x"], message["std"]["x"] ** 2) == pytest.approx(((1 + 5 + 5 * 2.25) / 8, 5 / 8))


def test_no_frame_is_lost_while_a_fleet_is_reloaded_saved_and_recorded_in_slices(tmp_path, config, observer):
    """A slice is cut after every key, and a frame comes for each key while that goes on."""
    thin = "import fusion.daemon.pacing as pacing; pacing.SLICE = 0; import fusion.__main__"
    config["sensors"]["s"]["key"] = {"field": "id"}
    config["filters"]["f"] = {"states": {"x": None}, "measurements": [observes("s", z="x")], "adapt": False}
    config |= {"state": {"interval": 0.05}, "record": {"max_megabytes": 0.5}}
    with Daemon(tmp_path, config, command=("-c", thin), STATE_DIRECTORY=tmp_path) as daemon:
        observer.wait_for("fusion/t/status")
        for turn in range(3):
            for key in range(200):
                observer.publish("in", {"id": f"k{key}", "z": key + turn})
                if turn and key == 20:
                    daemon.process.send_signal(signal.SIGHUP)
                time.sleep(0.001)
            observer.wait_for("fusion/t/f/+/state", 200 * (turn + 1))
            wait_until(lambda turn=turn: daemon.noted("READY=1") > turn)
        assert daemon.stop() == 0
    saved = decode((tmp_path / "t.state.json").read_bytes())[0]["f"]["tracks"]
    assert {track["key"]: track["belief"]["mean"][0] for track in saved} == pytest.approx(
        {f"k{key}": key + 1 for key in range(200)}
    )
    files = sorted((tmp_path / "recordings").iterdir())
    replayed = json_lines(fusion("replay", daemon.path, *files))
    live = {(message["key"], message["seq"]): message["state"] for message in observer.json("fusion/t/f/+/state")}
    assert len(files) > 1 and replayed
    assert all(message["state"] == pytest.approx(live[message["key"], message["seq"]]) for message in replayed)
