"""The rival that a refused reading starts: the mildest change of the world in which that reading is right."""

import math
from collections.abc import Sequence

from fusion.trust import copies
from fusion.trust.evidence import MOST
from fusion.trust.hypothesis import Challenger, Hypothesis, Reading
from fusion.trust.misfit import Misfit
from fusion.trust.routes import Gated
from fusion.trust.steps import Claim, Habit
from fusion.trust.verdict import LINKED_WAIT

_MOST_UNTESTED, _FEW = 3, 5  # readings


def is_untested(leader: Hypothesis, gated: Gated) -> bool:
    """Whether its readings so far could only pin down the prior, so that a wild one among them would not have shown."""
    drivers = leader.rules.model.drivers
    needed = min(_MOST_UNTESTED, max((len(drivers[i] | {i}) for i in gated.seen), default=1))
    readings, streak = leader.record(gated.index).readings, leader.carried.streaks.get(gated.index)
    # A limit on a rate would otherwise let a few wild readings at the start stand against any number of sound ones.
    outnumbered = streak and streak.reason == "too_fast" and readings - streak.readings <= min(streak.readings, _FEW)
    return leader.carried.from_prior and (readings <= needed or bool(outnumbered))


def found(leader: Hypothesis, reading: Reading, faults: Sequence[Misfit]) -> Challenger | None:
    gated, rules = reading.gated, leader.rules
    others = leader.others(gated)
    record, motion, untested = leader.record(gated.index), leader.motion(gated), is_untested(leader, gated)
    pace = copies.pace(gated, record, leader.carried.repeats.get(gated.index))
    standing = record.readings - leader.carried.habits.get(gated.index, Habit()).settled
    evidence = {(gated.index, fault.entry): MOST for fault in faults}
    claim = Claim(
        gated.index,
        leader.time,
        evidence,
        tuple(fault.entry for fault in faults),
        counted=leader.time,
        pace=pace,
        standing=standing,
    )
    # A start made from a wild reading would last, in an origin say.
    may_restart = untested and all(is_untested(leader, other) for other in others if other.seen & gated.seen)
    if may_restart and not rules.model.config.starts and (fresh := leader.restarted()):
        return _fused(fresh, reading, claim._replace(afresh=True, jumps=bool(gated.jumpers)), math.inf)
    estimate = leader.fork()
    jumped = gated.jumpers and estimate.shake(motion.jump_jolt(faults, gated.jumpers))
    if jumped and (rival := _fused(estimate, reading, claim._replace(jumps=True))):
        return rival
    # An offset that was learnt from a sensor's first reading may have swallowed a wild one.
    own = gated.seen.difference(*(other.seen for other in others)) if untested and record.readings else set()
    if not (estimate := leader.fork()).shake(motion.step_jolt(faults, only=own)):
        return None
    linked = not untested and _is_linked(leader, {motion.lead(fault.h) for fault in faults}, others)
    return _fused(estimate, reading, claim._replace(wait=LINKED_WAIT * linked))


def _fused(estimate: Hypothesis, reading: Reading, claim: Claim, limit: float | None = None) -> Challenger | None:
    """None unless the change explains the whole reading."""
    attempt = estimate.attempt(reading.gated, reading.present, limit)
    if attempt.reason:
        return None
    estimate.conclude(reading, attempt, founding=True)
    if claim.jumps and any(m.surprise > reading.gated.sigmas for m in estimate.misfits(reading)):  # a bound stopped it
        claim = claim._replace(jumps=False)
    return Challenger(estimate, claim)


def _is_linked(leader: Hypothesis, leads: set[int | None], others: Sequence[Gated]) -> bool:
    drivers, moved = leader.rules.model.drivers, {lead for lead in leads if lead is not None}
    linked = {j for i in moved for j in drivers[i]} | {j for j, behind in enumerate(drivers) if behind & moved}
    return any(other.seen & (linked - moved) for other in others)
