"""When the gate keeps refusing a sensor: is the sensor wrong, or the estimate?

The challenge is tried out. The states that could explain the refused fields are widened, and the newest reading of
every live field is fused into that trial, refused ones first. If more fields pass the gate in the trial than pass it
now, the estimate was wrong. So a lone sensor, or a majority that agrees, always wins; a minority or a tie never does.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from fusion.estimators.base import FAILURES, Belief, Estimator, Fields, Vector, project
from fusion.models import programs
from fusion.models.context import Context
from fusion.trust.routes import Gated

_MINOR_SHARE = 0.1  # a state that explains less of a field's drift than this, such as a slow offset, keeps its value
_PLAUSIBLE = 4.0  # sigmas of its steady spread, by which a fading state may jump
_DISCERNIBLE = 2.0  # sigmas between the estimate and the trial, from which a field votes for the nearer


class Vote(NamedTuple):
    """One field against the estimate of its own time."""

    gated: Gated
    entry: int
    residual: float
    h: Vector
    noise: float
    variance: float  # of the residual: the noise, and the estimate's own uncertainty
    is_recent: bool = True  # whether it was read since the refusals began

    @property
    def name(self) -> str:
        return self.gated.names[self.entry]

    @property
    def surprise(self) -> float:
        return abs(self.residual) / math.sqrt(self.variance)

    @property
    def agrees(self) -> bool:
        return self.surprise <= self.gated.sigmas


def votes(estimator: Estimator, gated: Gated, belief: Belief, context: Context, fields: Fields) -> list[Vote]:
    present = gated.present(fields)
    if not present:
        return []
    mean, factor = estimator.moments(belief)
    try:
        residuals, rows, noise = estimator.functions.get(programs.observation, gated.index, present)(
            mean, context, fields
        )
    except FAILURES:
        return []
    noises = [noise[i][i] for i in range(len(present))]
    variances = [noises[i] + sum(part * part for part in project(row, factor)) for i, row in enumerate(rows)]
    return [Vote(gated, *vote) for vote in zip(present, residuals, rows, noises, variances, strict=True)]


def at_fault(cast: Sequence[Vote]) -> list[Vote]:
    """The fields beyond the gate; or, where only their sum is, the worst."""
    return [vote for vote in cast if not vote.agrees] or sorted(cast, key=lambda vote: vote.surprise)[-1:]


def widening(
    estimator: Estimator,
    belief: Belief,
    context: Context,
    faults: Sequence[Vote],
    seconds: float,
    first: Mapping[str, float],
) -> Vector:
    """Variance to add to each state so that the faults are no surprise: a burst of the model's own process noise.

    `first` has their residuals when the refusals began, `seconds` ago.
    """
    model = estimator.model
    mean, factor = estimator.moments(belief)
    current = [sum(entry * entry for entry in row) for row in factor]
    drift, steady = _drift(estimator, mean, context, seconds or 1.0)
    ceilings = _prior_variances(estimator)
    movable = [
        ceilings[i] if steady[i] == math.inf and (drift[i] or model.drivers[i]) else 0.0
        for i in range(len(estimator.model.states))
    ]
    added = [0.0] * len(estimator.model.states)
    for fault in faults:
        h = _without_lasting_errors(fault, steady, movable)
        drifts = any(slope and variance for slope, variance in zip(h, drift, strict=True))
        scale = drift if drifts else current
        shares = [slope * slope * variance for slope, variance in zip(h, scale, strict=True)]
        if not 0 < sum(shares) < math.inf:
            continue
        burst = fault.residual * fault.residual / sum(shares)
        # A step says nothing against the rates behind it, but a residual that keeps growing does.
        growth = abs(fault.residual) - abs(first.get(fault.name, fault.residual))
        ramp = growth * growth / sum(shares) if growth > 2 * math.sqrt(fault.variance) else 0.0
        for i, share in enumerate(shares):
            if share > (_MINOR_SHARE * max(shares) if drifts else 0.0):
                added[i] = max(added[i], burst * scale[i])
                for driver in model.drivers[i]:
                    capped = min(burst * scale[driver], ceilings[driver])
                    added[driver] = max(added[driver], capped, ramp * scale[driver])
    return [
        min(value, period * period / 4) if period else value for value, period in zip(added, model.periods, strict=True)
    ]


def _without_lasting_errors(fault: Vote, steady: Vector, movable: Vector) -> Vector:
    """The fault's h, less the states that fade and are too small for it, beside one that could be anywhere.

    `movable` has the prior variance of each state that drifts and does not fade.
    """
    room = max(
        (slope * slope * variance for slope, variance in zip(fault.h, movable, strict=True) if slope), default=0.0
    )
    least = min(fault.residual**2, room) / _PLAUSIBLE**2
    return [0.0 if slope * slope * variance < least else slope for slope, variance in zip(fault.h, steady, strict=True)]


def _drift(estimator: Estimator, mean: Vector, context: Context, seconds: float) -> tuple[Vector, Vector]:
    """Each state's process variance over `seconds`; and the variance that it settles at, if it only fades."""
    model, size = estimator.model, len(estimator.model.states)
    dt = min(seconds, model.max_step)
    step = estimator.functions.get(programs.step)
    try:
        _, matrix, short = step(mean, dt, context)
        columns = short if dt == seconds else step(mean, seconds, context)[2]
    except FAILURES:
        return [0.0] * size, [math.inf] * size
    steady = [
        sum(column[i] ** 2 for column in short) / (1 - matrix[i][i] ** 2)
        if abs(matrix[i][i]) < 1 and not model.drivers[i] - {i}
        else math.inf
        for i in range(size)
    ]
    return [sum(column[i] * column[i] for column in columns) for i in range(size)], steady


