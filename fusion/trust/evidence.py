"""What one reading says between the leader and a rival, and how the sensors stand on a claim."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fusion.estimators.base import UNKNOWN_STD
from fusion.trust.misfit import Misfit
from fusion.trust.routes import Entry, Gated
from fusion.trust.steps import Claim

SURE = 4.0
"""Log-odds from which a field has taken a side: fifty to one."""
MOST = 6.0
"""A sensor's errors last, so no number of its readings is worth more."""
_NEARER = 0.6  # a reading speaks for a rival that misses it by less than this share of what the leader does
_ALIKE = 2.0  # standard deviations of a field's noise, within which it cannot tell two estimates apart


class Pair(NamedTuple):
    """One field against the leader, and against a rival."""

    leader: Misfit
    rival: Misfit

    def odds(self, sigmas: float) -> float:
        """The log-likelihood ratio for the rival. A reading beyond both gates says nothing."""
        leader, rival = self
        if max(leader.variance, rival.variance) > UNKNOWN_STD**2 or min(leader.surprise, rival.surprise) > sigmas:
            return 0.0
        squares = leader.surprise * leader.surprise - rival.surprise * rival.surprise
        return (squares + math.log(leader.variance / rival.variance)) / 2

    def keeps_to_rival(self, sigmas: float) -> bool:
        """Whether the reading is where the rival is and the leader is not, however vague both have become."""
        leader, rival = self
        return rival.residual**2 < _ALIKE**2 * rival.noise and leader.residual**2 > sigmas**2 * leader.noise

    @property
    def is_alike(self) -> bool:
        return (self.leader.residual - self.rival.residual) ** 2 < _ALIKE**2 * self.leader.noise


def is_nearer(pairs: Sequence[Pair]) -> bool:
    """By distance, since a rival that is vague enough passes any gate."""
    missed = sum(rival.residual**2 / leader.variance for leader, rival in pairs)
    return missed < _NEARER**2 * sum(leader.surprise**2 for leader, _ in pairs)


def weighed(
    claim: Claim, gated: Gated, pairs: Sequence[Pair], faults: Sequence[Misfit], followed: bool
) -> dict[Entry, float]:
    """The evidence with this reading. `followed` says that the rival has moved on to meet the leader's faults."""
    evidence = dict(claim.evidence)
    for pair in pairs:
        key, refused = (gated.index, pair.leader.entry), pair.leader in faults
        before = evidence.get(key, 0.0)
        if pair.is_alike and not refused and not (claim.deposed and before < 0):  # what it said of them has lapsed
            evidence[key] = 0.0
        else:
            # One that has begun afresh is vague, and a reading that suits both does not hold that against it.
            suits_both = claim.afresh and not refused and pair.rival.surprise <= gated.sigmas
            odds = 0.0 if suits_both else pair.odds(gated.sigmas)
            odds = min(odds, 0.0) if refused and not is_nearer([pair]) else odds
            sure = (followed and refused) or (claim.confirmed and pair.keeps_to_rival(gated.sigmas))
            evidence[key] = max(-MOST, min(before + (MOST if sure else odds), MOST))
    return evidence


class Tally(NamedTuple):
    """Live sensors, each by the majority of its fields."""

    backers: int
    opponents: int


def tally(claim: Claim, measurements: Sequence[Gated], live: Mapping[int, bool]) -> Tally:
    sides: dict[str, int] = defaultdict(int)
    for (index, _), evidence in claim.evidence.items():
        if live[index]:
            sides[measurements[index].sensor] += (evidence >= SURE) - (evidence <= -SURE)
    return Tally(sum(side > 0 for side in sides.values()), sum(side < 0 for side in sides.values()))


def is_disowned(claim: Claim) -> bool:
    """Whether one of the fields that started the rival has gone back, so that at least a part of it was a spike."""
    return not claim.deposed and any(claim.evidence[claim.founder, entry] <= -SURE for entry in claim.entries)


def may_lead_on(claim: Claim, gated: Gated) -> bool:
    """Whether the rival follows this measurement further: once any has contradicted it, only its backers."""
    if claim.afresh:
        return False
    backs = any(index == gated.index and evidence >= SURE for (index, _), evidence in claim.evidence.items())
    return backs or all(evidence > -SURE for evidence in claim.evidence.values())
