"""A stream whose frames come at known times, read by a loop whose clock is simulated."""

import asyncio
from types import SimpleNamespace

import pytest

from drivers.transports import gathering
from fusion.sensing.clocks import DeviceClock
from tests.support.waiting import async_wait_until

MS = 1_000_000


def arrivals(monkeypatch, gap, reads_per_frame=1, size=80):
    """For 20 s: when each frame was sent and when it was read, in ns. A message goes out every 20 ms, 0.9 gaps late."""
    now, reading, found = [0], [True], []
    transport = SimpleNamespace(
        pause_reading=reading.clear, resume_reading=lambda: reading.append(True), is_closing=lambda: False
    )
    monkeypatch.setattr(gathering, "monotonic", lambda: now[0] / 1e9)
    sent, messages = range(0, 20_000 * MS, gap), range(gap * 9 // 10, 20_000 * MS, 20 * MS)

    async def run():
        link, unread = gathering.Gathering(), []
        link.seconds = 0.025
        for now[0], is_frame in sorted([*((time, True) for time in sent), *((time, False) for time in messages)]):
            unread += [now[0]] if is_frame else []
            if not is_frame:
                link.end()
            for part in range(reads_per_frame if unread else 0):
                if reading and part == reads_per_frame - 1:
                    found.extend((time, now[0]) for time in unread)
                    link.frames, unread = len(found), []
                if reading:
                    link.after_reading(transport, size)

    asyncio.run(run())
    return found


def test_a_fast_stream_wakes_the_loop_little_more_often_than_its_messages(monkeypatch):
    assert len({read for _, read in arrivals(monkeypatch, MS) if read > 10_000 * MS}) < 10 * 60


@pytest.mark.parametrize("reads_per_frame", [1, 3])
def test_a_slow_one_never_waits_even_if_its_lines_come_in_pieces(monkeypatch, reads_per_frame):
    assert all(sent == read for sent, read in arrivals(monkeypatch, 5 * MS, reads_per_frame))


def test_one_that_would_soon_fill_a_terminal_never_waits(monkeypatch):
    assert all(sent == read for sent, read in arrivals(monkeypatch, MS, size=1000))


def test_waiting_does_not_shift_a_devices_clock(monkeypatch):
    clock, found = DeviceClock(1000, 1000 * MS), arrivals(monkeypatch, 2 * MS)
    assert sum(sent < read for sent, read in found) > 0.9 * len(found)
    assert max(abs(clock.place(sent, read) - sent) for sent, read in found) < MS / 100


def test_a_wait_ends_by_itself(monkeypatch):
    now, calls = [0.0], []
    monkeypatch.setattr(gathering, "monotonic", lambda: now[0])
    transport = SimpleNamespace(
        pause_reading=lambda: calls.append("pause"), resume_reading=lambda: calls.append("resume"), is_closing=bool
    )

    async def run():
        link = gathering.Gathering()
        link.seconds = 0.01
        while not calls:
            link.frames, now[0] = link.frames + 1, now[0] + 0.001
            link.after_reading(transport, 80)
        await async_wait_until(lambda: calls == ["pause", "resume"])
        assert not link.end()

    asyncio.run(run())
