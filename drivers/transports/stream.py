"""The asyncio protocol of a byte stream, for serial ports and TCP alike."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, cast

from drivers.transports import Sink
from drivers.transports.settings import StreamSettings, encode_send

READ_BYTES = 262_144  # all that is there: a backlog that is left in the kernel can be neither measured nor shed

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
        self.lost: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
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
        if self._begun and (gathering := self._sink.stream(data)):
            gathering.after_reading(self._transport, len(data))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.lost.done():
            self.lost.set_result(exc or ConnectionError("closed by the other end"))
