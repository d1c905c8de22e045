"""What a step's covariance leaves out: its rivals, lasting disagreement and rounding."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from fusion.estimators.base import Vector
from fusion.models.context import Context
from fusion.trust import noise, starts, verdict
from fusion.trust.evidence import tally
from fusion.trust.rounding import rounding_variance
from fusion.trust.routes import Entry
from fusion.trust.rules import Rules
from fusion.trust.steps import Learning, Rival, Step
from fusion.trust.watch import BIAS_SPREAD, Record

_PARENT = attrgetter("parent")
_CHANCE = 3 * BIAS_SPREAD  # so much of a bias may be chance
_SURPRISING = 2.5  # standard deviations
_SERIOUS = 1.5  # standard deviations of a reading, from which a bias against other sensors is a fault


class Alternative(NamedTuple):
    mean: Vector
    context: Context
    weight: float


class Doubt(NamedTuple):
    alternatives: Sequence[Alternative]
    columns: Sequence[Vector]
    totals: Mapping[int, float]
    """Published in place of the mean's own values."""


def plausible_rivals(rules: Rules, step: Step, now: int) -> list[tuple[Rival, float]]:
    """Each with its weight."""
    weighed = [
        (rival, verdict.likelihood(rules, rival.claim, step.records, now))
        for rival in step.rivals
        if rival.claim.odds is None
    ]
    return [(rival, weight) for rival, weight in (*weighed, *starts.weights(step.rivals)) if weight]


def is_disputed(rules: Rules, step: Step, rival: Rival) -> bool:
    return rival.claim.odds is None and all(tally(rival.claim, rules.measurements, rules.live(step.records, step.time)))


def lasting_errors(rules: Rules, step: Step, now: int) -> Iterator[Vector]:
    """Errors that no number of readings averages away. Of the fields on one state, any may be the right one."""
    learning = step.carried.learning
    if learning is None:
        return
    squares: dict[int, list[float]] = defaultdict(list)
    floors: dict[int, list[float]] = defaultdict(list)
    for key, offset in noise.offsets(learning, step.records, rules.live(step.records, now)):
        field = learning.fields[key]
        if key[0] not in step.carried.streaks or step.carried.streaks[key[0]].readings < verdict.PATIENCE:
            chance = _CHANCE**2 * field.variance / field.slope**2
            squares[field.lead].append(max(offset * offset - chance, 0.0) * field.active + _leap(rules, step, key) ** 2)
            floors[field.lead].append(rounding_variance(field) / field.slope**2)
    for lead, found in squares.items():
        if variance := sum(found) / len(found) + min(floors[lead]):
            yield [math.sqrt(variance) * (i == lead) for i in range(len(rules.model.drivers))]


def _leap(rules: Rules, step: Step, key: Entry) -> float:
    """The field's last correction, if that was a surprise from a sensor that has had outliers, and so may be one."""
    field, habit = (step.carried.learning or Learning()).fields[key], step.carried.habits.get(key[0])
    if not (habit and habit.burst) or field.innovation**2 < _SURPRISING**2 * field.variance:
        return 0.0
    noise_variance = field.stated * step.carried.context[rules.model.layout.noise_slots[key[0]][key[1]]]
    return field.innovation * max(0.0, 1 - noise_variance / field.variance) / field.slope / 2


def disagreements(rules: Rules, step: Step, now: int) -> dict[Entry, float]:
    """The fused fields that are seriously off, while another on the same state is not: by how much, in their unit."""
    learning = step.carried.learning
    if learning is None:
        return {}
    offsets, found = dict(noise.offsets(learning, step.records, rules.live(step.records, now))), {}
    for (index, entry), offset in offsets.items():
        field = learning.fields[index, entry]
        peers = [
            other for key, other in offsets.items() if key != (index, entry) and learning.fields[key].lead == field.lead
        ]
        bias = Record._make(step.records[index]).biases[entry]
        if abs(bias) > _SERIOUS and any(other / offset < 0.25 for other in peers):
            found[index, entry] = (offset - sum(peers) / len(peers)) * field.slope
    return found


def lineage(steps: Sequence[Step]) -> list[Step]:
    """Consecutive steps as the last one's own past: where a rival has won since, that rival's steps."""
    path, parent = list(steps), 0
    if not any(map(_PARENT, path)):
        return path
    for i in reversed(range(len(path))):
        if parent:
            path[i] = steps[i].rivals[parent - 1].step
        parent = path[i].parent
    return path
