"""The few running figures that every judged measurement keeps, and the dead zone within which nothing is learnt.

They run on floats, and on terms to be compiled into the usual frame.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from fusion.models.graph import Value, apply, select
from fusion.sensing.silence import silence_limit

SIZE_WEIGHT = 0.02
"""Of each reading in the running mean NIS, which so spans about a hundred."""
BIAS_WEIGHT = 0.04
BIAS_SPREAD = math.sqrt(BIAS_WEIGHT / (2 - BIAS_WEIGHT))
"""The standard deviation of a running bias where the config is right."""

# A right config passes either about once in a hundred million readings.
_SIZE_LIMIT = 2.1
_BIAS_LIMIT = 5.7 * BIAS_SPREAD
_QUIET_SIZE = 1.5  # below this the std is about right, whatever signs the innovations keep

Packed: TypeAlias = tuple[Any, ...]
"""A `Record` as a plain tuple, which is what compiled code makes."""


class Record(NamedTuple):
    first: int = 0
    last: int = 0
    readings: float = 0.0  # fused or refused, without copies
    size: float = 1.0  # the running mean of the NIS for each field
    biases: Sequence[float] = ()  # each field's running mean innovation, in its standard deviations
    values: Sequence[float | None] = ()  # the raw fields of the last reading

    @property
    def gap(self) -> int:
        """The mean time between readings; 0 until there are two."""
        return int((self.last - self.first) // (self.readings - 1)) if self.readings > 1 else 0

    def is_live(self, timeout: int | None, now: int) -> bool:
        limit = silence_limit(timeout, self.last - self.first, int(self.readings))
        return self.readings > 0 and now - self.last <= limit


def watched(size: Any, biases: Sequence[Any], present: Sequence[int], innovations: Sequence[Any]) -> tuple[Any, Any]:
    """The size and the biases after one more fused reading."""
    moved = list(biases)
    for entry, error, variance in zip(present, innovations[1::2], innovations[2::2], strict=True):
        moved[entry] = moved[entry] * (1 - BIAS_WEIGHT) + error / apply("sqrt", variance) * BIAS_WEIGHT
    return size * (1 - SIZE_WEIGHT) + innovations[0] * (SIZE_WEIGHT / len(present)), tuple(moved)


def leaning(biases: Sequence[float], residuals: Mapping[int, float], sigmas: float) -> tuple[float, ...]:
    """The biases after a refusal, which counts as at the gate: else a sensor that is just there would seem to agree."""
    return tuple(
        bias + (math.copysign(sigmas, residuals[i]) - bias) * BIAS_WEIGHT if i in residuals else bias
        for i, bias in enumerate(biases)
    )


def dead_zone(size: Value, biases: Sequence[Value], share: float = 1.0) -> list[Value]:
    """Conditions that all hold while the readings are as the config says, within this share of the zone."""
    quiet = apply("lt", size, 1 + share * (_QUIET_SIZE - 1))
    within = [select(quiet, 1.0, apply("lt", bias * bias, (share * _BIAS_LIMIT) ** 2)) for bias in biases]
    return [apply("lt", size, 1 + share * (_SIZE_LIMIT - 1)), *within]


def is_dead_zone(size: float, biases: Sequence[float], share: float = 1.0) -> bool:
    return size < 1 + share * (_QUIET_SIZE - 1) or all(dead_zone(size, biases, share))
