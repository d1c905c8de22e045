"""What one reading teaches of the noises, once a measurement has left the dead zone.

There is a factor on each field's noise variance, and one on each source of process noise; none is ever below 1. Fused
readings move them gradually, so outliers teach nothing however many they are. Only a sensor that is refused on both
sides, or a rival that must chase its readings, raises one at a stroke.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import mul

from fusion.estimators.base import FAILURES, UNKNOWN_STD, Belief, Fields, Innovations, Vector
from fusion.models import programs
from fusion.models.measurement import Present
from fusion.trust import offsets, rounding, slopes
from fusion.trust.misfit import MINOR_SHARE, Misfit, Motion
from fusion.trust.noise import forgotten, reading_program
from fusion.trust.routes import Entry
from fusion.trust.rules import Rules
from fusion.trust.steps import Carried, FieldNoise, Rounding
from fusion.trust.watch import Record, is_dead_zone

_LARGEST = 1e12
_HORIZON = 10  # readings over which sources of process noise are compared, so that those on a rate show
_SCATTER = 4.0  # by which a noise grows with each further reading of a sensor that is refused on both sides
_LEAVING = 0.5  # the share of the dead zone within which a field stops learning


class Lesson:
    def __init__(self, rules: Rules, index: int, belief: Belief, carried: Carried, record: Record) -> None:
        self._rules, self._index, self._belief, self._carried, self._record = rules, index, belief, carried, record
        self._mean = rules.plain.mean(belief)
        self._slots = rules.model.layout.noise_slots
        self._context, self._fields = list(carried.context), dict(carried.learning)

    def _rows(self, present: Present, fields: Fields) -> list[tuple[int, tuple[float, Vector, float]]]:
        plain = self._rules.plain
        try:
            read = plain.functions.get(reading_program, self._index, present)
            return list(zip(present, read(self._mean, self._context, fields), strict=True))
        except FAILURES:
            return []

    def rested(self, present: Present, fields: Fields, before: Fields) -> None:
        """Ahead of `read`, where a run of equal readings ends. A small change may be a step of the rounding."""
        for (entry, (value, h, stated)), (_, (now, _, _)) in zip(
            self._rows(present, fields | before), self._rows(present, fields), strict=False
        ):
            is_news = (self._index, entry) not in self._fields and rounding.is_small(now - value, stated)
            if is_news and (noise := self._first(entry, h, value, stated)):
                self._fields[self._index, entry] = noise._replace(rounding=Rounding(value, rested=True))

    def read(self, present: Present, fields: Fields) -> None:
        """Take note of a reading, be it fused or refused."""
        for entry, (value, h, stated) in self._rows(present, fields):
            key = self._index, entry
            old = self._fields.get(key) or self._first(entry, h, value, stated)
            if old and 0 < stated < math.inf:
                steps = rounding.with_value(old.rounding, value, stated) if key in self._fields else old.rounding
                length = math.hypot(*(h[axis] for axis in old.axes))
                direction = tuple([h[axis] / (length or 1.0) for axis in old.axes])
                self._fields[key] = old._replace(
                    slope=math.copysign(length, h[old.lead]),
                    direction=direction,
                    turn=sum(map(mul, direction, old.direction)),
                    stated=stated,
                    rounding=steps,
                )
                self._scale_noise(key, float(old.active))

    def fused(self, present: Present, innovations: Innovations, live_offsets: Mapping[Entry, float]) -> None:
        for entry, error, variance in zip(present, innovations[1::2], innovations[2::2], strict=True):
            if (self._index, entry) in self._fields and variance < UNKNOWN_STD**2:
                self._fused((self._index, entry), error, variance, live_offsets)

    def _fused(self, key: Entry, error: float, variance: float, live_offsets: Mapping[Entry, float]) -> None:
        noise = self._fields[key]
        if self._rules.possible.stops(noise.lead, self._mean[noise.lead], noise.slope * error):
            return  # no noise explains a reading beyond a bound
        kept, apart = self._kept(key, variance), offsets.apart(self._fields, live_offsets, noise.lead)
        u = slopes.clipped(min(error, error - apart.get(key, 0.0) * noise.slope, key=abs) / math.sqrt(variance))
        trend, zigzags = self._judge_corrections(noise, u, kept)
        noise, size, bias = self._fields[key], self._record.size, self._record.biases[key[1]]
        if active := noise.active or not is_dead_zone(size, (bias,)):
            # While sensors disagree, the estimate swings between them, and that says nothing of the world.
            telling = not offsets.disagree(self._fields, apart)
            self._scale_drift(noise, slopes.of_process(noise, u, trend, zigzags, kept, telling))
            change = (error - noise.turn * noise.innovation) ** 2 / (variance + noise.turn**2 * noise.variance)
            self._scale_noise(key, slopes.by_own_reading(noise, change, kept, alone=not apart))
            raised = any(self._context[slot] > 1 for slot in (self._slots[key[0]][key[1]], *noise.sources))
            active = raised or not is_dead_zone(size, (bias,), _LEAVING)
        self._fields[key] = noise._replace(
            active=active,
            innovation=error,
            variance=variance,
            correction=_moved(noise.correction, noise.direction, math.sqrt(1 - kept * kept) * u),
            recent=slopes.recent(noise, error * error / variance),
        )

    def _judge_corrections(self, judge: FieldNoise, u: float, kept: float) -> tuple[float, float]:
        """For each field on the same states. Returns the sums of their corrections and of their zigzags."""
        trend = zigzags = 0.0
        direction = dict(zip(judge.axes, judge.direction, strict=True))
        for key, noise in self._fields.items():
            if direction.keys().isdisjoint(noise.axes):
                continue
            parts = [direction.get(axis, 0.0) for axis in noise.axes]
            along = sum(map(mul, parts, noise.correction))
            zigzag = slopes.zigzag(noise, u * along, judge.recent)
            trend, zigzags = trend + along, zigzags + zigzag
            if active := noise.active or zigzag > slopes.ZIGZAG_SURE:
                self._scale_noise(key, slopes.by_later_reading(noise, u * along, self._kept(key, noise.variance)))
            left = _moved(noise.correction, parts, (kept - 1) * along)
            self._fields[key] = noise._replace(active=active, zigzag=zigzag, correction=left)
        return slopes.clipped(trend), zigzags

    def scattered(self, entries: Iterable[int]) -> None:
        for entry in entries:
            if self._activate(entry):
                self._scale_noise((self._index, entry), _SCATTER)

    def surged(self, faults: Sequence[Misfit], motion: Motion, suspect: bool) -> None:
        """Readings that keep running ahead are of a far livelier world; or, after false alarms, perhaps of noise."""
        for fault in faults:
            noise = self._activate(fault.entry)
            if noise and (expected := sum(fault.h[i] ** 2 * motion.drift[i] for i in noise.axes)):
                self._scale_drift(noise, max(1.0, fault.residual * fault.residual / (2 * expected)))
                zigzag = max(noise.zigzag, slopes.ZIGZAG_CHANCE * suspect)
                self._fields[self._index, fault.entry] = noise._replace(active=True, zigzag=zigzag)

    def carried(self, in_doubt: bool) -> Carried:
        """Learning ends once nothing is left to learn."""
        if in_doubt or any(each.active or rounding.may_matter(each) for each in self._fields.values()):
            return self._carried._replace(context=tuple(self._context), learning=self._fields)
        return forgotten(self._rules.plain, self._carried)

    def _kept(self, key: Entry, variance: float) -> float:
        """1 − K: the share of an innovation's variance that is the sensor's."""
        own = self._fields[key].stated * self._context[self._slots[key[0]][key[1]]]
        return max(1 / _LARGEST, min(own / variance, 1.0))

    def _activate(self, entry: int) -> FieldNoise | None:
        if noise := self._fields.get((self._index, entry)):
            self._fields[self._index, entry] = noise._replace(active=True)
        return noise

    def _scale_noise(self, key: Entry, by: float) -> None:
        if self._rules.adapt:
            noise, slot = self._fields[key], self._slots[key[0]][key[1]]
            floor = max(1.0, rounding.variance(noise) / noise.stated)
            self._context[slot] = max(floor, min(self._context[slot] * by, _LARGEST))

    def _scale_drift(self, noise: FieldNoise, by: float) -> None:
        for slot in noise.sources if self._rules.adapt else ():
            self._context[slot] = max(1.0, min(self._context[slot] * by, _LARGEST))

    def _first(self, entry: int, h: Vector, value: float, stated: float) -> FieldNoise | None:
        seconds = (self._record.gap or 10**9) / 1e9
        motion = Motion(self._rules.plain, self._belief, self._carried.context, seconds)
        if (lead := motion.lead(h)) is None:
            return None
        axes = motion.alike(lead, self._rules.measurements[self._index].seen_by[entry])
        sources = tuple(sorted({slot for axis in axes for slot in self._sources(axis, _HORIZON * seconds)}))
        return FieldNoise(lead, axes, sources, Rounding(value), variance=stated, correction=(0.0,) * len(axes))

    def _sources(self, lead: int, seconds: float) -> tuple[int, ...]:
        """Each source of process noise is tried alone."""
        model, mean = self._rules.model, self._mean
        unrelated = set(model.states) - {model.states[i] for i in {lead} | model.drivers[lead]}
        slots = [slot for name, slot in model.layout.drift_slots.items() if name not in unrelated]
        step = self._rules.adapted.functions.get(programs.step)

        def drift(only: int | None) -> float:
            context = list(self._context)
            for slot in model.layout.drift_slots.values():
                context[slot] = float(slot == only)
            return float(sum(column[lead] ** 2 for column in step(mean, seconds, context)[2]))

        try:
            anyway = drift(None)
            drifts = {slot: drift(slot) - anyway for slot in slots}
        except FAILURES:
            return ()
        return tuple(slot for slot, variance in drifts.items() if variance > MINOR_SHARE * max(drifts.values()) > 0)


def _moved(vector: Vector, direction: Vector, by: float) -> tuple[float, ...]:
    return tuple([part + by * towards for part, towards in zip(vector, direction, strict=True)])
