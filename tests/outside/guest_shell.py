"""Runs in the guest: takes shell commands from its second serial port, one JSON text a line, and answers likewise."""

import json
import subprocess
import tty

with open("/dev/ttyS1", "rb") as commands, open("/dev/ttyS1", "wb") as answers:
    tty.setraw(commands)
    answer = [0, "booted"]
    while True:
        answers.write(json.dumps(answer).encode() + b"\n")
        answers.flush()
        done = subprocess.run(
            ["runuser", "--login", "pi", "--command", json.loads(commands.readline())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
        answer = [done.returncode, done.stdout.decode(errors="replace")]
