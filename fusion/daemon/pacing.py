"""Work that comes round, and work too long for one turn of the loop."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable

from drivers.log import log

SLICE = 0.005  # seconds

Work = Callable[[], Iterable[object] | None]
"""Long work is a generator, which yields wherever the loop may take a turn."""


async def in_slices(steps: Iterable[object]) -> None:
    until = time.monotonic() + SLICE
    for _ in steps:
        if time.monotonic() > until:
            await asyncio.sleep(0)
            until = time.monotonic() + SLICE


async def every(seconds: float, work: Work, before: Callable[[], Awaitable[None]] | None = None) -> None:
    """Keeps the beat; beats that were missed are not made up for."""
    loop = asyncio.get_running_loop()
    due = loop.time()
    while True:
        due = max(due + seconds, loop.time())
        await asyncio.sleep(due - loop.time())
        try:
            if before:
                await before()
            await in_slices(work() or ())
        except Exception:
            log.exception("a periodic task failed; this is a bug in fusiond", task=work.__name__)
