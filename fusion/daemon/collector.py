"""Python's garbage collector, kept from holding up the loop.

Left alone, it walks every live object when it sees fit, which for 10,000 keys takes a third of a second. Frames make no
reference cycles, so there is little to find: young objects are looked at in small doses, and the old ones rarely.
"""

import gc

from drivers.reading import SECOND

_NEVER = 2**30
_LEAST_WAIT = 600 * SECOND
_WAIT_PER_KEY = 10 * SECOND


class Collector:
    """Make it once the program is loaded."""

    def __init__(self, now: int) -> None:
        gc.freeze()  # it need not walk the program again and again
        gc.set_threshold(gc.get_threshold()[0], 1, _NEVER)
        self._swept = now

    def tick(self, now: int, keys: int) -> None:
        if now - self._swept > _LEAST_WAIT + keys * _WAIT_PER_KEY:
            self.sweep(now)
        else:
            gc.collect(1)

    def sweep(self, now: int) -> None:
        gc.collect()
        self._swept = now
