"""Links that carry bytes. A transport is one module with a `run`, and one line in TRANSPORTS."""

from collections.abc import Callable, Coroutine
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from drivers.transports.gathering import Gathering


class Sink(Protocol):
    """Where a transport puts what it reads."""

    def stream(self, data: bytes) -> "Gathering | None":
        """The next bytes of a stream, cut anywhere. It may give the means by which those after them wait."""

    def message(self, data: bytes, origin: str) -> None:
        """One whole message, and the topic or the UDP peer that it came from."""

    def lose(self, reason: str, detail: str, count: int) -> None:
        """Count so many messages as refused, which the link failed to bring."""

    def link(self, up: bool, detail: str) -> None:
        """Up on each opening, before any data. Down, with the cause, once and again only if the cause changes."""


Transport = Callable[[Any, Sink], Coroutine[Any, Any, None]]


def _lazy(module: str) -> Transport:
    async def run(settings: Any, sink: Sink) -> None:
        await import_module(module).run(settings, sink)

    return run


TRANSPORTS: dict[str, Transport] = {
    "serial": _lazy("drivers.transports.serial"),
    "tcp": _lazy("drivers.transports.tcp"),
    "udp": _lazy("drivers.transports.udp"),
    "file": _lazy("drivers.transports.file"),
}


def list_serial_ports() -> list[tuple[str, str]]:
    """This host's serial ports as (name, description), those with a name that survives replugging first."""
    from drivers.transports.ports import find_ports

    return find_ports()
