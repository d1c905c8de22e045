"""Errors that last, among readings that pass the gate: fields that keep to one side of the estimate."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from fusion.estimators.base import Vector
from fusion.trust import rounding
from fusion.trust.routes import Entry
from fusion.trust.rules import Rules
from fusion.trust.steps import Carried, FieldNoise, Learning, Step
from fusion.trust.watch import BIAS_SPREAD, Packed, Record

# In standard deviations of an innovation:
_CHANCE = 3 * BIAS_SPREAD  # so much of a bias may be chance
_DISAGREEING = 0.6
_SERIOUS = 1.5  # a bias against other sensors that is a fault
_SURPRISING = 2.5
_OUTWEIGHS = 3.0  # times the others' readings together, from which a field's bias is the estimate's lag behind it
_ZIGZAG_CHANCE = 0.12


def live_offsets(rules: Rules, carried: Carried, records: Sequence[Packed], now: int) -> dict[Entry, float]:
    """By how much each field that is being fused has lately asked for its lead state to be higher."""
    found = {}
    for (index, entry), noise in carried.learning.items():
        record, streak = Record._make(records[index]), carried.streaks.get(index)
        is_live = record.last == now or record.is_live(rules.measurements[index].timeout, now)
        if is_live and noise.slope and not (streak and entry in streak.residuals):
            found[index, entry] = record.biases[entry] * math.sqrt(noise.variance) / noise.slope
    return found


def apart(learning: Learning, offsets: Mapping[Entry, float], lead: int) -> dict[Entry, float]:
    """For several fields on one state: the part of each one's offset that the others do not share."""
    weights = {key: noise.slope**2 / noise.variance for key in offsets if (noise := learning[key]).lead == lead}
    if len(weights) < 2 or not sum(weights.values()) > 0:
        return {}
    shared = sum(offsets[key] * weight for key, weight in weights.items()) / sum(weights.values())
    return {key: offsets[key] - shared for key in weights}


def disagree(learning: Learning, parts: Mapping[Entry, float]) -> bool:
    """`parts` is what `apart` gave."""
    return any((by * learning[key].slope) ** 2 > _DISAGREEING**2 * learning[key].variance for key, by in parts.items())


def lasting_errors(rules: Rules, step: Step, now: int) -> Iterator[Vector]:
    """As more columns for the covariance's factor. Of the fields on one state, any may be the right one."""
    learning = step.carried.learning
    squares: dict[int, list[float]] = defaultdict(list)
    floors: dict[int, list[float]] = defaultdict(list)
    for key, offset in live_offsets(rules, step.carried, step.records, now).items():
        noise = learning[key]
        per_state = 1 / noise.slope**2
        square = max(offset * offset - _CHANCE**2 * noise.variance * per_state, 0.0) * noise.active
        squares[noise.lead].append(square + rules.adapt * _unproven(rules, step, key, noise) * per_state)
        floors[noise.lead].append(rules.adapt * rounding.variance(noise) * per_state)
    for lead, found in squares.items():
        variance = sum(found) / len(found) + min(floors[lead])
        if 0 < variance < math.inf and (rules.adapt or len(found) > 1):
            yield [math.sqrt(variance) * (i == lead) for i in range(len(rules.model.states))]


def _unproven(rules: Rules, step: Step, key: Entry, noise: FieldNoise) -> float:
    """The variance of what the estimate has taken from a field that may be noisier than has yet been learnt."""
    own = noise.stated * step.carried.context[rules.model.layout.noise_slots[key[0]][key[1]]]
    gain, habit = max(0.0, 1 - own / noise.variance), step.carried.habits.get(key[0])
    suspected = max(0.0, noise.zigzag - _ZIGZAG_CHANCE) * noise.variance * noise.active
    if habit and habit.burst and noise.innovation**2 > _SURPRISING**2 * noise.variance:  # it may be an outlier
        suspected += noise.innovation**2 / 4
    return gain * gain * suspected


def disagreements(rules: Rules, step: Step, now: int) -> dict[Entry, float]:
    """The fused fields that are seriously off, while another on the same state is not: by how much, in their unit."""
    learning, found = step.carried.learning, {}
    if len(learning) < 2:
        return {}
    offsets = live_offsets(rules, step.carried, step.records, now)

    def weight(key: Entry) -> float:
        return learning[key].slope ** 2 / learning[key].stated / (Record._make(step.records[key[0]]).gap or math.inf)

    for key, offset in offsets.items():
        noise = learning[key]
        if (offset * noise.slope) ** 2 > _SERIOUS**2 * noise.variance:
            peers = [other for other in offsets if other != key and learning[other].lead == noise.lead]
            others = [offsets[other] for other in peers]
            if any(other / offset < 1 / 4 for other in others) and weight(key) <= _OUTWEIGHS * sum(map(weight, peers)):
                found[key] = (offset - sum(others) / len(others)) * noise.slope
    return found
