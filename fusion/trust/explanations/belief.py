"""The belief of a filter whose explanations are awake, and what it tells. These need no NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from fusion.estimators.base import Belief
from fusion.trust.explanations.catalogue import Kind, Subject

if TYPE_CHECKING:
    from fusion.trust.explanations.mixture import Mixture


@dataclass(frozen=True)
class Explained:
    base: Belief
    """The method's own belief, of all that no mixture corrects. None where there is nothing left for it."""
    mixtures: Mapping[int, "Mixture"]
    """By part."""


def is_awake(belief: Belief, part: int) -> bool:
    return isinstance(belief, Explained) and part in belief.mixtures


def resets_of(belief: Belief) -> int:
    return sum(each.resets for each in belief.mixtures.values()) if isinstance(belief, Explained) else 0


def is_corrected(belief: Belief, part: int, index: int) -> bool:
    """Whether the leader has an offset or a scale for this measurement."""
    if not is_awake(belief, part):
        return False
    layout = belief.mixtures[part].layout
    blamed = (layout.catalogue.subjects[k.subjects[0]] for k in layout.leader if k.kind in (Kind.OFFSET, Kind.SCALE))
    return any(each.entry and each.entry[0] == index for each in blamed)


class Finding(NamedTuple):
    """One of the leader's explanations, in figures."""

    kind: Kind
    subjects: tuple[Subject, ...]
    size: float
    """A noise's factor; a colour's correlation; an offset; the reading over the truth; a delay in seconds."""
    std: float
    """Of an offset, a scale or a delay."""
    stated: float
    """The first subject's std."""
    is_settled: bool
    is_unsteady: bool = False
    """Whether it is a large offset that keeps moving, so that its correction trails it."""
    is_set_aside: bool = False
    """Whether its readings now add next to nothing."""
    is_undecided: bool = False
    """Whether the data cannot tell this from a fault of the others."""
    peer: str | None = None
    """The sensor that could be at fault instead, if there is just one."""
