"""Where the program begins. It imports nothing of weight, since a SIGHUP must find the daemon prepared at once."""

import gc
import signal
import sys
from importlib import import_module


def main() -> None:
    is_daemon = sys.argv[1:2] == ["run"]
    if is_daemon:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # it waits until the daemon can reload
    gc.set_threshold(500_000)  # until the command begins; importing makes many objects and little garbage
    from fusion.cli import lean

    lean.for_any_command()
    if is_daemon:
        lean.for_the_daemon()
    lean.on_one_stack(lambda: import_module("fusion.cli.main").main())