def _prior_variances(estimator: Estimator) -> list[float]:
    """A state that is only widened through the dynamics need not become less certain than it began."""
    stds = [
        state.std and estimator.functions.constants.value(state.std) for state in estimator.model.config.states.values()
    ]
    return [std * std if isinstance(std, float) else math.inf for std in stds]


def freeing_offsets(
    estimator: Estimator, belief: Belief, context: Context, added: Vector, cast: Iterable[Vote]
) -> Vector:
    """`added`, and as much again for each state that does not fade and that these fields see beside a widened one."""
    wider, (_, steady) = list(added), _drift(estimator, estimator.moments(belief)[0], context, 1.0)
    for vote in cast:
        moved = sum(slope * slope * variance for slope, variance in zip(vote.h, added, strict=True))
        for i, slope in enumerate(vote.h):
            if slope and steady[i] == math.inf and not added[i]:
                wider[i] = max(wider[i], moved / (slope * slope))
    return wider


def trial(added: Vector, faults: Sequence[Vote], others: Iterable[Vote]) -> list[Vote] | None:
    """Widens the states by `added` and moves them to suit the faults. None unless more fields then agree; else the
    fields that are outvoted, with their residuals against the trial."""
    free = [i for i, variance in enumerate(added) if variance]
    shift = [0.0] * len(free)
    spread = [[added[i] if i == j else 0.0 for j in free] for i in free]
    gained, outvoted = 0, []
    for position, vote in enumerate([*faults, *sorted(others, key=lambda vote: vote.agrees)]):
        h = [vote.h[i] for i in free]
        reach = [sum(a * b for a, b in zip(row, h, strict=True)) for row in spread]
        # The trial takes the faults at their word, however uncertain the estimate was.
        own = vote.noise if position < len(faults) else vote.variance
        variance = own + max(0.0, sum(a * b for a, b in zip(h, reach, strict=True)))
        innovation = vote.residual - sum(a * b for a, b in zip(h, shift, strict=True))
        passes = abs(innovation) <= vote.gated.sigmas * math.sqrt(variance)
        # Else a compromise at the edge of every gate would win. A coarse field cannot tell the two apart.
        tells = vote.is_recent and (innovation - vote.residual) ** 2 > _DISCERNIBLE**2 * variance
        if position >= len(faults) and vote.agrees and tells:
            passes &= abs(innovation) <= abs(vote.residual)
        gained += passes - (position >= len(faults) and vote.agrees)
        if passes:
            shift = [value + part * innovation / variance for value, part in zip(shift, reach, strict=True)]
            spread = [
                [entry - a * b / variance for entry, b in zip(row, reach, strict=True)]
                for row, a in zip(spread, reach, strict=True)
            ]
        elif vote.agrees:
            outvoted.append(vote._replace(residual=innovation))
    return outvoted if free and gained > 0 else None
