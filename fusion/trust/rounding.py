"""Finding the step to which a field's values are rounded, where that is larger than its stated noise."""

import math

from fusion.trust.steps import FieldNoise, Rounding

_COARSEST = 60.0  # stated standard deviations; a larger change between two steady values is a real step
_COARSEST_AT_REST = 12.0  # the same, for a value that does not flicker between two steps
_TOLERANCE = 0.02
_SURE_AFTER = 2  # changes


def with_value(old: Rounding, value: float, stated: float) -> Rounding:
    """A rounded value rests, and then changes by a whole number of steps. `stated` is the noise variance."""
    change = abs(value - old.value)
    if change * change <= 1e-12 * stated:
        return Rounding(value, True, old.quantum, old.changes)
    if not change * change < _COARSEST**2 * stated:
        return Rounding(value, False, old.quantum, old.changes)
    if old.quantum and abs(math.remainder(change, old.quantum)) < _TOLERANCE * old.quantum < change:
        return Rounding(value, False, old.quantum, min(old.changes + old.rested, _SURE_AFTER))
    return Rounding(value, False, change, int(old.rested))


def is_small(change: float, stated: float) -> bool:
    return 0 < change * change < _COARSEST_AT_REST**2 * stated


def may_matter(noise: FieldNoise) -> bool:
    return noise.rounding.changes > 0 and noise.rounding.quantum**2 > 12 * noise.stated


def variance(noise: FieldNoise) -> float:
    """Of an error spread evenly over one step; 0 unless the stated noise is less."""
    return noise.rounding.quantum**2 / 12 if noise.rounding.changes >= _SURE_AFTER and may_matter(noise) else 0.0
