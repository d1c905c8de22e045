"""A device's own counter, placed on the time line."""

from drivers.reading import SECOND

_COUNTER_BITS = (16, 24, 32)
_SHORTEST_WRAP = 10 * SECOND
_MAX_LEAD = SECOND // 10  # of a placed time over the frame's arrival
_MAX_LAG = SECOND // 2  # if no frame of a whole window arrives sooner than this after its time, the clock is stepped
_WINDOW_FRAMES = 8
_MAX_SKEW = 0.02  # a ceramic resonator is 0.5% off


class DeviceClock:
    """Keeps the device's spacing, through wraps and reboots.

    Where arrivals are known, it is steered so that the promptest frames have no delay: a frame can come late but
    never early, so the least delay in a window shows the clock's offset whatever the link does to the others.
    """

    def __init__(self, tick: int, max_delay: int) -> None:
        self._periods = [tick << bits for bits in _COUNTER_BITS if tick << bits > _SHORTEST_WRAP]
        self._max_delay = max_delay
        self._stamp: int | None = None
        self._time = 0
        self._arrival: int | None = None
        self._interval = 0
        self._went_back = False
        self._drift = self._correction = 0.0
        self._window_start = self._window_frames = self._least_delay = 0

    def place(self, stamp: int, arrival: int | None) -> int:
        if self._stamp is None:
            return self._anchor(stamp, stamp if arrival is None else arrival, arrival)
        silence = None if arrival is None or self._arrival is None else arrival - self._arrival
        elapsed = self._elapsed(stamp - self._stamp, silence)
        if self._rebooted(stamp, self._stamp, elapsed, silence):
            resumed = self._time + self._interval if arrival is None else max(arrival, self._time)
            return self._anchor(stamp, resumed, arrival)
        time = self._time + elapsed + round(elapsed * self._correction)
        self._went_back = elapsed < -self._max_delay
        if elapsed < 0:
            return time
        if arrival is not None:
            time = self._steer(max(self._time, min(time, arrival + _MAX_LEAD)), arrival)
        self._interval = elapsed or self._interval
        self._stamp, self._time, self._arrival = stamp, time, arrival
        return time

    def _anchor(self, stamp: int, time: int, arrival: int | None) -> int:
        self._stamp, self._time, self._arrival, self._went_back = stamp, time, arrival, False
        self._window_frames = 0
        return time

    def _elapsed(self, change: int, silence: int | None) -> int:
        """The counter's change, across a wrap if that is what fits the time that has passed."""
        if change < 0 or change > self._max_delay:
            longest = max(10 * self._interval, SECOND) + (silence or 0)
            for period in self._periods:
                if change < -period // 2 and change + period in range(longest + 1):
                    return change + period
                if change > period // 2 > longest and change - period in range(-self._max_delay, 0):
                    return change - period  # a late frame from before the wrap
        return change

    def _rebooted(self, stamp: int, previous: int, elapsed: int, silence: int | None) -> bool:
        if previous < 0 <= stamp and elapsed > max(10 * self._interval, SECOND) + (silence or 0):
            return True  # a counter printed signed was negative, and now starts from zero
        if elapsed >= -self._max_delay:
            return elapsed < 0 and silence is not None and silence > max(stamp, self._max_delay)
        # One stamp far back may be a very late frame. It is a reboot if the device can have counted it up since its
        # last frame, or if the next is far back too. A file's lone strays are removed before they come here.
        return silence is None or 0 <= stamp <= silence + SECOND or self._went_back

    def _steer(self, time: int, arrival: int) -> int:
        delay = arrival - time
        if self._window_frames == 0:
            self._window_start, self._least_delay = arrival, delay
        self._least_delay = min(self._least_delay, delay)
        self._window_frames += 1
        length = arrival - self._window_start
        if length < SECOND or self._window_frames < _WINDOW_FRAMES:
            return time
        self._window_frames = 0
        if self._least_delay > _MAX_LAG:
            return time + self._least_delay
        # Proportional and integral control, well damped: a quarter of the offset is taken out in each window.
        pull = self._least_delay / (4 * length)
        self._drift = _bounded(self._drift + pull / 16)
        self._correction = _bounded(self._drift + pull)
        return time


def _bounded(skew: float) -> float:
    return max(-_MAX_SKEW, min(skew, _MAX_SKEW))
