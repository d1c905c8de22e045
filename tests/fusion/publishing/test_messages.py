"""The short way to a message gives the long way's."""

import math

import pytest

from fusion.publishing import messages
from fusion.publishing.messages import FrameMessages
from tests.support.engine import Bench, observes

WANDERING = {
    "params": {"gain": 1},
    "states": {"x": {}, "y": {}, "far": {"std": 50, "hidden": True}},
    "dynamics": {"noise": {"x": 0.5, "y": 0.5}},
    "measurements": [observes("s", x="x", y="y")],
    "outputs": {"turn": {"equals": "far + x", "angle": True}, "root": "gain * sqrt(x + 2)"},
    "checks": {"high": {"when": "x > 2", "say": "It is too high."}},
}


@pytest.mark.parametrize("publish", [{}, {"decimals": 2}])
def test_frame_messages_are_those_of_the_estimate(publish, monkeypatch):
    long_way = Bench({**WANDERING, "publish": publish})
    short_way, estimate, estimates = Bench(long_way.plan), messages.estimate, []
    monkeypatch.setattr(messages, "estimate", lambda track: estimates.append(1) or estimate(track))
    frames = FrameMessages(short_way.filter)
    short_way.filter.on_frame = lambda track: short_way.messages.append(frames.next(track, 0))
    for bench in (long_way, short_way):
        for i in range(400):
            fields = {"x": 2.5 * math.sin(i / 40) + (-1) ** i + 50 * (i in (100, 101)), "y": math.sin(i)}
            bench.feed("s", i / 10, **(fields if i > 5 else {"x": fields["x"]}))
            if i == 300:
                bench.filter.retune({"gain": 2.0})
    assert repr(short_way.messages) == repr(long_way.messages)
    assert {message["status"] for message in long_way.messages} == {"starting", "ok", "degraded"}
    assert len(estimates) < 300
