"""Listening to a port, at the rate that makes sense of it, or to a topic."""

import asyncio
import time
from collections.abc import Callable, Sequence

from drivers.reading import SECOND
from drivers.transports import TRANSPORTS
from drivers.transports.settings import BrokerSettings, SerialSettings
from fusion.onboarding.broker import visiting
from fusion.onboarding.init import InitError
from fusion.onboarding.init.capture import Capture, Piece
from fusion.onboarding.init.recognise import is_legible

BAUD_RATES = (115_200, 9600, 57_600, 38_400, 19_200, 4800, 230_400, 460_800, 921_600, 2400, 1200)
"""The likeliest first."""

Say = Callable[[str], None]

_POLL_SECONDS = 0.1
_STEADY_GARBAGE = 9 * SECOND // 10  # a boot loader's burst at another rate is over sooner
_LONGEST_WAIT = 3.0  # seconds of silence at a wrong rate, which some adapters give in place of garbage


class _PortSink:
    def __init__(self) -> None:
        self.capture = Capture()
        self.opened: float | None = None
        self.failure: str | None = None

    def stream(self, data: bytes) -> None:
        self.capture.add(Piece(time.monotonic_ns(), data))

    def message(self, data: bytes, origin: str) -> None:
        self.stream(data)

    def lose(self, reason: str, detail: str, count: int) -> None:
        """A port loses nothing."""

    def link(self, up: bool, detail: str) -> None:
        if up:
            self.opened = time.monotonic()
        else:
            self.failure = detail


async def listen_to_port(port: str, rates: Sequence[int], seconds: float, say: Say) -> tuple[int, Capture]:
    """Returns the first of the rates at which the data is legible, and so many seconds of it."""
    garbage = b""
    for rate in rates:
        say(f"Listening to {port} at {rate} baud, for {seconds:g} s...")
        patience = min(seconds, _LONGEST_WAIT) if garbage and rate != rates[1] else seconds
        capture = await _listen_at(SerialSettings(port=port, baud=rate), seconds, patience, len(rates) > 1)
        if is_legible(capture):
            return rate, capture
        garbage = garbage or capture.data()
        if not garbage:
            raise InitError(
                f"nothing came from {port} in {seconds:g} s. Check the wiring (the sensor's TX goes to RX) and the "
                "power, or give a slow sensor more --seconds. One that must be asked needs `send` in its config."
            )
    tried = f"at {rates[0]} baud; leave out --baud to try others" if len(rates) == 1 else "at any usual baud rate"
    raise InitError(
        f"the data from {port} makes no sense {tried}. It began {garbage[:32]!r}. If the sensor has a binary "
        "protocol, describe it with `format: binary`; if it is slow, give more --seconds."
    )


async def _listen_at(settings: SerialSettings, seconds: float, patience: float, hunting: bool) -> Capture:
    sink = _PortSink()
    capture, reading = sink.capture, asyncio.create_task(TRANSPORTS["serial"](settings, sink))
    try:
        while not capture.full and not sink.failure:
            await asyncio.sleep(_POLL_SECONDS)
            if sink.opened and time.monotonic() - sink.opened >= (seconds if capture.size else patience):
                break
            if hunting and capture.size and capture.pieces[-1].arrival - capture.pieces[0].arrival > _STEADY_GARBAGE:
                if not is_legible(capture) and not capture.data()[-16:].isascii():
                    break
                hunting = not is_legible(capture)
    finally:
        reading.cancel()
        await asyncio.wait([reading])
    if sink.failure and not is_legible(capture):
        raise InitError(sink.failure)
    return capture


async def listen_to_topic(broker: BrokerSettings, topic: str, seconds: float, say: Say) -> Capture:
    """Retained messages are old, so they count only if nothing else comes."""
    fresh, retained = Capture(), Capture()

    def on_message(name: str, payload: bytes, is_retained: bool) -> None:
        if not name.startswith("fusion/") or topic.startswith("fusion/"):
            (retained if is_retained else fresh).add(Piece(time.monotonic_ns(), payload, name))

    say(f"Listening to {topic} on {broker.url}, for {seconds:g} s...")
    async with visiting(broker, "init") as client:
        client.subscribe(topic, on_message)
        while not client.connected:
            if client.problem:
                raise InitError(f"{broker.url}: {client.problem}")
            await asyncio.sleep(_POLL_SECONDS / 5)
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not fresh.full:
            await asyncio.sleep(_POLL_SECONDS)
    if not fresh.size and not retained.size:
        raise InitError(
            f"nothing was published on {topic} in {seconds:g} s. Check the topic, which is case-sensitive, or give a "
            "slow sensor more --seconds."
        )
    return fresh if fresh.size else retained
