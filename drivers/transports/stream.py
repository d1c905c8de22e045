"""The asyncio protocol of a byte stream, for serial ports and TCP alike."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, cast

from drivers.transports import Sink
from drivers.transports.settings import StreamSettings, encode_send

READ_BYTES = 262_144  # all that is there: a backlog that is left in the kernel can be neither measured nor shed
_LITTLE = 2_048  # bytes; half of what a terminal holds, so that waiting never holds the sender up

Write = Callable[[bytes], None]
Talk = Callable[[Write], Coroutine[Any, Any, None]]
"""Writes to a stream while it is open."""


@contextmanager
def talking(transport: asyncio.WriteTransport, settings: StreamSettings, talk: Talk | None) -> Iterator[None]:
    """Writes `send`, and then goes on with `talk`, or else with `send` again `every` so many seconds."""

    def write(data: bytes) -> None:
        if data and not transport.is_closing() and not transport.get_write_buffer_size():  # or the device is stuck
            transport.write(data)

    async def converse() -> None:
        loop, request = asyncio.get_running_loop(), encode_send(settings.send)
        due = loop.time()
        write(request)
        if talk:
            await talk(write)
        while settings.every:
            due = max(due + settings.every, loop.time())
            await asyncio.sleep(due - loop.time())
            write(request)

    task = asyncio.create_task(converse())
    try:
        yield
    finally:
        task.cancel()


class StreamReceiver(asyncio.BufferedProtocol):
    """Discards input until `begin`. `lost` resolves to the cause when the stream ends."""

    def __init__(self, sink: Sink) -> None:
        self._loop, self._listening_since = asyncio.get_running_loop(), 0.0
        self.lost: asyncio.Future[Exception] = self._loop.create_future()
        self._sink = sink
        self._begun = False
        self._buffer = memoryview(bytearray(READ_BYTES))

    def begin(self, name: str) -> None:
        self._sink.link(True, name)
        self._begun = True

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(bytes(self._buffer[:nbytes]))

    def data_received(self, data: bytes) -> None:
        if self._begun and (wait := self._sink.stream(data)):
            # Waking up costs more than a frame does. So where they come fast, several are left to gather.
            if self._loop.time() - self._listening_since < wait / 2 and len(data) < _LITTLE:
                self._transport.pause_reading()
                self._loop.call_later(wait, self._listen)
            self._listening_since = self._loop.time()

    def _listen(self) -> None:
        self._listening_since = self._loop.time()
        if not self._transport.is_closing():
            self._transport.resume_reading()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.lost.done():
            self.lost.set_result(exc or ConnectionError("closed by the other end"))
