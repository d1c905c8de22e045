"""What a step's covariance leaves out: its rivals, lasting disagreement and rounding."""

from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from fusion.estimators.base import Vector
from fusion.models.context import Context
from fusion.trust import starts, verdict
from fusion.trust.evidence import tally
from fusion.trust.offsets import lasting_errors
from fusion.trust.rules import Rules
from fusion.trust.steps import Rival, Step

_PARENT = attrgetter("parent")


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
    if not step.rivals:
        return []
    weighed = [
        (rival, verdict.likelihood(rules, rival.claim, step.records, now))
        for rival in step.rivals
        if rival.claim.odds is None
    ]
    return [(rival, weight) for rival, weight in (*weighed, *starts.weights(step.rivals)) if weight]


def is_disputed(rules: Rules, step: Step, rival: Rival) -> bool:
    return rival.claim.odds is None and all(tally(rival.claim, rules.measurements, rules.live(step.records, step.time)))


def doubt_of(rules: Rules, step: Step, now: int, rivals: Iterable[tuple[Rival, float]]) -> Doubt:
    """With these rivals as they were at the step."""
    alternatives = [
        Alternative(rules.plain.mean(r.step.belief), r.step.carried.context, weight) for r, weight in rivals
    ]
    return Doubt(alternatives, list(lasting_errors(rules, step, now)), step.carried.totals)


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
