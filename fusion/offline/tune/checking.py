"""Whether a fit can be believed: on readings that it did not see, and by what its innovations still have in common."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from numpy.lib.stride_tricks import sliding_window_view

from fusion.estimators.arrays import Array, np
from fusion.offline.statistics import Mask
from fusion.offline.tune.results import Check, Showing
from fusion.offline.tune.runs import Params, Runs
from fusion.offline.tune.scoring import usable
from fusion.trust.routes import Entry

LEAST_HELD_BACK = 20  # readings
_FAR = 4  # sigmas; a reading beyond costs no more, so that an outlier does not decide
_STRETCHES = 10
_NEGLIGIBLE = 0.005  # of log-likelihood for each reading: a std that is 7% off
_LAGS = 12
_FREQUENCIES = 1680  # a multiple of every usual number of anchors
_LOWEST_BAND = 8  # frequencies; each further band is an octave
_SURELY = 3.4  # standard errors
_UNEVEN = 1.5
_AVERAGING, _STIFF = 0.3, 0.93  # shares of a field's noise in the variance of its innovations
_FORESEEABLE = 0.05  # of the innovations' variance


def compare(
    runs: Sequence[Runs], before: Callable[[Runs], Params], after: Callable[[Runs], Params], since: int
) -> Check | None:
    """The filters as the daemon would run them, with two sets of params, on the readings from `since` on."""
    times = np.concatenate([entry.times for entry in runs])
    (old, *old_rest), (new, *new_rest) = (_run(runs, params, since) for params in (before, after))
    both = (times >= since) & usable(old) & usable(new)
    if both.sum() < LEAST_HELD_BACK:
        return None
    gains = (_log_likelihoods(new[both]) - _log_likelihoods(old[both]))[np.argsort(times[both], kind="stable")]
    means = [float(part.mean()) for part in np.array_split(gains, _STRETCHES)]
    gain, error = float(gains.mean()), float(np.std(means, ddof=1)) / math.sqrt(_STRETCHES)
    return Check(
        int(both.sum()),
        _showing(old, both, times >= since, *old_rest),  # type: ignore[arg-type]
        _showing(new, both, times >= since, *new_rest),  # type: ignore[arg-type]
        "better"
        if gain > max(error, _NEGLIGIBLE)
        else "worse"
        if gain < -max(2 * error, 10 * _NEGLIGIBLE)
        else "no better",
    )


def _run(runs: Sequence[Runs], params: Callable[[Runs], Params], since: int) -> tuple[Array, Mask, dict[str, float]]:
    tables, refusals, stds = zip(*(entry.as_published(params(entry), since) for entry in runs), strict=True)
    named = {
        f"{entry.name}.{name}" if len(runs) > 1 else name: std
        for entry, own in zip(runs, stds, strict=True)
        for name, std in own.items()
    }
    return np.concatenate(tables), np.concatenate(refusals), named


def _log_likelihoods(table: Array) -> Array:
    return np.asarray(-0.5 * (np.log(math.tau * table[:, 1]) + np.minimum(table[:, 0] ** 2 / table[:, 1], _FAR**2)))


def _showing(table: Array, compared: Mask, held_back: Mask, refused: Mask, stds: dict[str, float]) -> Showing:
    readings = held_back & (usable(table) | refused)
    within = (table[readings, 0] ** 2 <= 4 * table[readings, 1]) & ~refused[readings]
    return Showing(
        float(_log_likelihoods(table[compared]).mean()), float(within.mean()), float(refused[readings].mean()), stds
    )


class Lasting(NamedTuple):
    """How a field's errors last."""

    factor: float
    """On its noise's variance: white noise that much larger would average away as slowly."""
    is_averaged: bool
    """Whether the filter averages its readings, as opposed to following each."""


def _lasting(table: Array, noise: float, is_contradicted: bool) -> Lasting | None:
    """For one field, whose noise has this variance. None if each reading errs by itself.

    A filter that is right leaves innovations with a flat spectrum. A peak is an error that does not average away as the
    filter believes: at zero for an offset, elsewhere for the biases of anchors that take turns. A trough at low
    frequencies is a slow error that the fit has taken for movement, and that keeps coming back.

    A smooth movement that the model takes for a random one makes a peak at zero too, and does no harm. So that peak
    counts only if another field contradicts this one, or if the filter hardly follows its readings.
    """
    kept = table[usable(table)]
    if len(kept) < 2 * LEAST_HELD_BACK:
        return None
    white = np.clip(kept[:, 0] / np.sqrt(kept[:, 1]), -_FAR, _FAR)
    if not white.any():
        return None
    share = min(noise / float(np.median(kept[:, 1])), 1.0)  # of the noise in the innovations
    slow: list[float] = []
    troughs: list[float] = []
    power = np.abs(np.fft.rfft(white)) ** 2 / np.sum(white**2)
    start, end = 0, _LOWEST_BAND
    while end <= len(white) / 8:
        level, spread = float(power[start:end].mean()), 1 / (9 * (end - start))
        # By Wilson and Hilferty, the cube root of a mean of chi-squares is nearly normal.
        if abs(level ** (1 / 3) - 1 + spread) > _SURELY * math.sqrt(spread) and not 1 / _UNEVEN < level < _UNEVEN:
            if level > 1:
                slow.append(level)
            else:  # what was taken for movement built up over about a radian of the band's period
                troughs.append(len(white) / (math.tau * end) / max(share, 1e-6))
        start, end = end, 2 * end
    peak, frequency = _highest_peak(white)
    slow += [peak] * (peak > 1 and frequency < 1 / (2 * _LAGS))
    is_movement = bool(slow) and not is_contradicted and share < _STIFF
    factor = max([peak * (frequency >= 1 / (2 * _LAGS)), *([] if is_movement else slow + troughs)])
    return Lasting(factor, share > _AVERAGING) if factor > 1 else None


def _highest_peak(white: Array) -> tuple[float, float]:
    """Of the spectrum of an autoregression, and its cycles for each reading.

    It is 1 if the earlier innovations foretell little.
    """
    lags = min(_LAGS, len(white) // 20)
    windows = sliding_window_view(white, lags + 1)
    weights = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=None)[0]
    left = float(np.mean((windows[:, -1] - windows[:, :-1] @ weights) ** 2) / np.mean(white**2))
    if 1 - left < _FORESEEABLE + (lags + 4 * math.sqrt(2 * lags)) / len(windows):
        return 1.0, 0.0
    response = np.abs(np.fft.rfft([*-weights, 1], _FREQUENCIES)) ** 2
    peak = max(left / max(float(response.min()), 1e-300), 1 / max(left, 1e-300))
    return min(peak, len(white)), int(response.argmin()) / _FREQUENCIES


def lasting_fields(runs: Runs, table: Array, params: Params) -> Iterator[tuple[Entry, Lasting]]:
    kept = usable(table)
    if not kept.any():
        return
    edges = np.quantile(runs.times[kept], np.arange(1, 2 * _STRETCHES) / (2 * _STRETCHES))
    stretch = np.searchsorted(edges, runs.times)
    series = {field: rows & kept for field, rows in runs.series()}
    leanings = {
        field: np.bincount(stretch[rows], np.sign(table[rows, 0]), len(edges) + 1) for field, rows in series.items()
    }
    for field in runs.surveys:
        is_contradicted = any(leanings[field] @ leanings[peer] < 0 for peer in runs.peers(field))
        if found := _lasting(table[series[field]], runs.stated_variance(field, params), is_contradicted):
            yield field, found
