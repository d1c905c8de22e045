"""Leaving a fast stream's bytes in the kernel for a moment, since waking up costs as much as dozens of frames."""

import asyncio
from time import monotonic

_LITTLE = 3_072  # bytes; less than a terminal holds, so that waiting never holds the sender up


class Gathering:
    """For one link. Its owner sets for how many `seconds` bytes may wait, and may `end` a wait sooner."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._listening_since = 0.0
        self._waiting: tuple[asyncio.ReadTransport, asyncio.TimerHandle] | None = None

    def after_reading(self, transport: asyncio.ReadTransport, size: int) -> None:
        now = monotonic()
        if now - self._listening_since < self.seconds / 4 and size < _LITTLE:
            transport.pause_reading()
            self._waiting = transport, asyncio.get_running_loop().call_later(self.seconds, self.end)
        self._listening_since = now

    def end(self) -> bool:
        """Returns whether it was waiting. What has gathered is then read in the loop's next turn."""
        if self._waiting is None:
            return False
        (transport, timer), self._waiting, self._listening_since = self._waiting, None, monotonic()
        timer.cancel()
        if not transport.is_closing():
            transport.resume_reading()
        return True
