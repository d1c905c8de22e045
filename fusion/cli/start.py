"""Where the program begins. It imports nothing of weight, since a SIGHUP must find the daemon prepared at once."""

import signal
import sys


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # it waits until the daemon can reload
    from fusion.cli import main as commands

    commands.main()
