"""When a rival has won, and how likely it is until then."""

import math
from collections.abc import Sequence

from drivers.reading import SECOND
from fusion.trust.evidence import Tally, is_disowned, tally
from fusion.trust.routes import Gated
from fusion.trust.rules import Rules
from fusion.trust.steps import Carried, Claim, Habit
from fusion.trust.watch import Packed, Record

PATIENCE = 4
"""Readings for which a lone sensor must persist, where its config says nothing."""
_QUICK_PATIENCE, _QUICK = 6, SECOND  # a disturbance covers more readings of a fast sensor
_AFTER_STEPS = (3, 2, 1)  # the patience after one, two and three changes in a row that lasted
_RUNNING = 3  # readings that each go further; a glitch stays where it is
_PER_FLIP = 3  # more readings for a chase, for each time that the refused readings have changed sides
LONGEST_BURST = 24
"""Readings within which a change that goes back was a burst, and for which the old estimate is kept."""
LINKED_WAIT = 7 * SECOND // 2
"""For which a lone sensor waits where others measure the rate of its state, or what that state is the rate of."""
_LINKED_DOUBT = 5  # times that wait, for which the old estimate then stays plausible
_TIED, _OPEN = 1 / 2, 1 / 3  # how likely a rival is


def has_won(claim: Claim, count: Tally, gated: Gated, carried: Carried, record: Record, now: int) -> bool:
    """`gated` and `record` are the founder's, and `carried` the leader's."""
    habit, streak = carried.habits.get(gated.index, Habit()), carried.streaks.get(gated.index)
    if claim.deposed:  # a tie goes to the estimate that needs no change in the world
        return count.backers > count.opponents or (count.backers == count.opponents > 0 and not claim.confirmed)
    if count.backers <= count.opponents or is_disowned(claim):
        return False
    # Two sensors that agree need no patience, unless it took a chase or they have had false alarms.
    if claim.jumps or (count.backers > 1 and claim.readings >= (3 if habit.burst or claim.chased else 2)):
        return True
    lasted = now - claim.since
    if gated.patience_time is not None and not claim.afresh:  # an untested start has earned none
        return lasted >= gated.patience_time
    if gated.patience_readings is not None:
        return claim.readings >= gated.patience_readings
    scatter = _PER_FLIP * streak.flips if streak and claim.chased else 0
    return claim.readings >= _patience(claim, habit, record, lasted) + scatter and (
        lasted >= min(claim.wait, (claim.since - record.first) // 2)
    )


def _patience(claim: Claim, habit: Habit, record: Record, lasted: int) -> float:
    usual = PATIENCE if lasted >= _QUICK else _QUICK_PATIENCE
    if claim.on_copies:
        return usual
    if habit.steps:
        usual = _AFTER_STEPS[min(habit.steps, len(_AFTER_STEPS)) - 1]
    if habit.burst:
        return max(usual, habit.burst + habit.burst // 4 + 1)
    # An estimate that rests on a reading or two is outweighed by one more.
    outweighing = max(2, record.readings - claim.readings + 1)
    return min(usual, outweighing, _RUNNING if abs(claim.run) >= _RUNNING - 1 else math.inf)


def after_false_alarm(habit: Habit, readings: int, standing: float) -> Habit:
    """What outlasts the calm before it is no burst, and may well be the truth between bursts."""
    burst = max(habit.burst, readings) if readings <= standing else max(1, _faded(habit.burst))
    return habit._replace(burst=min(burst, LONGEST_BURST), steps=0)


def after_step(habit: Habit) -> Habit:
    return habit._replace(burst=_faded(habit.burst), steps=habit.steps + 1)


def _faded(burst: int) -> int:
    return burst - (burst + 2) // 4


def may_come_back(claim: Claim) -> bool:
    """Whether the change that deposed an estimate could still prove to be a burst."""
    return claim.readings <= min(LONGEST_BURST, claim.standing)


def likelihood(rules: Rules, claim: Claim, records: Sequence[Packed], now: int) -> float:
    """The weight of a rival in what is published. One that is outvoted has none."""
    live = rules.live(records, now)
    backers, opponents = tally(claim, rules.measurements, live)
    if not claim.deposed or backers:
        return 0.0 if backers < opponents else _TIED if opponents else _OPEN
    if claim.confirmed or opponents > 1:
        return 0.0
    founder, heard = rules.measurements[claim.founder], {index for index, _ in claim.evidence}
    awaited = any(
        live[gated.index] and gated.index not in heard and gated.sensor != founder.sensor and gated.seen & founder.seen
        for gated in rules.measurements
    )
    hasty = claim.readings == 1 and not claim.jumps and founder.patience_readings is None
    return _OPEN if awaited or hasty or claim.on_copies or now - claim.since < _LINKED_DOUBT * claim.wait else 0.0
