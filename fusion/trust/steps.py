"""The immutable values in which a filter's past is kept."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from fusion.config.expressions import FieldName
from fusion.estimators.base import Belief, Fields, Innovations, Vector
from fusion.models.context import Context
from fusion.sensing.silence import NEVER

if TYPE_CHECKING:
    from fusion.trust.routes import Route


class Refusal(NamedTuple):
    """Why a measurement was not fused: `gate`, `missing`, `condition`, `zero_noise`, `singular` or `starting`."""

    reason: str
    innovations: Innovations | None = None


Outcome: TypeAlias = Innovations | Refusal


class Doubt(NamedTuple):
    """A measurement that the gate has refused since `since`."""

    score: float
    since: int
    latest: int
    residuals: Mapping[str, float]
    """The fields at fault."""
    bars: Mapping[str, float] = {}
    """Once it has lost a vote: the residual that each of those must get below, since a wide prediction admits much."""
    first: Mapping[str, float] = {}
    """The residuals at `since`; none once they have fallen back, as a burst does and a step or a ramp does not."""

    @property
    def is_steady(self) -> bool:
        return any(abs(self.residuals.get(name, 0.0) - first) < abs(first) / 2 for name, first in self.first.items())


class Cadence(NamedTuple):
    """When an input's samples came, and when the last one goes stale."""

    first: int = 0
    samples: int = 0
    expiry: int = NEVER


class Carried(NamedTuple):
    """What passes from step to step beside the belief."""

    context: Context
    cadences: tuple[Cadence, ...]
    expiry: int = NEVER  # the first of theirs
    doubts: Mapping[int, Doubt] = {}
    resets: int = 0
    first_fields: Mapping[FieldName, float] = {}
    has_constants: bool = False  # whether `start` has been computed; it outlives a reset
    unconfirmed: frozenset[str] = frozenset()  # sensors whose first frame made the start, until another agrees


class Step(NamedTuple):
    """A frame, and the filter just after it. The history holds plain tuples of this shape, which are cheaper."""

    time: int
    belief: Belief  # None until the filter has started
    carried: Carried
    route: "Route | None"  # None for a change from outside
    fields: Fields
    outcomes: tuple[Outcome, ...]  # one for each of the route's measurements
    jolt: Vector | None
    """The variance that a reset added to each state before the update; None where the belief began anew."""


RawStep: TypeAlias = tuple[int, Belief, Carried, "Route | None", Fields, tuple[Outcome, ...], Vector | None]
