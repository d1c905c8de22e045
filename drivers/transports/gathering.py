"""Leaving a fast stream's bytes in the kernel for a moment, since waking up costs as much as dozens of frames.

A frame that has waited has a late time of arrival, and a device's clock is steered by the promptest arrivals of each
second. So in every round, which is shorter than that, a few frames are read as they come.
"""

import asyncio
from time import monotonic

_LITTLE = 3_072  # bytes; less than a terminal holds, so that waiting never holds the sender up
_FAST = 400  # frames a second
_ROUND = 0.8  # seconds
_PROMPT = 5  # reads, and as many of the gaps between frames


class Gathering:
    """For one link. Its owner says for how many `seconds` bytes may wait, and how many `frames` have come so far."""

    def __init__(self) -> None:
        self.seconds, self.frames = 0.0, 0
        self._round_began, self._frames_before, self._reads = monotonic(), 0, 0
        self._rate = 0.0  # of frames, in the round before
        self._waiting: tuple[asyncio.ReadTransport, asyncio.TimerHandle] | None = None

    def after_reading(self, transport: asyncio.ReadTransport, size: int) -> None:
        self._reads += 1
        if (passed := monotonic() - self._round_began) > _ROUND:
            self._rate = (self.frames - self._frames_before) / passed
            self._round_began, self._frames_before, self._reads = self._round_began + passed, self.frames, 0
            return
        has_been_prompt = min(self._reads, passed * self._rate) >= _PROMPT
        if self.seconds and self._rate > _FAST and has_been_prompt and size < _LITTLE:
            transport.pause_reading()
            self._waiting = transport, asyncio.get_running_loop().call_later(self.seconds, self.end)

    def end(self) -> bool:
        """Returns whether it was waiting. What has gathered is then read in the loop's next turn."""
        if self._waiting is None:
            return False
        (transport, timer), self._waiting = self._waiting, None
        timer.cancel()
        if not transport.is_closing():
            transport.resume_reading()
        return True
