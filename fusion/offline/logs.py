"""Log files as frames, merged by time."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from drivers.files import read_file
from drivers.reading import SECOND, Reading
from fusion.sensing.silence import NEVER
from fusion.sensing.sources import Frame, Source

_LOOK_AHEAD = 8
_DAY = 86_400 * SECOND
_UNSET_CLOCK = 10**8 * SECOND  # a Unix time before 1973


class LogInput(NamedTuple):
    sensor: str
    path: Path


class Logs:
    """Iterates once, in constant memory. Ties go to the file given first, and each file keeps its own order."""

    def __init__(self, sources: dict[str, Source], inputs: Sequence[LogInput]) -> None:
        self.files = [
            (
                source,
                entry.path,
                read_file(entry.path, source.config, source.lose, source.wanted, source.only_wanted, source.unread),
            )
            for entry in inputs
            for source in [sources[entry.sensor]]
        ]

    @property
    def progress(self) -> float:
        """The share that has been read."""
        return sum(file.position for _, _, file in self.files) / (sum(file.size for _, _, file in self.files) or 1)

    def __iter__(self) -> Iterator[tuple[Source, Frame]]:
        streams = [_frames(source, str(path), file) for source, path, file in self.files]
        return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=_time)


def _time(entry: tuple[Source, Frame]) -> int:
    time = entry[1][0]
    return -NEVER if time is None else time


def _frames(source: Source, name: str, readings: Iterable[Reading]) -> Iterator[tuple[Source, Frame]]:
    place = source.place_logged
    # Devices that share a file each have a counter of their own, so there a stamp cannot be judged by its neighbours.
    for reading in readings if source.counts_time and source.config.key else _without_strays(source, iter(readings)):
        if frame := place(reading, name):
            yield source, frame


def _without_strays(source: Source, readings: Iterator[Reading]) -> Iterator[Reading]:
    """A file has no host clock to hold stamps against, so a stamp that leaps is held against the rows that follow."""
    ahead: deque[Reading] = deque()
    previous: int | None = None
    usual = slack = max(source.max_delay, SECOND)
    while reading := ahead.popleft() if ahead else next(readings, None):
        stamp = reading.stamp
        if stamp is not None:
            if previous is None or not -slack <= stamp - previous <= usual:
                ahead.extend(islice(readings, _LOOK_AHEAD - len(ahead)))
                following = [later.stamp for later in ahead if later.stamp is not None]
                if reason := _stray(stamp, previous, following, slack, usual):
                    source.lose(reason, f"its time, {stamp / SECOND:.3f} s, is far from those of the rows around it")
                    continue
                if previous is not None and stamp > previous:
                    usual = max(slack, min(2 * (stamp - previous), 10 * usual))
            previous = stamp
        yield reading


def _stray(stamp: int, previous: int | None, following: list[int], slack: int, usual: int) -> str | None:
    settled = following[-2:]
    if previous is None:
        if following and stamp < _UNSET_CLOCK < following[0] // 10:
            return "late"
        return "future" if len(settled) == 2 and min(settled) > _UNSET_CLOCK and max(following) < stamp - _DAY else None
    if stamp < previous:
        return "late" if following and following[0] >= previous - slack > stamp else None
    if not following:
        return "future" if stamp - previous > max(30 * _DAY, 10_000 * usual) else None
    comes_back = all(previous - slack <= later < stamp - slack for later in settled)
    return "future" if comes_back and (len(settled) == 2 or stamp - previous > _DAY) else None
