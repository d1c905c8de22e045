"""A TCP client, for serial servers and marine multiplexers."""

import asyncio

from drivers.transports import Sink
from drivers.transports.reconnect import address, connect_tcp, in_thread, keep_open
from drivers.transports.settings import TcpSettings
from drivers.transports.stream import StreamReceiver, Talk, talking


async def run(settings: TcpSettings, sink: Sink, talk: Talk | None = None) -> None:
    name = f"tcp://{address(settings.host, settings.port)}"

    async def serve(sink: Sink) -> None:
        connection = await in_thread(lambda: connect_tcp(settings.host, settings.port))
        receiver = StreamReceiver(sink)
        receiver.begin(name)  # first, because reading starts before create_connection returns
        transport, _ = await asyncio.get_running_loop().create_connection(lambda: receiver, sock=connection)
        try:
            with talking(transport, settings, talk):
                raise await receiver.lost
        finally:
            transport.abort()

    await keep_open(name, serve, sink)
