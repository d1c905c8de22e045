"""`fusion calibrate`: reference = scale · sensor + offset, by weighted least squares."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from fusion.config.errors import suggest
from fusion.config.expressions import FieldName
from fusion.estimators.arrays import Array, np, wrap
from fusion.estimators.base import FAILURES, Fields
from fusion.models import programs
from fusion.models.measurement import periods
from fusion.models.model import Functions
from fusion.offline.replay import Player, Progress, ReplayError
from fusion.sensing.sources import Frame, Source
from fusion.timeline.engine import Engine
from fusion.timeline.plan import Plan

_LEAST_PAIRS = 3
_OUTLIER_SIGMAS = 5
_MAD_TO_STD = 1.4826
_LONGEST_GAP = 5  # usual gaps; nothing is interpolated across a longer one


_Fit = tuple[Array, Array, float, int, list[str]]
"""(scale, offset), their covariance, the residuals' std, the number of pairs that were kept, and warnings."""


class Calibration(NamedTuple):
    """`scale` and `offset` act on the raw value: they replace those in the config."""

    scale: float
    scale_std: float
    offset: float
    offset_std: float
    residual_std: float
    pairs: int
    outliers: int
    warnings: list[str]


class _Series(NamedTuple):
    times: Array
    values: Array
    variances: Array | None  # as the config states them, if it does

    @property
    def noise(self) -> float:
        """The variance of one reading; failing a stated one, from second differences, whose variance is 6 σ²."""
        return float(np.mean(np.diff(self.values, 2) ** 2) / 6 if self.variances is None else np.mean(self.variances))


class _Collector(Engine):
    """Decodes and places frames as ever, but keeps them in place of fusing them."""

    def __init__(self, plan: Plan, fields: list[FieldName]) -> None:
        self.frames: dict[str, list[tuple[int, Fields]]] = defaultdict(list)
        super().__init__(plan)
        for sensor, field in fields:
            self.sources[sensor].wanted |= {field}

    def deliver(self, source: Source, frame: Frame) -> None:
        if frame[0] is not None:
            self.frames[source.name].append((frame[0], frame[2].release(frame[0], frame[1])))


def calibrate(plan: Plan, player: Player, sensor: str, reference: str, progress: Progress) -> Calibration:
    """`sensor` and `reference` are each SENSOR.FIELD."""
    fields = [split_field(plan, text) for text in (sensor, reference)]
    collector = _Collector(plan, fields)
    player.play(collector, progress)
    origin = min((frames[0][0] for frames in collector.frames.values()), default=0)
    series = [_series(plan, player, collector, field, origin) for field in fields]
    if period := max(_period(plan, field) for field in fields):
        series = [entry._replace(values=np.unwrap(entry.values, period=period)) for entry in series]
    ours, theirs = _paired(*series)
    found = _turn(ours, theirs, period) if period else _scale_and_offset(ours, theirs, sensor)
    line, covariance, residual, kept, warnings = found
    declared = (plan.config.sensors[fields[0][0]].fields or {}).get(fields[0][1])
    onto_raw = np.array([[declared.scale, 0], [declared.offset, 1]]) if declared else np.eye(2)
    scale, offset = (onto_raw @ line).tolist()
    stds = np.sqrt((onto_raw @ covariance @ onto_raw.T).diagonal()).tolist()
    return Calibration(scale, stds[0], offset, stds[1], float(residual), kept, len(ours.times) - kept, warnings)


def _period(plan: Plan, name: FieldName) -> float:
    """Of a field that some filter takes for an angle, and else 0."""
    found = (
        dict(zip(measurement.observe, periods(config, measurement), strict=True)).get(name[1], 0.0)
        for config in plan.config.filters.values()
        for measurement in config.measurements
        if measurement.sensor == name[0]
    )
    return max(found, default=0.0)


def _turn(ours: _Series, theirs: _Series, period: float) -> _Fit:
    """An angle's scale is fixed by the circle, so only its offset is fitted."""
    differences = theirs.values - ours.values
    middle = float(np.angle(np.exp(differences * (1j * math.tau / period)).sum())) * period / math.tau
    errors = wrap((differences - middle)[None], [period])[0]
    kept = errors[np.abs(errors) <= (_OUTLIER_SIGMAS * _MAD_TO_STD * np.median(np.abs(errors)) or math.inf)]
    variance = np.var(kept, ddof=1) / len(kept) * _persistence(kept - kept.mean())
    return np.array([1, middle + kept.mean()]), np.diag([0, variance]), float(np.std(kept)), len(kept), []


def _scale_and_offset(ours: _Series, theirs: _Series, sensor: str) -> _Fit:
    # Noise in the regressor biases a slope towards zero, so the quieter of the two is the regressor.
    inverse = theirs.noise <= ours.noise
    line, covariance, residual, kept = _line(*((theirs, ours) if inverse else (ours, theirs)))
    if inverse:
        if line[0] == 0:
            raise ReplayError(f"{sensor} does not change, so it has no scale")
        slopes = np.array([[-1 / line[0] ** 2, 0], [line[1] / line[0] ** 2, -1 / line[0]]])
        line, covariance, residual = (
            np.array([1, -line[1]]) / line[0],
            slopes @ covariance @ slopes.T,
            residual / abs(line[0]),
        )
    warnings = []
    regressor = theirs if inverse else ours
    if regressor.noise / float(np.var(regressor.values)) > min(math.sqrt(covariance[0, 0]) / abs(line[0] or 1), 0.1):
        warnings.append("the signal varies little against the noise, which biases the scale; record a wider range")
    return line, covariance, residual, kept, warnings


