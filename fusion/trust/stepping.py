"""One frame's whole effect on a filter, as a pure function from step to step."""

from collections.abc import Collection

from fusion.estimators.base import Estimator, Fields
from fusion.sensing.silence import NEVER
from fusion.trust import inputs, starts
from fusion.trust.contest import Contest
from fusion.trust.hypothesis import Challenger, Hypothesis
from fusion.trust.routes import Route
from fusion.trust.rules import Rules
from fusion.trust.steps import Cadence, Carried, Rival, Step
from fusion.trust.usual import Usual
from fusion.trust.watch import Record


class Stepping:
    def __init__(self, estimator: Estimator, routes: Collection[Route], adapt: bool) -> None:
        self.rules = rules = Rules(estimator, routes, adapt)
        layout = estimator.model.layout
        records = tuple(
            Record(biases=(0.0,) * len(gated.names), values=(None,) * len(gated.raw_names))
            for gated in rules.measurements
        )
        self.unstarted = Step(-NEVER, None, Carried(layout.initial, (Cadence(),) * len(layout.feeds)), records)
        self.usual = {route: None if rules.possible.limits else Usual(estimator, route) for route in routes}

    def advance(self, previous: Step, route: Route, time: int, fields: Fields) -> Step:
        rules = self.rules
        leader = Hypothesis(rules, previous, 0, route, time, fields)
        if leader.belief is None:
            return leader.step()
        challengers: list[Challenger] = []
        others: list[Challenger] = []
        for parent, (step, claim) in enumerate(previous.rivals, 1):
            rival = Challenger(Hypothesis(rules, step, parent, route, time, fields), claim)
            (challengers if claim.odds is None else others).append(rival)
        if previous.belief is None:
            others = starts.others(leader, rules.first_fields(previous.carried, route, fields))
        contest = Contest(leader, challengers)
        for gated in route.measurements:
            contest.fuse(gated)
        leader, challengers = contest.outcome()
        if others:
            for start in others:
                starts.weigh(start, leader, route.measurements)
            likeliest, others = starts.sorted_out(leader, others)
            leader, challengers = likeliest, [*(challengers if likeliest is leader else ()), *others]
        return leader.step(tuple([Rival(each.estimate.step(), each.claim) for each in challengers]))

    def legs_between(self, earlier: Step, later: Step) -> list[inputs.Leg]:
        """The stretches over which `advance` predicted from one step to the next."""
        carried = earlier.carried
        if later.route:
            carried = inputs.sample(self.rules.plain.functions, carried, later.route, later.time, later.fields)[0]
        return inputs.legs(self.rules.model, carried, earlier.time, later.time)
