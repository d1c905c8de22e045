"""A service's life under a real systemd, step by step in one guest. `make test-systemd` runs it; CI does not.

The user `pi` has fusiond in ~/fusion and the config loose in a home that no one else may enter, as on a new Pi.
"""

import json
import os
import re
import shlex
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest

from tests.support.waiting import wait_until

CONFIG = """\
name: desk
mqtt: {url: "mqtt://127.0.0.1:1883", username: fusion}
record: true
sensors:
  probe: {serial: {port: /dev/ttyUSB0}, format: number, timeout: 30}
filters:
  f:
    model: {type: constant_velocity, axes: [x], noise: 0.01}
    measurements: [{sensor: probe, observe: {value: {equals: x, std: 0.1}}}]
"""
# The last two only save time, which is dear under emulation.
KERNEL_OPTIONS = "root=/dev/vda rw console=ttyS0 quiet systemd.getty_auto=0 mitigations=off cryptomgr.notests"
NEXT_STATE = "mosquitto_sub -u fusion -P sesame -t fusion/desk/f/state -C 1 -W 120"


class Guest:
    def __init__(self, work, sockets):
        self._usb = str(sockets / "usb")
        with socket.socket(socket.AF_UNIX) as server:
            server.bind(str(sockets / "shell"))
            server.listen()
            server.settimeout(60)
            boot = work / "root/boot"
            options = f"""-accel tcg -cpu Nehalem -smp 1 -m 1024 -nic none -display none -monitor none
                -device qemu-xhci -device usb-serial,chardev=usb
                -chardev socket,id=usb,path={self._usb},server=on,wait=off"""
            self.process = subprocess.Popen(
                [
                    *("qemu-system-x86_64", *options.split()),
                    *("-kernel", next(boot.glob("vmlinuz-*")), "-initrd", next(boot.glob("initrd.img-*"))),
                    *("-append", KERNEL_OPTIONS),
                    *("-drive", f"file={work}/disk,format=raw,if=virtio,cache=unsafe"),
                    *("-serial", f"file:{work}/console.log", "-serial", f"unix:{sockets}/shell"),
                ]
            )
            self._shell = server.accept()[0].makefile("rwb")
        self._unplugged = threading.Event()

    def wait_booted(self):
        while not self._shell.readline().endswith(b'[0, "booted"]\n'):
            assert self.process.poll() is None

    def attempt(self, command):
        """Its exit status, and all that it printed."""
        self._shell.write(json.dumps(command).encode() + b"\n")
        self._shell.flush()
        status, printed = json.loads(self._shell.readline())
        print(f"$ {command}\n{printed}")
        return status, printed

    def run(self, command):
        status, printed = self.attempt(command)
        assert status == 0, printed + self.attempt("sudo journalctl -u 'fusion*' -n 30")[1]
        return printed

    def save(self, path, text):
        """By renaming, as editors do."""
        self.run(f"printf %s {shlex.quote(text)} > {path}.new && mv {path}.new {path}")

    def shown(self, name, unit="fusion"):
        return self.run(f"systemctl show --value -p {name} {unit}").strip()

    def wait_logged(self, pattern):
        wait_until(lambda: re.search(pattern, self.run("sudo journalctl -b -u fusion -o cat")), 300, interval=3)

    def plug(self):
        """An FTDI adapter is plugged in for as long as its socket is held."""

        def sensor(unplugged):
            with socket.socket(socket.AF_UNIX) as adapter:
                adapter.connect(self._usb)
                count = 0
                while not unplugged.wait(0.5):
                    count += 1
                    adapter.sendall(b"%.2f\n" % (21.45 + count * 7 % 11 / 100))

        self._unplugged = threading.Event()
        threading.Thread(target=sensor, args=(self._unplugged,), daemon=True).start()

    def unplug(self):
        self._unplugged.set()


@pytest.fixture(scope="module")
def guest():
    with tempfile.TemporaryDirectory() as sockets:
        guest = Guest(Path(os.environ["GUEST"]), Path(sockets))
        try:
            guest.wait_booted()
            guest.run(
                "sudo mosquitto_passwd -b -c /etc/mosquitto/passwords fusion sesame"
                " && sudo chown mosquitto /etc/mosquitto/passwords"
                " && echo password_file /etc/mosquitto/passwords | sudo tee /etc/mosquitto/conf.d/login.conf"
                " && sudo systemctl restart mosquitto"
            )
            yield guest
        finally:
            guest.unplug()
            guest.process.kill()
            guest.process.wait()


def test_one_command_installs_it_and_it_reads_an_adapter_that_is_plugged_in_later(guest):
    guest.save("fusion.yaml", CONFIG)
    status, printed = guest.attempt("fusion/bin/fusion service install fusion.yaml")
    assert status == 1
    guest.run("sudo install -D -m 600 /dev/null /etc/fusion/mqtt-password")
    guest.run("echo sesame | sudo tee /etc/fusion/mqtt-password")
    assert "fusion is running" in guest.run(printed.splitlines()[-1])  # the command that the refusal gave
    guest.plug()
    assert json.loads(guest.run(NEXT_STATE))["state"]["x"] == pytest.approx(21.5, abs=0.2)
    assert float(re.search(r"level for .*: ([\d.]+)", guest.run("systemd-analyze security fusion | tail -1"))[1]) < 2


