"""The factors on the noises that a step's context holds: reading them, and forgetting them."""

import math
from collections.abc import Sequence

from fusion.estimators.base import FAILURES, Estimator
from fusion.models.emit import Program, Results
from fusion.models.measurement import Present, linearise
from fusion.models.trace import Trace
from fusion.trust.routes import Gated
from fusion.trust.steps import Carried, Step
from fusion.trust.watch import Packed, Record


def reading_program(trace: Trace, index: int, present: Present) -> Program:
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
    return carried._replace(context=tuple(context), learning={})


def unwatched(record: Packed) -> Record:
    old = Record._make(record)
    return old._replace(size=1.0, biases=(0.0,) * len(old.biases))


def unlearnt(estimator: Estimator, step: Step) -> Step:
    return step._replace(carried=forgotten(estimator, step.carried), records=tuple(map(unwatched, step.records)))


def noise_stds(estimator: Estimator, measurements: Sequence[Gated], step: Step) -> dict[str, tuple[float, float]]:
    """By field: the stated noise and the learnt one, at the last reading."""
    found: dict[str, tuple[float, float]] = {}
    mean, context, learning = estimator.mean(step.belief), step.carried.context, step.carried.learning
    for gated in measurements:
        values = zip(gated.raw_names, Record._make(step.records[gated.index]).values, strict=True)
        fields = {name: value for name, value in values if value is not None}
        if not gated.is_judged or not (present := gated.present(fields)):
            continue
        try:
            rows = estimator.functions.get(reading_program, gated.index, present)(mean, context, fields)
        except FAILURES:
            continue
        for entry, (_, _, stated) in zip(present, rows, strict=True):
            stated = known.stated if (known := learning.get((gated.index, entry))) else stated
            factor = context[estimator.model.layout.noise_slots[gated.index][entry]]
            found[gated.names[entry]] = math.sqrt(stated), math.sqrt(stated * factor)
    return found
