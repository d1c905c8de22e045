"""A traced function as plain data. Packed, it is far smaller than its graph, so it can wait until it is needed."""

import marshal
from typing import Any, NamedTuple, TypeAlias

Operand: TypeAlias = int | float
"""The position of an earlier step, or a constant."""

Step: TypeAlias = tuple[str, tuple[Operand, ...], Any]
"""An operation, its operands, and the field's name or the item's position if it has one."""

PLACES = ("variable", "item", "field", "optional_field")
"""Operations that find an object among the arguments, and compute nothing."""


class Tape(NamedTuple):
    steps: list[Step]
    params: list[int]
    arguments: list[int | list[int]]
    results: Any
    """An operand, or a list or a dict of results."""
    checks: list[tuple[Operand, str]]
    """Conditions in the order of testing, each with the reason for which it refuses."""
    fixed: list[int]
    """The steps that the params alone determine."""
    guarded: list[int]
    """The steps that give NaN where they have no value. Any other step raises there."""

    def packed(self) -> bytes:
        return marshal.dumps(tuple(self))

    @classmethod
    def unpacked(cls, packed: bytes) -> "Tape":
        return cls(*marshal.loads(packed))
