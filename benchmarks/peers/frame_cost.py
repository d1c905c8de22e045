"""Prints the µs of a frame with 2 and with 6 states, in whichever release is on the path."""

from functools import partial

from benchmarks.measuring import best_of, constant_velocity, feeding, readings
from tests.support.engine import Bench

COUNT = 2000

for axes in ("x", "xyz"):
    times, values = readings(COUNT, len(axes))
    frames = [dict(zip(axes, row, strict=True)) for row in values.tolist()]
    plan = Bench(constant_velocity(axes)).plan
    seconds, _ = best_of(30, ours=partial(lambda *given: feeding(Bench(given[0]), *given[1:]), plan, times, frames))
    print(seconds["ours"] * 1e6 / COUNT)
