"""One frame's whole effect on a filter, as a pure function from step to step."""

from fusion.config.usage import needs, uses
from fusion.estimators.base import FAILURES, Belief, Estimator, Fields, Vector, diagonal, require_finite
from fusion.models import programs
from fusion.sensing.silence import NEVER
from fusion.trust import inputs
from fusion.trust.frame import FrameFusion, Past
from fusion.trust.routes import Route
from fusion.trust.steps import Cadence, Carried, RawStep, Refusal, Step


class Stepping:
    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.model = model = estimator.model
        config = model.config
        texts = {role: [use.text for use in uses(config) if use.role == role] for role in ("start", "prior")}
        self._for_constants = needs(config, texts["start"]).fields
        self._for_prior = needs(config, texts["prior"]).fields
        both = needs(config, [*texts["start"], *texts["prior"]])
        self._first_fields = both.fields | both.optional_fields
        carried = Carried(model.layout.initial, (Cadence(),) * len(model.layout.feeds))
        self.unstarted = Step(-NEVER, None, carried, None, {}, (), None)

    def advance(self, previous: RawStep, route: Route, time: int, fields: Fields, past: Past) -> RawStep:
        then, belief, carried = previous[:3]
        before, after = inputs.sample(self.estimator.functions, carried, route, time, fields)
        after = inputs.expired(self.model, after, time)
        jolt: Vector | None = ()
        if belief is not None:
            try:
                belief = self.predict(belief, before, then, time)
            except FAILURES:
                # No later frame could be predicted to either, so the filter begins again.
                belief, after = None, after._replace(resets=after.resets + 1, doubts={}, first_fields={})
        if belief is None:
            jolt = None
            belief, after = self._start(after, route, fields)
            if belief is None:
                return time, None, after, route, fields, (Refusal("starting"),) * len(route.measurements), None
        if route.sensor in self.model.remembering:
            belief = self.estimator.remember(belief, route.sensor, after.context, fields)
        step = self._fuse(route, time, fields, belief, after, jolt, past)
        return self._judge_start(step, after, route, past) if route.sensor in after.unconfirmed else step

    def _fuse(
        self, route: Route, time: int, fields: Fields, belief: Belief, carried: Carried, jolt: Vector | None, past: Past
    ) -> RawStep:
        frame = FrameFusion(self.estimator, route, time, fields, belief, carried, jolt, past)
        outcomes = tuple([frame.fuse(gated) for gated in route.measurements])
        return time, frame.belief, frame.carried, route, fields, outcomes, frame.jolt

    def _judge_start(self, step: RawStep, before: Carried, route: Route, past: Past) -> RawStep:
        """A start made from a wild reading would last, in an origin say. So it is made again, once, if outvoted."""
        time, _, carried, _, fields, outcomes, jolt = step
        if carried.resets > before.resets:
            carried = carried._replace(unconfirmed=frozenset())
            # A residual that grew tells of a wrong rate, which the reset has just mended, and not of a wild reading.
            if any(
                before.doubts[gated.index].is_steady for gated in route.measurements if gated.index in before.doubts
            ):
                belief, fresh = self._start(carried._replace(has_constants=False, doubts={}), route, fields)
                if belief is not None:
                    return self._fuse(route, time, fields, belief, fresh._replace(unconfirmed=frozenset()), None, past)
            return (*step[:2], carried, *step[3:])
        reasons = {outcome.reason if isinstance(outcome, Refusal) else None for outcome in outcomes}
        if jolt is None or None not in reasons or "gate" in reasons:
            return step
        return (*step[:2], carried._replace(unconfirmed=carried.unconfirmed - {route.sensor}), *step[3:])

    def predict(self, belief: Belief, carried: Carried, start: int, end: int) -> Belief:
        for dt, context in inputs.legs(self.model, carried, start, end):
            belief = self.estimator.predict(belief, dt, context)
        return belief

    def legs_between(self, earlier: Step, later: Step) -> list[inputs.Leg]:
        """The stretches over which `advance` predicted from one step to the next."""
        carried = earlier.carried
        if later.route:
            carried = inputs.sample(self.estimator.functions, carried, later.route, later.time, later.fields)[0]
        return inputs.legs(self.model, carried, earlier.time, later.time)

    def _start(self, carried: Carried, route: Route, fields: Fields) -> tuple[Belief, Carried]:
        """The prior, or None while a field that it needs has not come."""
        fresh = {key: fields[key[1]] for key in self._first_fields if key[0] == route.sensor and key[1] in fields}
        known = {**carried.first_fields, **fresh}
        waiting = carried._replace(first_fields=known)
        if not known.keys() >= self._for_prior | (frozenset() if carried.has_constants else self._for_constants):
            return None, waiting
        functions, context = self.estimator.functions, list(carried.context)
        try:
            if not carried.has_constants:
                for name, value in zip(
                    self.model.config.start, functions.get(programs.start_constants)(known), strict=True
                ):
                    context[self.model.layout.slots[name]] = value
            mean, stds = functions.get(programs.prior)(context, known)
            require_finite(sum(context) + sum(mean) + sum(std * std for std in stds))
            belief = self.estimator.believe(mean, diagonal(stds))
        except FAILURES:
            return None, waiting
        if carried.has_constants:
            return belief, carried._replace(first_fields={})
        unconfirmed = frozenset(sensor for sensor, _ in known if self.model.measurements_of[sensor])
        return belief, waiting._replace(context=tuple(context), has_constants=True, unconfirmed=unconfirmed)