def test_it_compiles_native_code_although_it_may_not_write_to_code(guest):
    assert guest.shown("MemoryDenyWriteExecute") == "yes"
    guest.wait_logged("it runs as native code|it stays in Python")
    guest.run(f"sudo grep 'r-xp.*fusion-.*part' /proc/{guest.shown('MainPID')}/maps")
    assert ".so" in guest.run("sudo ls /var/cache/fusion/fusiond")
    assert json.loads(guest.run(NEXT_STATE))["status"] == "ok"


def test_the_login_user_can_watch_and_replay(guest):
    assert "filter f ok" in guest.run("fusion watch fusion.yaml --seconds 8")
    assert "filter f ok" in guest.run("sudo fusion watch fusion.yaml --seconds 8")
    assert "probe: " in guest.run("fusion replay fusion.yaml /var/lib/fusion/recordings -o states.csv")
    stranger = "sudo setpriv --reuid pi --regid pi --clear-groups"
    for command in ("watch fusion.yaml --seconds 3", "replay fusion.yaml /var/lib/fusion/recordings"):
        assert "usermod -aG fusion" in guest.attempt(f"{stranger} fusion {command}")[1]


def test_a_reload_follows_an_edit_in_the_home_directory_and_fails_on_a_bad_one(guest):
    pid = guest.shown("MainPID")
    guest.save("fusion.yaml", CONFIG + "    outputs: {twice: 2 * x}\n")
    guest.run("sudo systemctl reload fusion")
    assert "twice" in guest.run(NEXT_STATE)
    guest.save("fusion.yaml", CONFIG.replace("number", "nubmer"))
    assert guest.attempt("sudo systemctl reload fusion")[0] != 0
    assert '"/home/pi/fusion.yaml:5: ' in guest.run("sudo journalctl -u fusion -p err -o cat")
    guest.run(f"sudo kill -HUP {pid}")
    guest.wait_logged("still sees the old one")
    assert ("twice" in guest.run(NEXT_STATE), guest.shown("MainPID")) == (True, pid)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [("true", "did you mean"), ("chmod 600 fusion.yaml", "Permission denied"), ("rm fusion.yaml", "No such file")],
)
def test_a_config_that_is_bad_unreadable_or_gone_is_an_error_and_is_not_tried_again(guest, spoil, words):
    assert guest.attempt(f"{spoil}; sudo systemctl restart fusion")[0] != 0
    assert [guest.shown(name) for name in ("ActiveState", "ExecMainStatus", "NRestarts")] == ["failed", "78", "0"]
    assert words in guest.run("sudo journalctl -t fusion -p err -o cat -n 1")


def test_a_sighup_during_the_start_is_a_reload(guest):
    guest.save("fusion.yaml", CONFIG)
    guest.run("sudo systemctl start --no-block fusion")
    # The interpreter itself needs a moment, in which nothing can be done; then comes the long part of the start.
    held = "grep -q '^SigBlk.*1$' /proc/$pid/status"
    starting = "! systemctl --quiet is-active fusion || exit 1"
    guest.run(
        f"until pid=$(systemctl show --value -p MainPID fusion) && {held}; do {starting}; done; sudo kill -HUP $pid"
    )
    guest.wait_logged(r"ready.*\n(.*\n)*the config was reloaded(?!(.*\n)*stopped)")
    assert (guest.shown("ActiveState"), guest.shown("NRestarts")) == ("active", "0")


def test_a_second_config_becomes_an_instance_and_an_upgrade_renews_both(guest):
    second = CONFIG.replace("desk", "tank").replace("serial: {port: /dev/ttyUSB0}", "mqtt: {topic: level}")
    guest.run("mkdir -p 'my configs'")
    guest.save("'my configs/tank.yaml'", second + "state: {directory: /home/pi/saved}\n")
    assert "fusion@tank is running" in guest.run("sudo fusion service install 'my configs/tank.yaml'")
    guest.run(
        "until sudo test -s /home/pi/saved/tank.state.json; do mosquitto_pub -u fusion -P sesame -t level -m 3; done"
    )
    guest.run("sudo sed -i s/WatchdogSec=30/WatchdogSec=29/ /etc/systemd/system/fusion.service")
    printed = guest.run("sudo fusion service install")
    assert (printed.count("is running"), guest.shown("WatchdogUSec")) == (2, "30s")
    assert "warm start" in guest.run("sudo journalctl -u fusion@tank -o cat")


def test_it_starts_warm_at_boot(guest):
    guest.unplug()
    guest.run("sudo systemd-run --on-active=2 systemctl reboot")
    guest.wait_booted()
    guest.wait_logged("warm start(.*\n)*ready")
    guest.plug()
    assert json.loads(guest.run(NEXT_STATE))["state"]["x"] == pytest.approx(21.5, abs=0.2)


def test_removing_leaves_the_configs_and_the_state(guest):
    assert "say which one" in guest.attempt("sudo fusion service remove")[1]
    guest.run("sudo fusion service remove tank --purge && systemctl is-active fusion && test ! -e /var/lib/fusion-tank")
    guest.run("sudo fusion service remove")
    assert guest.run("find /etc/systemd /usr/local/bin /var/cache -maxdepth 3 -name 'fusion*' 2>/dev/null; true") == ""
    guest.run("! id fusion && ! getent group fusion && test -s fusion.yaml")
    assert "fusion is running" in guest.run("sudo fusion/bin/fusion service install fusion.yaml")
    assert "warm start" in guest.run("sudo journalctl -o cat _SYSTEMD_INVOCATION_ID=" + guest.shown("InvocationID"))
    guest.run(NEXT_STATE)
