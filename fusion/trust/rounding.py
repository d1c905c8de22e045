"""Finding the step to which a field's values are rounded, where that is larger than its stated noise."""

import math

from fusion.trust.steps import FieldNoise

_COARSEST = 60.0  # stated standard deviations; a larger change between two steady values is a real step
_TOLERANCE = 0.02
_SURE_AFTER = 2  # changes


def with_value(noise: FieldNoise, value: float) -> FieldNoise:
    """A rounded value rests, and then changes by a whole number of steps."""
    change = abs(value - noise.value)
    if not noise.variance or not math.isfinite(change):
        return noise._replace(value=value)
    if change <= 1e-6 * math.sqrt(noise.stated):
        return noise._replace(rested=True)
    quantum, steps = noise.quantum, noise.steps
    if quantum and abs(math.remainder(change, quantum)) < _TOLERANCE * quantum < change:
        steps += noise.rested or steps >= _SURE_AFTER
    else:
        quantum, steps = (change, int(noise.rested)) if change * change < _COARSEST**2 * noise.stated else (0.0, 0)
    return noise._replace(value=value, rested=False, quantum=quantum, steps=min(steps, _SURE_AFTER))


def rounding_variance(noise: FieldNoise) -> float:
    """Of an error spread evenly over one step; 0 unless the stated noise is less."""
    variance = noise.quantum * noise.quantum / 12
    return variance if noise.steps >= _SURE_AFTER and variance > noise.stated else 0.0
