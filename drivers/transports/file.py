"""A file that is read again and again, as the kernel offers 1-Wire, IIO and hwmon sensors under /sys."""

import asyncio
import glob
import os
from io import FileIO

from drivers.limits import MAX_FRAME_BYTES
from drivers.transports import Sink
from drivers.transports.reconnect import explain, in_thread, keep_open
from drivers.transports.settings import FileSettings


class _ReadError(Exception):
    """The file is there, and the sensor behind it failed this once, as a DHT22 often does."""


async def run(settings: FileSettings, sink: Sink) -> None:
    async def serve(sink: Sink) -> None:
        loop = asyncio.get_running_loop()
        due, is_up = loop.time(), False
        while True:
            content: bytes | _ReadError
            try:
                content = await in_thread(lambda: _read(settings.path))  # a 1-Wire probe takes 0.75 s to answer
            except _ReadError as error:
                content = error
            if not is_up:
                sink.link(is_up := True, settings.path)
            if isinstance(content, bytes):
                sink.message(content, settings.path)
            else:
                sink.lose("unreadable", str(content), 1)
            due = max(due + settings.every, loop.time())
            await asyncio.sleep(due - loop.time())

    await keep_open(settings.path, serve, sink)


def _read(pattern: str) -> bytes:
    paths = [pattern] if "*" not in pattern else sorted(glob.glob(glob.escape(pattern).replace("[*]", "*")))
    if len(paths) > 1:
        raise OSError(f"{len(paths)} files match, such as {paths[0]} and {paths[1]}; name one")
    # Without O_NONBLOCK a pipe that has no writer would never open.
    with FileIO(
        paths[0] if paths else pattern, opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK)
    ) as file:
        try:
            content = file.read(MAX_FRAME_BYTES + 1) or b""
        except OSError as error:
            raise _ReadError(explain(error)) from None
    if len(content) > MAX_FRAME_BYTES:
        raise _ReadError(f"the file is over the limit of {MAX_FRAME_BYTES} bytes")
    return content
