"""What stays the same from frame to frame: a filter's estimators, its measurements and its start."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

from fusion.config.expressions import FieldName
from fusion.config.usage import needs, uses
from fusion.estimators import make_estimator
from fusion.estimators.base import FAILURES, Belief, Estimator, Fields, diagonal, require_finite
from fusion.models import programs
from fusion.models.diagnosis import failing_equation
from fusion.models.model import Functions
from fusion.trust import inputs
from fusion.trust.misfit import prior_stds
from fusion.trust.possible import Possible
from fusion.trust.routes import Route
from fusion.trust.steps import Carried, Jolt
from fusion.trust.watch import Packed, Record

FirstFields = Mapping[FieldName, float]


class Rules:
    def __init__(self, estimator: Estimator, routes: Iterable[Route], adapt: bool) -> None:
        self.plain, self.model, self.adapt = estimator, estimator.model, adapt
        self.measurements = sorted((g for route in routes for g in route.measurements), key=lambda g: g.index)
        self.possible = Possible(estimator)
        config = self.model.config
        texts = {role: [use.text for use in uses(config) if use.role == role] for role in ("start", "prior")}
        self._for_constants = needs(config, texts["start"]).fields
        self._for_prior = needs(config, texts["prior"]).fields
        both = needs(config, [*texts["start"], *texts["prior"]])
        self._first_fields = both.fields | both.optional_fields

    @cached_property
    def adapted(self) -> Estimator:
        """It takes the same beliefs as the plain one."""
        return make_estimator(Functions(self.model, self.plain.functions.params, adapted=True))

    def estimator(self, carried: Carried) -> Estimator:
        return self.adapted if carried.learning and self.adapt else self.plain

    def live(self, records: Sequence[Packed], now: int) -> dict[int, bool]:
        return {g.index: Record._make(records[g.index]).is_live(g.timeout, now) for g in self.measurements}

    def predict(self, belief: Belief, carried: Carried, start: int, end: int) -> tuple[Belief, Jolt, str | None]:
        """Where an equation fails, the last good belief with a jolt for the time that is left, and that equation."""
        estimator = self.estimator(carried)
        jolt: Jolt = ()
        failure = None
        for dt, context in inputs.legs(self.model, carried, start, end):
            try:
                belief = estimator.predict(belief, dt, context)
            except FAILURES:
                failure = failing_equation(self.plain.functions, estimator.mean(belief), dt, context)
                columns = self._blind_jolt(belief, dt)
                belief, jolt = estimator.widen(belief, columns) if columns else belief, [*jolt, *columns]
        return belief, jolt, failure

    def _blind_jolt(self, belief: Belief, dt: float) -> Jolt:
        """With no equations to go by, each state that moves may go as far in a second as it was ever in doubt."""
        dynamics, names = self.model.config.dynamics, self.model.states
        moving = {*dynamics.noise, *(dynamics.rate or dynamics.next or names)}
        stds = [
            min(max(prior if prior < math.inf else 0.0, math.hypot(*row)) * math.sqrt(dt), programs.DIFFUSE_STD)
            for prior, row in zip(prior_stds(self.plain), self.plain.moments(belief)[1], strict=True)
        ]
        return [column for name, column in zip(names, diagonal(stds), strict=True) if name in moving]

    def first_fields(self, carried: Carried, route: Route, fields: Fields) -> FirstFields:
        fresh = {key: fields[key[1]] for key in self._first_fields if key[0] == route.sensor and key[1] in fields}
        return {**carried.first_fields, **fresh}

    def start(self, carried: Carried, known: FirstFields) -> tuple[Belief, Carried]:
        """The prior, or None while a field that it needs has not come."""
        waiting, context = carried._replace(first_fields=known), list(carried.context)
        if not known.keys() >= self._for_prior | (frozenset() if carried.has_constants else self._for_constants):
            return None, waiting
        try:
            if not carried.has_constants:
                constants = self.plain.functions.get(programs.start_constants)(known)
                for name, value in zip(self.model.config.start, constants, strict=True):
                    context[self.model.layout.slots[name]] = value
        except FAILURES:
            return None, waiting
        if (belief := self.prior(context, known, 0)) is None:
            return None, waiting
        if carried.has_constants:
            return belief, carried._replace(first_fields={}, from_prior=True)
        return belief, waiting._replace(context=tuple(context), has_constants=True, from_prior=True)

    def prior(self, context: Sequence[float], known: FirstFields, start: int) -> Belief:
        try:
            mean, stds = self.plain.functions.get(programs.prior, start)(context, known)
            require_finite(sum(context) + sum(mean) + sum(std * std for std in stds))
            return self.plain.believe(mean, diagonal(stds))
        except FAILURES:
            return None