def split_field(plan: Plan, text: str) -> FieldName:
    sensor, _, field = text.partition(".")
    if sensor not in plan.config.sensors:
        raise ReplayError(f"the config has no sensor {sensor!r}{suggest(sensor, plan.config.sensors)}")
    if not field:
        raise ReplayError(f"name the field too, as {sensor}.FIELD")
    return sensor, field


def _series(plan: Plan, player: Player, collector: _Collector, name: FieldName, origin: int) -> _Series:
    sensor, field = name
    frames = sorted((frame for frame in collector.frames[sensor] if field in frame[1]), key=lambda frame: frame[0])
    if len(frames) < _LEAST_PAIRS:
        found = {key for _, fields in collector.frames[sensor] for key in fields} | player.found(
            collector.sources[sensor]
        )
        raise ReplayError(
            f"{sensor}.{field} has only {len(frames)} readings with a time{'' if frames else suggest(field, found)}"
        )
    try:
        variance = _stated_variance(plan, name)
        variances = variance and np.array([variance(fields) for _, fields in frames])
    except (KeyError, *FAILURES):
        variances = None
    times = np.array([(time - origin) / 1e9 for time, _ in frames])
    return _Series(times, np.array([fields[field] for _, fields in frames]), variances)


def _stated_variance(plan: Plan, name: FieldName) -> Callable[[Fields], float] | None:
    for model in plan.models.values():
        for index, measurement in enumerate(model.config.measurements):
            entry = measurement.observe.get(name[1])
            if measurement.sensor == name[0] and entry and entry.value is None:
                observe = Functions(model).get(programs.observation, index, (list(measurement.observe).index(name[1]),))
                point = ([0.0] * len(model.states), model.layout.initial)
                return lambda fields: float(observe(*point, fields)[2][0][0])
    return None


def _paired(first: _Series, second: _Series) -> tuple[_Series, _Series]:
    """Both at the sparser one's times, so that no reading is in two pairs."""
    gaps = [float(np.median(np.diff(series.times))) for series in (first, second)]
    sparse, dense = (first, second) if gaps[0] >= gaps[1] else (second, first)
    after = np.clip(np.searchsorted(dense.times, sparse.times), 1, len(dense.times) - 1)
    start, end = dense.times[after - 1], dense.times[after]
    spanned = (start <= sparse.times) & (sparse.times <= end) & (end - start <= _LONGEST_GAP * min(gaps))
    kept = spanned | (sparse.times == start) | (sparse.times == end)
    if kept.sum() < _LEAST_PAIRS:
        raise ReplayError("the two sensors have too few readings at the same times; check their `time` settings")
    times = sparse.times[kept]

    def at_times(series: _Series) -> _Series:
        def pick(values: Array) -> Array:
            return np.asarray(values[kept] if series is sparse else np.interp(times, series.times, values))

        return _Series(times, pick(series.values), None if series.variances is None else pick(series.variances))

    return at_times(first), at_times(second)


def _line(x: _Series, y: _Series) -> tuple[Array, Array, float, int]:
    """(slope, intercept), their covariance, the residuals' std, and the number of pairs that are no outliers."""
    if np.ptp(x.values) == 0:
        raise ReplayError("the signal does not change, so scale and offset cannot be told apart; record a wider range")
    centre = float(np.median(x.values))
    design = np.column_stack((x.values - centre, np.ones(len(x.values))))
    line = _resistant_line(design[:, 0], y.values)
    for _ in range(5):
        variances = np.ones(len(design)) if y.variances is None else y.variances
        if x.variances is not None and y.variances is not None:
            variances = variances + line[0] ** 2 * x.variances
        white = (y.values - design @ line) / np.sqrt(variances)
        # The quantile keeps a coarse sensor, most of whose residuals are equal, from losing the rest.
        spread = max(_MAD_TO_STD * float(np.median(np.abs(white))), float(np.quantile(np.abs(white), 0.8)) / 2)
        kept = np.abs(white) <= _OUTLIER_SIGMAS * spread if spread and len(white) > 10 else np.isfinite(white)
        weighted = design[kept].T / variances[kept]
        inverse = np.linalg.pinv(weighted @ design[kept])
        line = inverse @ weighted @ y.values[kept]
    residuals = (y.values - design @ line)[kept]
    white = residuals / np.sqrt(variances[kept])
    square = float(white @ white)
    uncentre = np.array([[1, 0], [-centre, 1]])
    covariance = uncentre @ inverse @ uncentre.T * square / max(len(white) - 2, 1) * _persistence(white)
    return uncentre @ line, covariance, float(np.std(residuals)), int(kept.sum())


def _persistence(residuals: Array) -> float:
    """A factor on the variance: residuals that follow each other, as from a lag, hold fewer facts than their number."""
    follow = float(residuals[1:] @ residuals[:-1]) / (float(residuals @ residuals) or 1.0)
    return (1 + follow) / (1 - follow) if follow > 3 / math.sqrt(len(residuals)) else 1.0


def _resistant_line(x: Array, y: Array) -> Array:
    """A start that outliers cannot tilt: the median slope between points half the range apart."""
    order, half = np.argsort(x), len(x) // 2
    run, rise = (values[order[-half:]] - values[order[:half]] for values in (x, y))
    slope = float(np.median(rise[run > 0] / run[run > 0]))
    return np.array([slope, np.median(y - slope * x)])
