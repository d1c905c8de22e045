"""What systemd is told of a config that is good, bad or out of reach."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from fusion.config.errors import ConfigError
from fusion.daemon.loading import load_again
from tests.support.daemon import Daemon
from tests.support.engine import fusion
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
