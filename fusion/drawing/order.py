"""Which published names a reader looks for first."""

import re
from collections.abc import Iterable

POSITIONS = (("east", "north"), ("px", "py"), ("x", "y"), ("lon", "lat"), ("longitude", "latitude"))
"""The names of a position, across and up the page."""

# A filter estimates these on its way to the answer: a sensor's errors, and a rotation in a form that nobody reads.
_MEANS_TO_AN_END = re.compile(r"bias|offset|scale|^q_?[wxyz0-3]$|^b[ag]?_?[xyz]$")


def is_auxiliary(name: str) -> bool:
    return bool(_MEANS_TO_AN_END.search(name.lower()))


def leading(names: Iterable[str]) -> list[str]:
    """The names in their own order, but with the auxiliary ones last."""
    return sorted(names, key=is_auxiliary)
