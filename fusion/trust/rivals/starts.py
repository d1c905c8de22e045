"""`starts`: alternative priors that run beside the leader, as rivals that no sensor backs, until the data have chosen.

They share all that the leader carries, and differ only in their belief. Each is weighed by its likelihood.
"""

import math
from collections.abc import Sequence

from fusion.trust.hypothesis import Attempt, Challenger, Hypothesis
from fusion.trust.innovations import at_fault
from fusion.trust.routes import GatedMeasurement
from fusion.trust.rules import FirstFields
from fusion.trust.steps import Outcome, Refusal, Rival, Score
from fusion.trust.tunables import START_AHEAD, START_BEATEN, START_MERGED


def others(leader: Hypothesis, known: FirstFields) -> list[Challenger]:
    """For a leader that has just begun from the first start."""
    found = []
    for number in range(1, len(leader.rules.model.config.starts)):
        estimate = leader.fork()
        estimate.belief = leader.rules.prior(leader.carried.context, known, number)
        if estimate.belief is not None:
            found.append(Challenger(estimate, Score(0, leader.time, {}, odds=0.0)))
    return found


def weights(rivals: Sequence[Rival]) -> list[tuple[Rival, float]]:
    ratios = [(rival, math.exp(rival.score.odds)) for rival in rivals if rival.score.odds is not None]
    total = 1 + sum(ratio for _, ratio in ratios)
    return [(rival, ratio / total) for rival, ratio in ratios]


def weigh(start: Challenger, leader: Hypothesis, measurements: Sequence[GatedMeasurement]) -> None:
    """Fuses the frame that the leader has just had."""
    estimate, odds = start.estimate, start.score.odds or 0.0
    stepped = estimate.carried.resets < leader.carried.resets
    for measurement, theirs in zip(measurements, leader.outcomes, strict=True):
        present = measurement.present(estimate.fields)
        if isinstance(theirs, Refusal) and theirs.reason in ("missing", "repeat", "too_fast", "frozen"):
            estimate.take(Attempt(None, theirs, present))
            continue
        attempt = estimate.attempt(measurement, present)
        # After a step that the leader has followed, every start is refused alike, and that says nothing between them.
        if attempt.reason == "gate" and stepped and _catch_up(estimate, measurement):
            attempt = estimate.attempt(measurement, present, math.inf)
        elif not stepped:
            gain = _log_likelihood(measurement, attempt.outcome, len(present)) - _log_likelihood(
                measurement, theirs, len(present)
            )
            odds += gain if math.isfinite(gain) else 0.0
        estimate.take(attempt)
    estimate.carried, estimate.monitors = leader.carried, leader.monitors
    start.score = start.score._replace(odds=odds)


def _catch_up(estimate: Hypothesis, measurement: GatedMeasurement) -> bool:
    present = measurement.present(estimate.fields)
    found = estimate.rules.innovations(estimate.belief, estimate.carried, measurement.index, present, estimate.fields)
    return bool(found) and estimate.inflate(
        estimate.motion(measurement).step_inflation(at_fault(found, measurement.sigmas))
    )


def _log_likelihood(measurement: GatedMeasurement, outcome: Outcome, count: int) -> float:
    innovations = outcome.innovations if isinstance(outcome, Refusal) else outcome
    if not innovations or len(innovations) // 2 != count or min(innovations[2::2]) <= 0:
        return math.nan
    return -(min(innovations[0], measurement.limit(count)) + sum(map(math.log, innovations[2::2]))) / 2


def sorted_out(leader: Hypothesis, starts: list[Challenger]) -> tuple[Hypothesis, list[Challenger]]:
    """The likeliest, and the others that are still in the running."""
    best = max(starts, key=lambda start: start.score.odds or 0.0)
    if (lead := best.score.odds or 0.0) > START_AHEAD:
        starts = [*(start for start in starts if start is not best), Challenger(leader, best.score._replace(odds=0.0))]
        starts = [Challenger(s.estimate, s.score._replace(odds=(s.score.odds or 0.0) - lead)) for s in starts]
        leader = best.estimate
        leader.carried = leader.carried._replace(streaks={})
    rules = leader.rules
    mean, factor = rules.moments(leader.belief)
    stds = [math.hypot(*row) for row in factor]

    def differs(start: Challenger) -> bool:
        apart = rules.model.difference(rules.mean(start.estimate.belief), mean)
        return any(abs(part) > START_MERGED * std for part, std in zip(apart, stds, strict=True))

    return leader, [start for start in starts if (start.score.odds or 0.0) > START_BEATEN and differs(start)]
