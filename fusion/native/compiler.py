"""The system's C compiler, run as a child that can neither hang the daemon nor crowd it out."""

import atexit
import contextlib
import os
import platform
import resource
import shlex
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

MAX_COMPILE_SECONDS = 300
MAX_COMPILE_BYTES = 1_073_741_824  # of address space, most of which is the compiler's own libraries
_NICENESS = 10

# On straight-line arithmetic -Og gives code as fast as -O1, in half the time.
# No fused multiply-add and no rewriting of libm's calls: each operation rounds as Python's does.
FLAGS = ("-Og", "-shared", "-fPIC", "-w", "-ffp-contract=off", "-fno-builtin", "-fno-math-errno", "-s")

_running: dict[int, str] = {}  # each child's folder, by its process group


class Failed(Exception):
    """There is no native code; the argument says why."""


class Compiler(NamedTuple):
    command: tuple[str, ...]
    identity: str
    """Differs wherever the same source could give other code."""

    def compile(self, source: str) -> bytes:
        """The shared library."""
        try:
            with tempfile.TemporaryDirectory(prefix="fusion-", ignore_cleanup_errors=True) as folder:
                Path(folder, "code.c").write_text(source)
                self._run(folder)
                return Path(folder, "code.so").read_bytes()
        except OSError as error:
            raise Failed(f"{self.command[0]} gave no library: {error.strerror or error}") from error

    def _run(self, folder: str) -> None:
        # The shell waits for a line, so that the limits are in force before the compiler starts.
        command = [
            "/bin/sh",
            "-c",
            'read line && exec "$@"',
            "sh",
            *self.command,
            *FLAGS,
            "-o",
            "code.so",
            "code.c",
            "-lm",
        ]
        # The daemon's own environment may hold passwords.
        environment = {"PATH": os.environ.get("PATH", os.defpath), "TMPDIR": folder, "LC_ALL": "C"}
        with (
            Path(folder, "said").open("w+", errors="replace") as said,
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=said, stderr=said, cwd=folder, env=environment, process_group=0
            ) as child,
        ):
            _running[child.pid] = folder
            try:
                _limit(child.pid)
                child.communicate(b"\n", MAX_COMPILE_SECONDS)
            except subprocess.TimeoutExpired:
                raise Failed(f"{self.command[0]} took more than {MAX_COMPILE_SECONDS} s") from None
            finally:
                _kill(child.pid)
                del _running[child.pid]
            if child.returncode:
                said.seek(0)
                words = " ".join(said.read(300).split())
                raise Failed(f"{self.command[0]} ended with status {child.returncode}{': ' * bool(words)}{words}")


def find() -> Compiler:
    """The one that CC names, or else the first of cc, gcc and clang."""
    named = os.environ.get("CC", "")
    try:
        candidates = [shlex.split(named)] if named.strip() else [["cc"], ["gcc"], ["clang"]]
    except ValueError:
        candidates = []
    for name, *options in candidates:
        if path := shutil.which(name):
            file = os.stat(path)
            facts = os.path.realpath(path), file.st_size, file.st_mtime_ns, options, FLAGS, platform.machine()
            return Compiler((os.path.abspath(path), *options), repr(facts))
    raise Failed(f"CC is {named!r}, which is no program" if named.strip() else "there is no C compiler; install gcc")


def _limit(process: int) -> None:
    os.setpriority(os.PRIO_PROCESS, process, min(19, os.getpriority(os.PRIO_PROCESS, process) + _NICENESS))
    limits = {resource.RLIMIT_AS: MAX_COMPILE_BYTES, resource.RLIMIT_CPU: MAX_COMPILE_SECONDS, resource.RLIMIT_CORE: 0}
    for kind, most in limits.items():
        hard = resource.getrlimit(kind)[1]
        resource.prlimit(process, kind, (most if hard == resource.RLIM_INFINITY else min(most, hard),) * 2)
    with contextlib.suppress(OSError):  # where memory runs out, the kernel is to end the compiler and not the daemon
        Path(f"/proc/{process}/oom_score_adj").write_text("1000")


def _kill(group: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


@atexit.register
def _stop() -> None:
    for group, folder in list(_running.items()):
        _kill(group)
        shutil.rmtree(folder, ignore_errors=True)
