"""Leaving a fast stream's bytes in the kernel for a moment, since waking up costs as much as dozens of frames.

A frame that has waited has a late time of arrival, and a device's clock is steered by the promptest arrivals of each
second. So in every round, which is shorter than that, a few frames are read as they come.
"""

import asyncio
from time import monotonic

_LITTLE = 3_072  # bytes; less than a terminal holds, so that waiting never holds the sender up
_LEAST_WAIT = 0.004  # seconds; the loop's timers go by milliseconds
_FAST = 400  # frames a second
_ROUND = 0.8  # seconds
_PROMPT = 5  # reads, and as many of the gaps between frames


class Gathering:
    """For one link. Its owner says for how many `seconds` bytes may wait, and how many `frames` have come so far."""

    def __init__(self) -> None:
        self.seconds, self.frames = 0.0, 0
        self._round_began, self._frames_before, self._reads, self._bytes = monotonic(), 0, 0, 0
        self._rate = 0.0  # of frames, in the round before
        self._room = 0.0  # the seconds in which `_LITTLE` came then
        self._waiting: tuple[asyncio.ReadTransport, asyncio.TimerHandle] | None = None

    def after_reading(self, transport: asyncio.ReadTransport, size: int) -> None:
        self._reads, self._bytes = self._reads + 1, self._bytes + size
        if (passed := monotonic() - self._round_began) > _ROUND:
            self._rate = (self.frames - self._frames_before) / passed
            self._room = passed * _LITTLE / max(self._bytes, 1)
            self._round_began, self._frames_before = self._round_began + passed, self.frames
            self._reads = self._bytes = 0
            return
        has_been_prompt = min(self._reads, passed * self._rate) >= _PROMPT
        wait = min(self.seconds, self._room)
        if wait >= _LEAST_WAIT and self._rate > _FAST and has_been_prompt and size < _LITTLE:
            transport.pause_reading()
            self._waiting = transport, asyncio.get_running_loop().call_later(wait, self.end)

    def end(self) -> bool:
        """Returns whether it was waiting. What has gathered is then read in the loop's next turn."""
        if self._waiting is None:
            return False
        (transport, timer), self._waiting = self._waiting, None
        timer.cancel()
        if not transport.is_closing():
            transport.resume_reading()
        return True
