"""`starts`: alternative priors that run beside the leader, as rivals that no sensor backs, until the data have chosen.

They share all that the leader carries, and differ only in their belief. Each is weighed by its likelihood.
"""

import math
from collections.abc import Sequence

from fusion.trust.hypothesis import Attempt, Challenger, Hypothesis
from fusion.trust.misfit import at_fault, misfits
from fusion.trust.routes import Gated
from fusion.trust.rules import FirstFields
from fusion.trust.steps import Claim, Outcome, Refusal, Rival

_BEATEN = -15.0  # log-odds; far beyond chance, since errors that last make the likelihood too sure of itself
_AHEAD = 1.0  # by which a start must be likelier to take the lead, so that two equals do not take turns
_SAME = 0.5  # standard deviations, within which in every state a start has become the leader


def others(leader: Hypothesis, known: FirstFields) -> list[Challenger]:
    """For a leader that has just begun from the first start."""
    found = []
    for number in range(1, len(leader.rules.model.config.starts)):
        estimate = leader.fork()
        estimate.belief = leader.rules.prior(leader.carried.context, known, number)
        if estimate.belief is not None:
            found.append(Challenger(estimate, Claim(0, leader.time, {}, odds=0.0)))
    return found


def weights(rivals: Sequence[Rival]) -> list[tuple[Rival, float]]:
    ratios = [(rival, math.exp(rival.claim.odds)) for rival in rivals if rival.claim.odds is not None]
    total = 1 + sum(ratio for _, ratio in ratios)
    return [(rival, ratio / total) for rival, ratio in ratios]


def weigh(start: Challenger, leader: Hypothesis, measurements: Sequence[Gated]) -> None:
    """Fuses the frame that the leader has just had."""
    estimate, odds = start.estimate, start.claim.odds or 0.0
    stepped = estimate.carried.resets < leader.carried.resets
    for gated, theirs in zip(measurements, leader.outcomes, strict=True):
        present = gated.present(estimate.fields)
        if isinstance(theirs, Refusal) and theirs.reason in ("missing", "repeat", "too_fast"):
            estimate.take(Attempt(None, theirs, present))
            continue
        attempt = estimate.attempt(gated, present)
        # After a step that the leader has followed, every start is refused alike, and that says nothing between them.
        if attempt.reason == "gate" and stepped and _catch_up(estimate, gated):
            attempt = estimate.attempt(gated, present, math.inf)
        elif not stepped:
            gain = _log_likelihood(gated, attempt.outcome, len(present)) - _log_likelihood(gated, theirs, len(present))
            odds += gain if math.isfinite(gain) else 0.0
        estimate.take(attempt)
    estimate.carried, estimate.records = leader.carried, leader.records
    start.claim = start.claim._replace(odds=odds)


def _catch_up(estimate: Hypothesis, gated: Gated) -> bool:
    estimator, context = estimate.rules.estimator(estimate.carried), estimate.carried.context
    found = misfits(estimator, gated.index, gated.present(estimate.fields), estimate.belief, context, estimate.fields)
    return bool(found) and estimate.shake(estimate.motion(gated).step_jolt(at_fault(found, gated.sigmas)))


def _log_likelihood(gated: Gated, outcome: Outcome, count: int) -> float:
    innovations = outcome.innovations if isinstance(outcome, Refusal) else outcome
    if not innovations or len(innovations) // 2 != count or min(innovations[2::2]) <= 0:
        return math.nan
    return -(min(innovations[0], gated.limit(count)) + sum(map(math.log, innovations[2::2]))) / 2


def sorted_out(leader: Hypothesis, starts: list[Challenger]) -> tuple[Hypothesis, list[Challenger]]:
    """The likeliest, and the others that are still in the running."""
    best = max(starts, key=lambda start: start.claim.odds or 0.0)
    if (lead := best.claim.odds or 0.0) > _AHEAD:
        starts = [*(start for start in starts if start is not best), Challenger(leader, best.claim._replace(odds=0.0))]
        starts = [Challenger(s.estimate, s.claim._replace(odds=(s.claim.odds or 0.0) - lead)) for s in starts]
        leader = best.estimate
        leader.carried = leader.carried._replace(streaks={})
    estimator = leader.rules.plain
    mean, factor = estimator.moments(leader.belief)
    stds = [math.hypot(*row) for row in factor]

    def differs(start: Challenger) -> bool:
        apart = estimator.model.difference(estimator.mean(start.estimate.belief), mean)
        return any(abs(part) > _SAME * std for part, std in zip(apart, stds, strict=True))

    return leader, [start for start in starts if (start.claim.odds or 0.0) > _BEATEN and differs(start)]
