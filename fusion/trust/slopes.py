"""Which way a fused reading moves the factors on the noises.

With u the innovation in its standard deviations, K the gain and ψ what is left of the recent corrections of what it
sees, the likelihood's slopes are nearly

    in log(process factor):  (1 − K) u ψ + K (u² − 1)        in log(a field's factor):  (1 − K) (d² − 1) − u ψ

where d is the change of the innovation since the field's last, which neither a trend nor an offset moves, and the last
ψ is of that field's own corrections. So innovations that keep their sign, across sensors too, mean a livelier world,
and a sensor whose corrections are undone is noisier. Far from the best factors the slopes are flat, so two running
means add a push once they pass what chance gives: `zigzag`, of −u ψ, and `recent`, of u².
"""

import math

from fusion.trust.steps import FieldNoise

_NOISE_RATE, _DRIFT_RATE = 0.04, 0.1  # of a factor's logarithm, for each unit of slope
_RELAXING = 0.1  # a constant slope towards the stated process noise, so that chance alone does not raise it
_CROSS = 0.8  # the weight of u ψ for a field's factor
_CLIP = 4.0  # standard deviations

_ZIGZAG_WEIGHT = 0.025  # so that chance gives ±0.11, and a sensor that is all noise 0.5 or more
ZIGZAG_CHANCE, _ZIGZAG_PUSH = 0.22, 4.0
ZIGZAG_SURE, _ZIGZAG_SHARE = 0.3, 0.5  # beyond this, a share of the innovations' variance is put down to the sensor
_RECENT_WEIGHT, _RECENT_CHANCE, _RECENT_PUSH = 0.25, 0.12, 5.0

# An outlier within the gate is one large innovation and then its reverse, and the two must not add up to liveliness.
_LARGEST_SQUARE, _UNDONE = 7.0, 3.0


def clipped(value: float) -> float:
    return -_CLIP if value < -_CLIP else _CLIP if value > _CLIP else value


def zigzag(noise: FieldNoise, persisting: float, size: float) -> float:
    """`persisting` is u ψ, and `size` the `recent` of the field that gave u, which makes this a correlation."""
    return noise.zigzag - (clipped(persisting / max(size, 1.0)) + noise.zigzag) * _ZIGZAG_WEIGHT


def recent(noise: FieldNoise, square: float) -> float:
    return noise.recent + (square - noise.recent) * _RECENT_WEIGHT


def by_later_reading(noise: FieldNoise, persisting: float, kept: float) -> float:
    """The change of a field's factor through a reading of any field on its state. `kept` is its own 1 − K."""
    mistaken = _ZIGZAG_SHARE * max(0.0, noise.zigzag - ZIGZAG_SURE) * max(0.0, 1 / kept - 1)
    return math.exp(-_NOISE_RATE * _CROSS * clipped(persisting)) + mistaken


def by_own_reading(noise: FieldNoise, change: float, kept: float, alone: bool) -> float:
    """The change of a field's factor, given d². At a high gain one sensor says little of it, so it falls back."""
    slope = kept * (min(change, _CLIP**2) - 1) - (1 - kept) ** 3 * alone
    return math.exp(_NOISE_RATE * (slope - _too_wide(noise)))


def of_process(noise: FieldNoise, u: float, trend: float, zigzags: float, kept: float, telling: bool) -> float:
    """The change of the process factor. At a high gain too much costs nothing, and too little refuses readings."""
    gain = 1 - kept
    size = -_UNDONE if u * trend < -_UNDONE else min(u * u, _LARGEST_SQUARE) - 1 + gain / 2
    too_lively = _ZIGZAG_PUSH * max(0.0, zigzags - ZIGZAG_CHANCE)
    return math.exp(
        _DRIFT_RATE
        * (telling * (kept * min(u * trend, _LARGEST_SQUARE) + gain * size) - _RELAXING - too_lively - _too_wide(noise))
    )


def _too_wide(noise: FieldNoise) -> float:
    return (
        _RECENT_PUSH * math.log(_RECENT_CHANCE / (noise.recent + 0.01)) if noise.recent < _RECENT_CHANCE - 0.01 else 0.0
    )
