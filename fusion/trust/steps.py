"""The immutable values in which a filter's past is kept."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from fusion.config.expressions import FieldName
from fusion.estimators.base import Belief, Fields, Innovations, Vector
from fusion.models.context import Context
from fusion.sensing.silence import NEVER
from fusion.trust.routes import Entry, Route
from fusion.trust.watch import Packed

Jolt: TypeAlias = Sequence[Vector]
"""Columns that were added to a covariance's factor, for a change that the model did not foresee."""


class Refusal(NamedTuple):
    """Why a measurement was not fused; docs/faults.md lists the reasons."""

    reason: str
    innovations: Innovations | None = None


COPY = Refusal("repeat")
"""The same frame sent again."""

Outcome: TypeAlias = Innovations | Refusal


class Cadence(NamedTuple):
    """When an input's samples came, and when the last one goes stale."""

    first: int = 0
    samples: int = 0
    expiry: int = NEVER


class Streak(NamedTuple):
    """A measurement's latest readings, all of which were refused in whole or in part."""

    since: int
    readings: int
    reason: str
    residuals: Mapping[int, float]
    """Of the entries at fault in the newest."""
    flips: int = 0  # how often they have changed sides


class Repeats(NamedTuple):
    """How long a measurement's values last, where each comes several times."""

    since: int  # of the present value
    repeated: bool = True  # whether that has come again
    lasted: tuple[int, ...] = ()  # the two values before it
    changes: tuple[float, ...] = ()  # with which those ended


class Habit(NamedTuple):
    """What a measurement's surprises have turned out to be."""

    burst: int = 0  # the readings of its longest false alarm, slowly forgotten
    steps: int = 0  # changes that lasted, since the last false alarm
    settled: float = 0.0  # its count of readings when a surprise last ended


class Rounding(NamedTuple):
    """What a field's changes say of the step to which it is rounded."""

    value: float
    rested: bool = False  # whether the value before was the same
    quantum: float = 0.0
    changes: int = 0  # from rest, by a multiple of it


class FieldNoise(NamedTuple):
    """What is being learnt of one field, beside the factors in the context."""

    lead: int  # the state that most likely moved when the field surprises
    axes: tuple[int, ...]  # that one, and others that it sees and that drift alike, as a range sees x and y
    sources: tuple[int, ...]  # the context's slots of the process noise on those
    rounding: Rounding
    active: bool = False  # whether it has left the dead zone
    slope: float = 1.0  # of the field along its direction, with the sign of that in the lead state
    direction: tuple[float, ...] = ()  # of its last reading among the axes, of length 1
    turn: float = 1.0  # the cosine between that and the one before
    stated: float = 1.0  # its noise variance, as the config has it
    innovation: float = 0.0
    variance: float = 0.0  # of the innovation
    correction: tuple[float, ...] = ()  # what is left of its recent corrections of the axes, in standard deviations
    zigzag: float = 0.0  # the running mean of how much later readings undo those
    recent: float = 1.0  # the mean square of its last few innovations, in their standard deviations


Learning: TypeAlias = Mapping[Entry, FieldNoise]
"""Empty within the dead zone."""


class Anchor(NamedTuple):
    """A state with a limit on its rate, when it was last measured."""

    time: int
    value: float
    variance: float


class Carried(NamedTuple):
    """What passes from step to step beside the belief. The usual frame changes none of it."""

    context: Context
    cadences: tuple[Cadence, ...]
    expiry: int = NEVER  # the first of theirs
    resets: int = 0
    first_fields: Mapping[FieldName, float] = {}
    has_constants: bool = False  # whether `start` has been computed; it outlives a reset
    from_prior: bool = False  # whether the records cover all that the belief has been told
    learning: Mapping[Entry, FieldNoise] = {}
    streaks: Mapping[int, Streak] = {}  # these three by measurement
    repeats: Mapping[int, Repeats] = {}
    habits: Mapping[int, Habit] = {}
    anchors: Mapping[int, Anchor] = {}  # by state
    totals: Mapping[int, float] = {}  # by state that moves only one way: the furthest that it has come
    failure: str | None = None  # the equation that failed in the newest prediction

    @property
    def is_calm(self) -> bool:
        return not (self.learning or self.streaks or self.failure)


class Claim(NamedTuple):
    """What speaks for a rival. For a deposed one, all but `evidence` tell of the change that deposed it."""

    founder: int  # the measurement whose reading was refused
    since: int
    evidence: Mapping[Entry, float]
    """Each field's log-odds for the rival against the leader, from its readings since."""
    entries: tuple[int, ...] = ()  # the founder's fields that were at fault
    readings: int = 1  # that spoke for the change
    counted: int = 0  # the time of the last of them
    pace: int = 0  # a copy counts as a reading once this long has passed
    standing: float = 0.0  # the founder's readings that the leader had stood on, since its last surprise
    wait: int = 0  # the time for which sensors of linked states hold off a lone one
    run: int = 0  # readings in a row that each moved on the same way; negative if downwards
    on_copies: bool = False  # whether nothing but copies has come since the first
    deposed: bool = False  # whether this was the leader before the change
    confirmed: bool = False  # whether two sensors saw the change
    chased: bool = False  # whether it has had to move on to meet a reading
    afresh: bool = False  # whether it began from the prior
    jumps: bool = False  # whether it is a step of a state that `jumps`
    odds: float | None = None  # only for one of the `starts`: its log-likelihood less the leader's


class Step(NamedTuple):
    """A frame, and the filter just after it."""

    time: int
    belief: Belief  # None until the filter has started
    carried: Carried
    records: tuple[Packed, ...]  # one for each of the filter's measurements
    route: Route | None = None  # None for a change from outside
    fields: Fields = {}  # noqa: RUF012
    outcomes: tuple[Outcome, ...] = ()  # one for each of the route's measurements
    jolt: Jolt | None = None  # before the update; None where the belief began anew
    rivals: tuple["Rival", ...] = ()
    parent: int = 0  # what it went on from: 0 for the step before, n for that step's nth rival


class Rival(NamedTuple):
    step: Step
    claim: Claim
