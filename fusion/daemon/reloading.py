"""`systemctl reload`, with an answer. A signal has none, so a refused config would pass for a reloaded one.

The daemon listens on an abstract socket that is named for its process id. Connecting is the request, and one byte is
the answer.
"""

import asyncio
import os
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_TAKEN, _REFUSED = b"+", b"-"
_MAX_WAITING = 8


class Reload(NamedTuple):
    """`root` is the file system as the asker sees it; `answer` is told whether the config was taken."""

    root: Path = Path("/")
    answer: Callable[[bool], None] = lambda taken: None


def _address(pid: int) -> str:
    return f"\0fusion-reload-{pid}"


def _peer(connection: socket.socket) -> tuple[int, int]:
    pid, user, _ = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return pid, user


def listen(on_request: Callable[[Reload], None]) -> Callable[[], None]:
    """Only those are heard who might as well send the signal. Returns the function that stops it. Raises OSError."""
    loop, server = asyncio.get_running_loop(), socket.socket(socket.AF_UNIX)
    waiting: set[socket.socket] = set()

    def accept() -> None:
        with suppress(OSError):
            connection = server.accept()[0]
            pid, user = _peer(connection)
            if user not in (0, os.getuid()) or len(waiting) >= _MAX_WAITING:
                connection.close()
                return

            def answer(taken: bool) -> None:
                waiting.discard(connection)
                with connection, suppress(OSError):
                    connection.send(_TAKEN if taken else _REFUSED)

            waiting.add(connection)
            on_request(Reload(Path(f"/proc/{pid}/root"), answer))

    def close() -> None:
        loop.remove_reader(server)
        server.close()

    server.bind(_address(os.getpid()))
    server.listen()
    server.setblocking(False)
    loop.add_reader(server, accept)
    return close


def ask(pid: int) -> bool:
    """Whether the daemon with this process id took its config. Raises OSError if it gives no answer."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(_address(pid))
        if _peer(connection)[0] != pid or not (answer := connection.recv(1)):
            raise ConnectionRefusedError
        return answer == _TAKEN
