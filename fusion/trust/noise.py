"""Learning the noises while running, once a measurement has left the dead zone.

There is a factor on each field's noise variance, and one on each source of process noise. With u the innovation in its
standard deviations, K the gain and ψ the lead state's recent corrections, the likelihood's slopes are nearly

    in log(process factor):  (1 − K) u ψ + K (u² − 1)        in log(noise factor):  (1 − K) (d² − 1) − u ψ

where d is the change of the innovation since the field's last, which neither a trend nor an offset moves. So
innovations that keep their sign, across sensors too, mean a livelier world, and those that scatter a noisier sensor.
Only fused readings count, so outliers teach nothing however many they are.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from fusion.estimators.base import FAILURES, UNKNOWN_STD, Belief, Estimator, Fields, Innovations, Vector
from fusion.models import programs
from fusion.models.emit import Program, Results
from fusion.models.measurement import Present, linearise
from fusion.models.trace import Trace
from fusion.trust import rounding
from fusion.trust.misfit import MINOR_SHARE, Misfit, Motion
from fusion.trust.routes import Entry, Gated
from fusion.trust.steps import Carried, FieldNoise, Learning, Step
from fusion.trust.watch import Packed, Record, dead_zone

_NOISE_RATE, _DRIFT_RATE = 0.04, 0.1  # of a factor's logarithm, for each unit of slope
_RELAXING = 0.1  # a constant slope towards the stated process noise, so that chance alone does not raise it
_CROSS = 0.8  # of u ψ in the noise factor's slope
# Far from the best factors those slopes are flat, so two running means give a push beyond their own chance values.
_ZIGZAG_WEIGHT, _ZIGZAG_CHANCE, _ZIGZAG_PUSH = 0.025, 0.22, 4.0
_ZIGZAG_SURE, _ZIGZAG_SHARE = 0.3, 0.5  # beyond this, a share of the innovations' variance is put down to the sensor
_RECENT_WEIGHT, _RECENT_CHANCE, _RECENT_PUSH = 0.25, 0.12, 5.0
_DISAGREEING = 0.6  # standard deviations
# An outlier within the gate is one large innovation and then its reverse, and the two must not add up to liveliness.
_LARGEST_SQUARE, _UNDONE = 7.0, 3.0
_CLIP = 4.0  # standard deviations
_LARGEST = 1e12
_HORIZON = 10  # readings over which sources of process noise are compared, so that those on a rate show
_SCATTER = 4.0  # by which a noise grows with each reading that is refused on the other side of the estimate


def _reading_program(trace: Trace, index: int, present: Present) -> Program:
    """(x, context, fields) → for each field: its value, its slopes and its stated variance"""
    found = linearise(trace, index, present, trace.x)
    rows: Results = [
        [found.predicted[i] + residual, found.H[i], found.R[i][i]] for i, residual in enumerate(found.residual)
    ]
    return trace.program([trace.x, trace.context, trace.fields], rows)


def forgotten(estimator: Estimator, carried: Carried) -> Carried:
    """With the stated noises again."""
    layout, context = estimator.model.layout, list(carried.context)
    context[layout.scales] = layout.initial[layout.scales]
    return carried._replace(context=tuple(context), learning=None)


def unwatched(record: Packed) -> Record:
    old = Record._make(record)
    return old._replace(size=1.0, biases=(0.0,) * len(old.biases))


def unlearnt(estimator: Estimator, step: Step) -> Step:
    return step._replace(carried=forgotten(estimator, step.carried), records=tuple(map(unwatched, step.records)))


def noise_stds(estimator: Estimator, measurements: Sequence[Gated], step: Step) -> dict[str, tuple[float, float]]:
    """By field: the stated noise and the learnt one, at the last reading."""
    found: dict[str, tuple[float, float]] = {}
    mean, context, learning = estimator.mean(step.belief), step.carried.context, step.carried.learning or Learning()
    for gated in measurements:
        values = zip(gated.raw_names, Record._make(step.records[gated.index]).values, strict=True)
        fields = {name: value for name, value in values if value is not None}
        present = gated.present(fields) if gated.is_judged else ()
        try:
            rows = (
                estimator.functions.get(_reading_program, gated.index, present)(mean, context, fields)
                if present
                else ()
            )
        except FAILURES:
            continue
        for entry, (_, _, stated) in zip(present, rows, strict=True):
            stated = known.stated if (known := learning.fields.get((gated.index, entry))) else stated
            factor = context[estimator.model.layout.noise_slots[gated.index][entry]]
            found[gated.names[entry]] = math.sqrt(stated), math.sqrt(stated * factor)
    return found


def offsets(learning: Learning, records: Sequence[Packed], live: Mapping[int, bool]) -> Iterator[tuple[Entry, float]]:
    """By how much each live field has lately asked for its lead state to be higher."""
    for (index, entry), noise in learning.fields.items():
        if live[index] and noise.slope:
            yield (index, entry), Record._make(records[index]).biases[entry] * math.sqrt(noise.variance) / noise.slope


class Lesson:
    """What one reading teaches. `plain` is the estimator with the stated noises, and `adapted` that with the learnt."""

    def __init__(
        self, plain: Estimator, adapted: Estimator, gated: Gated, belief: Belief, carried: Carried, record: Record
    ) -> None:
        self._plain, self._adapted, self._gated, self._belief, self._carried = plain, adapted, gated, belief, carried
        self._record = record
        self._mean = plain.mean(belief)
        self._context = list(carried.context)
        self._all_slots = plain.model.layout.noise_slots
        self._slots = self._all_slots[gated.index]
        self._fields = dict(carried.learning.fields if carried.learning else {})

    def read(self, present: Present, fields: Fields) -> None:
        """Take note of a reading, be it fused or refused."""
        index = self._gated.index
        try:
            rows = self._plain.functions.get(_reading_program, index, present)(self._mean, self._context, fields)
        except FAILURES:
            return
        for entry, (value, h, stated) in zip(present, rows, strict=True):
            noise = self._fields.get((index, entry)) or self._first(h)
            if noise and 0 < stated < math.inf:
                noise = rounding.with_value(noise._replace(slope=h[noise.lead], stated=stated), value)
                self._fields[index, entry] = noise._replace(variance=noise.variance or stated)
                self._scale_noise((index, entry), 1.0 if noise.active else 0.0)

    def fused(self, present: Present, innovations: Innovations, peers: Mapping[Entry, float]) -> None:
        """`peers` has the `offsets`."""
        index, record = self._gated.index, self._record
        for entry, error, variance in zip(present, innovations[1::2], innovations[2::2], strict=True):
            key = index, entry
            noise = self._fields.get(key)
            if noise is None or variance > UNKNOWN_STD**2:
                continue
            spread, watch = math.sqrt(variance), (record.size, record.biases[entry : entry + 1])
            kept = min(noise.stated * self._context[self._slots[entry]] / variance, 1.0)
            rise = math.copysign(1.0, noise.slope) * error
            apart = self._apart(noise.lead, peers)
            u = _clipped(min(rise, rise - apart.get(key, 0.0) * abs(noise.slope), key=abs) / spread)
            trend, zigzag = self._judge_corrections(noise.lead, u, kept, max(noise.recent, 1.0))
            noise = self._fields[key]
            if active := noise.active or not all(dead_zone(*watch)):
                change = min((error - noise.innovation) ** 2 / (variance + noise.variance), _CLIP**2)
                too_wide = _RECENT_PUSH * max(0.0, math.log(_RECENT_CHANCE / (noise.recent + 0.01)))
                too_lively = _ZIGZAG_PUSH * max(0.0, zigzag - _ZIGZAG_CHANCE)
                # At a high gain the data say little of the sensor's noise, so the stated one is preferred; and too much
                # process noise costs nothing there, whereas too little has sound readings refused.
                gain = 1 - kept
                size = -_UNDONE if u * trend < -_UNDONE else min(u * u, _LARGEST_SQUARE) - 1 + gain / 2
                drift = kept * u * trend + gain * size
                # While sensors disagree, the estimate swings between them, and that says nothing of the world.
                if any(
                    (by * self._fields[k].slope) ** 2 > _DISAGREEING**2 * self._fields[k].variance
                    for k, by in apart.items()
                ):
                    drift = 0.0
                self._scale_drift(noise, math.exp(_DRIFT_RATE * (drift - _RELAXING - too_lively - too_wide)))
                self._scale_noise(key, math.exp(_NOISE_RATE * (kept * (change - 1) - gain**3 * (not apart) - too_wide)))
                raised = any(self._context[slot] > 1 for slot in (self._slots[entry], *noise.sources))
                active = raised or not all(dead_zone(*watch, share=0.5))
            self._fields[key] = noise._replace(
                active=active,
                innovation=error,
                variance=variance,
                correction=noise.correction + math.sqrt(1 - kept * kept) * u,
                recent=noise.recent + (error * error / variance - noise.recent) * _RECENT_WEIGHT,
            )

    def _judge_corrections(self, lead: int, u: float, kept: float, size: float) -> tuple[float, float]:
        """A field whose corrections are undone by the next readings, its own or others', is trusted too much.

        Returns ψ, and the zigzag of all the fields on the state.
        """
        trend = total = 0.0
        for key, noise in self._fields.items():
            if noise.lead != lead:
                continue
            persisting = _clipped(u * noise.correction)
            zigzag = noise.zigzag - (persisting / size + noise.zigzag) * _ZIGZAG_WEIGHT
            trend, total = trend + noise.correction, total + zigzag
            active = noise.active or zigzag > _ZIGZAG_SURE
            self._fields[key] = noise._replace(active=active, zigzag=zigzag, correction=kept * noise.correction)
            if active:
                unexplained = max(
                    noise.variance / (noise.stated * self._context[self._all_slots[key[0]][key[1]]]) - 1, 0
                )
                mistaken = _ZIGZAG_SHARE * max(0.0, zigzag - _ZIGZAG_SURE) * unexplained
                self._scale_noise(key, math.exp(-_NOISE_RATE * _CROSS * persisting) + mistaken)
        return _clipped(trend), total

    def scattered(self, entries: Sequence[int]) -> None:
        """Readings that are refused again and again, on both sides, are of a sensor far noisier than stated."""
        for entry in entries:
            if self._activate(entry):
                self._scale_noise((self._gated.index, entry), _SCATTER)

    def surged(self, faults: Sequence[Misfit], motion: Motion) -> None:
        """Readings that keep running ahead are of a world far livelier than stated."""
        for fault in faults:
            noise = self._activate(fault.entry)
            if noise and (expected := noise.slope**2 * motion.drift[noise.lead]):
                self._scale_drift(noise, max(1.0, fault.residual * fault.residual / (2 * expected)))

    def carried(self, in_doubt: bool) -> Carried:
        """Learning ends once nothing is left to learn."""
        fields = self._fields.values()
        if not in_doubt and not any(noise.active or _may_be_rounded(noise) for noise in fields):
            return forgotten(self._plain, self._carried)
        return self._carried._replace(context=tuple(self._context), learning=Learning(self._fields))

    def _activate(self, entry: int) -> FieldNoise | None:
        noise = self._fields.get((self._gated.index, entry))
        if noise:
            self._fields[self._gated.index, entry] = noise._replace(active=True)
        return noise

    def _apart(self, lead: int, peers: Mapping[Entry, float]) -> dict[Entry, float]:
        """For several fields on one state: the part of each one's offset that the others do not share."""
        weights = {key: other.slope**2 / other.variance for key in peers if (other := self._fields[key]).lead == lead}
        if len(weights) < 2 or not sum(weights.values()) > 0:
            return {}
        shared = sum(peers[key] * weight for key, weight in weights.items()) / sum(weights.values())
        return {key: peers[key] - shared for key in weights}

    def _scale_noise(self, key: Entry, by: float) -> None:
        noise, slot = self._fields[key], self._all_slots[key[0]][key[1]]
        floor = max(1.0, rounding.rounding_variance(noise) / noise.stated)
        self._context[slot] = max(floor, min(self._context[slot] * by, _LARGEST))

    def _scale_drift(self, noise: FieldNoise, by: float) -> None:
        for slot in noise.sources:
            self._context[slot] = max(1.0, min(self._context[slot] * by, _LARGEST))

    def _first(self, h: Vector) -> FieldNoise | None:
        seconds = (self._record.gap or 10**9) / 1e9
        lead = Motion(self._plain, self._belief, self._carried.context, seconds).lead(h)
        return None if lead is None else FieldNoise(lead, self._sources(lead, _HORIZON * seconds))

    def _sources(self, lead: int, seconds: float) -> tuple[int, ...]:
        """Each source of process noise is tried alone."""
        model = self._plain.model
        unrelated = set(model.states) - {model.states[i] for i in {lead} | model.drivers[lead]}
        slots = [slot for name, slot in model.layout.drift_slots.items() if name not in unrelated]
        step = self._adapted.functions.get(programs.step)

        def drift(only: int | None) -> float:
            context = list(self._context)
            for slot in model.layout.drift_slots.values():
                context[slot] = float(slot == only)
            return float(sum(column[lead] ** 2 for column in step(self._mean, seconds, context)[2]))

        try:
            anyway = drift(None)
            drifts = {slot: drift(slot) - anyway for slot in slots}
        except FAILURES:
            return ()
        return tuple(slot for slot, variance in drifts.items() if variance > MINOR_SHARE * max(drifts.values()) > 0)


def _may_be_rounded(noise: FieldNoise) -> bool:
    return noise.steps > 0 and noise.quantum * noise.quantum > 12 * noise.stated


def _clipped(value: float) -> float:
    return max(-_CLIP, min(value, _CLIP))
