"""How one sensor's frames reach one filter."""

from fusion.config.schema import Sensor
from fusion.estimators.base import Estimator, Fields, Stepper
from fusion.models.measurement import Present, periods
from fusion.sensing.silence import NEVER, silence_limit, timeout_of
from fusion.trust.gate import OPEN, nis_limit

DEFAULT_GATE = 5.0


class Gated:
    """One entry of a filter's `measurements`."""

    def __init__(self, estimator: Estimator, index: int) -> None:
        config = estimator.model.config.measurements[index]
        self.index = index
        self.names = list(config.observe)
        self.periods = dict(zip(self.names, periods(estimator.model.config, config), strict=True))
        self.patience = config.patience if isinstance(config.patience, int) else 4
        self.sigmas = OPEN
        if config.gate and estimator.has_covariance:
            self.sigmas = DEFAULT_GATE if config.gate is True else config.gate
        self._required = estimator.model.required[index]
        self._all_required = frozenset[str]().union(*self._required)
        self._complete = estimator.model.complete(index)

    def present(self, fields: Fields) -> Present:
        found = fields.keys()
        if found >= self._all_required:
            return self._complete
        return tuple(i for i, required in enumerate(self._required) if found >= required)

    def limit(self, count: int) -> float:
        return nis_limit(self.sigmas, count)


class Route:
    def __init__(self, estimator: Estimator, name: str, sensor: Sensor) -> None:
        model = estimator.model
        self.sensor = name
        self.keyed = sensor.key is not None
        self.timeout = timeout_of(sensor)
        self.measurements = [Gated(estimator, index) for index in model.measurements_of[name]]
        self.feeds = [(position, feed) for position, feed in enumerate(model.layout.feeds) if feed.sensor == name]
        self.uncounted = Channel(self)
        """For frames that are fused again after a rewind."""
        # Where the model allows it, the usual frame is taken in a single call: see Track.feed.
        self.stepper: Stepper
        self.max_step = 0.0
        self.limits: tuple[float, ...] = ()
        self.use(estimator)

    def use(self, estimator: Estimator) -> None:
        if estimator.model.takes_one_call(self.sensor):
            self.stepper = estimator.stepper(tuple(gated.index for gated in self.measurements))
            self.max_step = estimator.model.max_step
            self.limits = tuple(gated.limit(len(gated.names)) for gated in self.measurements)


NIS_WEIGHT = 0.02
"""Of each frame in a channel's running mean NIS, which so spans about a hundred frames."""


class Channel:
    """What one track has had from one sensor."""

    __slots__ = ("first", "gated", "last", "nis", "route", "used")

    def __init__(self, route: Route) -> None:
        self.route = route
        self.first = NEVER
        self.last = -NEVER
        self.used = 0
        self.gated = 0
        self.nis = 1.0  # for each field; 1 when the stated noise is right

    def stale_at(self) -> int:
        return self.last + silence_limit(self.route.timeout, self.last - self.first, self.used)
