"""One reading put to one rival: what it says of the claim, and whether the rival takes it."""

from collections.abc import Sequence
from typing import NamedTuple

from fusion.trust import evidence
from fusion.trust.copies import Novelty
from fusion.trust.evidence import SURE, Pair
from fusion.trust.hypothesis import Challenger, Hypothesis, Reading
from fusion.trust.misfit import Misfit, at_fault
from fusion.trust.steps import Claim, Refusal, Streak

_GATE = Refusal("gate")
_MOVING = 2.0  # standard deviations of the difference between two readings


class Offer(NamedTuple):
    speaks: bool  # whether the reading speaks for the rival
    keeps: list[Misfit]  # the fields that are the rival's alone


def offer(
    rival: Challenger, leader: Hypothesis, reading: Reading, found: Sequence[Misfit], faults: Sequence[Misfit]
) -> Offer:
    """`found` is the reading against the leader, and `faults` those of its fields that the leader refuses."""
    estimate, claim, gated = rival.estimate, rival.claim, reading.gated
    own, attempt = estimate.misfits(reading), estimate.attempt(gated, reading.present)
    if not own or not found:
        estimate.take(attempt)
        return Offer(False, [])
    pairs = [Pair(*pair) for pair in zip(found, own, strict=True)]
    telling = [pair for pair in pairs if pair.leader in faults] or [max(pairs, key=lambda pair: pair.leader.surprise)]
    nearer, misses = evidence.is_nearer(telling), at_fault(own, gated.sigmas) if attempt.reason else []
    # A rival that stands at a bound is as near as anything can be to a reading beyond it.
    stopped = bool(faults and misses) and not claim.deposed and all(map(estimate.is_stopped, misses))
    # A reading that is beyond both, but on the rival's side, is of a change that goes on.
    followed = bool(nearer and faults and misses and not stopped and evidence.may_lead_on(claim, gated))
    if followed := followed and estimate.surge(reading, misses, again=claim.chased):
        claim, attempt = claim._replace(chased=True), estimate.attempt(gated, reading.present)
        misses = misses if attempt.reason else []
    odds = evidence.weighed(claim, gated, pairs, faults, followed and not misses)
    if misses := [misfit for misfit in own if misfit in misses or odds[gated.index, misfit.entry] <= -SURE]:
        attempt = estimate.attempt_without(reading, misses, _GATE)
    estimate.conclude(reading, attempt, misses)
    speaks = stopped or (nearer and all(pair.rival not in misses for pair in telling))
    opposes = any(odds[gated.index, misfit.entry] <= -SURE for misfit in own)
    if opposes if claim.deposed else speaks:
        claim = _counted(claim, reading, leader.time)
    if speaks and not claim.deposed:
        claim = claim._replace(run=_run(claim.run, leader.carried.streaks.get(gated.index), faults))
    rival.claim = claim = claim._replace(evidence=odds)
    if evidence.is_disowned(claim):
        return Offer(False, [])
    # The leader's prediction widens while it goes without a sensor, and would in time admit anything.
    held_off = claim.wait or gated.patience_time or gated.patience_readings
    disputed = evidence.tally(
        claim, leader.rules.measurements, leader.rules.live(leader.records, leader.time)
    ).opponents
    backing = [pair for pair in pairs if odds[gated.index, pair.leader.entry] >= SURE]
    return Offer(
        speaks, [pair.leader for pair in backing if disputed or (held_off and pair.odds(gated.sigmas) >= SURE)]
    )


def _run(run: int, streak: Streak | None, faults: Sequence[Misfit]) -> int:
    """The readings in a row that have each moved on the same way, by more than noise; negative if downwards."""
    if not faults or not streak:
        return 0
    fault = max(faults, key=lambda misfit: misfit.surprise)
    change = fault.residual - streak.residuals.get(fault.entry, fault.residual)
    if change * change < 2 * _MOVING**2 * fault.noise:
        return 0
    return (run if run * change > 0 else 0) + (1 if change > 0 else -1)


def _counted(claim: Claim, reading: Reading, now: int) -> Claim:
    """Copies count once in the time that the sensor usually takes over a new value."""
    if not claim.pace or reading.novelty is Novelty.NEW:
        return claim._replace(readings=claim.readings + 1, counted=now, on_copies=False)
    due = now - claim.counted >= claim.pace
    on_copies = reading.novelty is Novelty.COPY and not claim.jumps and (claim.on_copies or claim.readings == 1)
    return claim._replace(readings=claim.readings + due, counted=claim.counted + due * claim.pace, on_copies=on_copies)
