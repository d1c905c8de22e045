"""The measurements of one frame, given to the leader and its rivals.

A refused reading starts a rival, in which the world changed at that frame. Later readings are evidence between the two,
and each goes only to the side that its field has taken, so that a rival is the world as its backers see it.
"""

from collections.abc import Sequence

from fusion.config.limits import MAX_RIVALS
from fusion.trust import copies, evidence, founding, verdict
from fusion.trust.copies import Novelty
from fusion.trust.evidence import SURE, Tally
from fusion.trust.hypothesis import Attempt, Challenger, Hypothesis, Reading
from fusion.trust.misfit import Misfit, at_fault
from fusion.trust.offer import offer
from fusion.trust.routes import Gated
from fusion.trust.steps import COPY, Claim, Habit, Refusal

_MISSING = Refusal("missing")


class Contest:
    def __init__(self, leader: Hypothesis, challengers: list[Challenger]) -> None:
        self.leader, self.challengers, self.rules, self.time = leader, challengers, leader.rules, leader.time

    def outcome(self) -> tuple[Hypothesis, list[Challenger]]:
        """After the frame's last measurement: who leads, and who is left to challenge."""
        if self.challengers:
            self._decide()
        return self.leader, self.challengers

    def fuse(self, gated: Gated) -> None:
        leader, fields = self.leader, self.leader.fields
        present = gated.present(fields)
        if not present:
            return self._pass_over(_MISSING)
        attempt = leader.attempt(gated, present)
        if not gated.is_judged or attempt.reason not in (None, "gate"):
            for each in self.challengers:
                each.estimate.take(each.estimate.attempt(gated, present))
            return leader.take(attempt)
        values = tuple(map(fields.get, gated.raw_names))
        reading = Reading(gated, present, values, copies.novelty(gated, leader.record(gated.index), self.time, values))
        if reading.novelty is Novelty.BURST:
            return self._pass_over(COPY)
        if attempt.reason or self.challengers or self.rules.possible.limits:
            return self._dispute(reading, attempt)
        return leader.conclude(reading, attempt)

    def _pass_over(self, refusal: Refusal) -> None:
        for estimate in (self.leader, *(each.estimate for each in self.challengers)):
            estimate.take(Attempt(None, refusal, ()))

    def _dispute(self, reading: Reading, attempt: Attempt) -> None:
        leader, gated = self.leader, reading.gated
        found = leader.misfits(reading)
        faults = at_fault(found, gated.sigmas) if found and attempt.reason else []
        offers = [offer(each, leader, reading, found, faults) for each in self.challengers]
        claimed = any(each.speaks for each in offers)
        if impossible := self._impossible(gated, found):
            return self._refuse(reading, attempt, impossible, "too_fast", stray=False)
        stopped = all(map(leader.is_stopped, faults))
        if faults and not claimed and not stopped and (rival := founding.found(leader, reading, faults)):
            # The founder's earlier rival makes way, unless more than its own reading spoke for it.
            kept = [each for each in self.challengers if not _is_passing(each.claim, gated)]
            if len(kept) < len(self.challengers):
                self._false_alarm(rival.claim, 1)
            self.challengers = [*sorted(kept, key=lambda each: each.claim.counted)[1 - MAX_RIVALS :], rival]
        withheld = [misfit for misfit in found if misfit in faults or any(misfit in each.keeps for each in offers)]
        return self._refuse(reading, attempt, withheld, "gate", stray=not claimed and not stopped)

    def _impossible(self, gated: Gated, found: Sequence[Misfit]) -> list[Misfit]:
        leader, possible = self.leader, self.rules.possible
        # Limits hold from a reading that has been tested; else a wild first one would stand for ever.
        if not possible.limits or founding.is_untested(leader, gated):
            return []
        return list(
            possible.beyond(gated, found, leader.belief, leader.motion(gated), leader.carried.anchors, self.time)
        )

    def _refuse(self, reading: Reading, attempt: Attempt, faults: Sequence[Misfit], reason: str, stray: bool) -> None:
        """The fields of a reading stand or fall together, until some have been at fault for a while."""
        leader, gated = self.leader, reading.gated
        if faults:
            innovations = attempt.outcome.innovations if isinstance(attempt.outcome, Refusal) else attempt.outcome
            streak = leader.carried.streaks.get(gated.index)
            lasting = streak and streak.readings + 1 >= verdict.PATIENCE
            attempt = leader.attempt_without(reading, faults if lasting else (), Refusal(reason, innovations))
        leader.conclude(reading, attempt, faults, reason, stray)

    def _decide(self) -> None:
        leader, rules = self.leader, self.rules
        live, kept = rules.live(leader.records, self.time), []
        for each in self.challengers:
            claim, count = each.claim, evidence.tally(each.claim, rules.measurements, live)
            gated, habit = rules.measurements[claim.founder], self._habit(claim)
            if verdict.has_won(claim, count, gated, leader.carried, leader.record(claim.founder), self.time):
                return self._crown(each, count)
            if not claim.deposed or count.backers:
                backed = any(live[index] and odds >= SURE / 2 for (index, _), odds in claim.evidence.items())
                if backed and not evidence.is_disowned(claim):
                    kept.append(each)
                elif count.opponents and not claim.deposed:
                    self._false_alarm(claim, claim.readings)
            elif verdict.may_come_back(claim) or verdict.likelihood(rules, claim, leader.records, self.time):
                kept.append(each)
            elif not claim.afresh:
                self._learn(claim, verdict.after_step(habit))
        self.challengers = kept
        return None

    def _crown(self, winner: Challenger, count: Tally) -> None:
        """The old leader stays as a rival, unless it has nothing left to speak for it."""
        old, new, claim = self.leader, winner.estimate, winner.claim
        totals = new.carried.totals
        if not claim.deposed and not claim.afresh:
            totals = self.rules.possible.furthest(totals, old.carried.totals)
        resets = old.carried.resets + (not claim.jumps)
        new.carried = new.carried._replace(resets=resets, habits=old.carried.habits, totals=totals)
        undone = not claim.deposed and any(each.claim.deposed for each in self.challengers)
        self.leader, self.challengers = new, []
        if undone:  # the change before did not last
            self._false_alarm(claim, 1)
        reverse = claim._replace(
            evidence={key: -odds for key, odds in claim.evidence.items()}, deposed=not claim.deposed
        )
        if not claim.deposed:
            self.challengers = [Challenger(old, reverse._replace(confirmed=count.backers > 1))]
        elif count.opponents:
            self.challengers = [Challenger(old, reverse._replace(entries=()))]
        else:
            self._false_alarm(claim, claim.readings)

    def _habit(self, claim: Claim) -> Habit:
        return self.leader.carried.habits.get(claim.founder, Habit())

    def _false_alarm(self, claim: Claim, readings: int) -> None:
        habit = verdict.after_false_alarm(self._habit(claim), readings, claim.standing)
        self._learn(claim, habit._replace(settled=self.leader.record(claim.founder).readings))

    def _learn(self, claim: Claim, habit: Habit) -> None:
        carried = self.leader.carried
        self.leader.carried = carried._replace(habits={**carried.habits, claim.founder: habit})


def _is_passing(claim: Claim, gated: Gated) -> bool:
    return claim.founder == gated.index and not claim.deposed and (claim.readings == 1 or claim.afresh)
