"""A connected socket on the event loop, plain or TLS, with bounded reads and buffered writes."""

import asyncio
import socket
from collections.abc import Callable
from time import monotonic

from drivers.limits import MAX_MQTT_QUEUE_BYTES
from drivers.transports.reconnect import explain

READ_BYTES = 65_536  # more than a TLS record, so none is left half read where the selector cannot see it
READ_SECONDS = 0.05  # long, since a backlog that is left in the broker can be neither measured nor shed
WRITE_BYTES = 16_384
CLOSED_BY_BROKER = "the broker closed the connection"


class Wire:
    """`ended` resolves to the reason once the socket is closed, by either end."""

    def __init__(
        self,
        connection: socket.socket,
        received: Callable[[bytes], None],
        drained: Callable[[], None],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[str] = self._loop.create_future()
        self.open = True
        self.closed_by_broker = False
        self.blocked = False
        self.corked = False  # while set, small writes are gathered until `flush`
        self.heard = False
        self._connection = connection
        self._descriptor = connection.fileno()
        self._is_tls = type(connection) is not socket.socket  # which gives one record at each read
        self._would_block: tuple[type[OSError], ...] = (BlockingIOError,)
        if self._is_tls:
            from drivers.transports.mqtt import tls

            self._would_block += tls.WOULD_BLOCK
        self._received = received
        self._drained = drained
        self._unsent = bytearray()
        self._loop.add_reader(self._descriptor, self._read)

    def write(self, data: bytes) -> None:
        self._unsent += data
        if not self.corked or len(self._unsent) > WRITE_BYTES:
            self.flush()

    def flush(self) -> None:
        if self.blocked or not self.open:
            return
        try:
            while self._unsent:
                del self._unsent[: self._connection.send(self._unsent)]
        except self._would_block:
            self.blocked = True
            self._loop.add_writer(self._descriptor, self._writable)
        except OSError as error:
            self._hung_up(explain(error))

    def close(self, reason: str) -> None:
        if self.open:
            self.open = False
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._connection.close()
            self.ended.set_result(reason)

    def _hung_up(self, reason: str) -> None:
        self.closed_by_broker = True
        self.close(reason)

    def _writable(self) -> None:
        self.blocked = False
        self._loop.remove_writer(self._descriptor)
        self.flush()
        self._drained()

    def _read(self) -> None:
        deadline = monotonic() + READ_SECONDS
        self.corked = True
        while self.open:
            try:
                data = self._connection.recv(READ_BYTES)
            except self._would_block:
                break
            except OSError as error:
                self._hung_up(explain(error))
                break
            if not data:
                self._hung_up(CLOSED_BY_BROKER)
                break
            self.heard = True
            self._received(data)
            if len(self._unsent) > MAX_MQTT_QUEUE_BYTES:  # acknowledgements, which cannot wait elsewhere
                self.close("the broker sends but does not read")
            if (len(data) < READ_BYTES and not self._is_tls) or monotonic() > deadline:
                break
        self.corked = False
        self.flush()
