"""A traced function as plain data, from which both its Python and its C are written."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

Operand: TypeAlias = int | float
"""The position of an earlier step, or a constant."""

Step: TypeAlias = tuple[str, tuple[Operand, ...], Any]
"""An operation, its operands, and its label: a field's name, an item's position, or a position in `objects`."""

PLACES = ("variable", "item", "field", "optional_field")
"""Operations that find an object among the arguments, and compute nothing."""

CHOICE, OBJECT, NUMBERS = "choice", "object", "numbers"


class Tape(NamedTuple):
    steps: list[Step]
    params: list[int]
    arguments: list[int | list[int]]
    numbers: list[int]
    """The positions of the arguments that are sequences of floats alone."""
    results: Any
    """An operand; a list or a dict of results; (NUMBERS, operands); (CHOICE, a condition, two results); or
    (OBJECT, its position)."""
    checks: list[tuple[Operand, str]]
    """Conditions in the order of testing, each with the reason for which it refuses."""
    is_strict: bool

    def fixed(self) -> set[int]:
        """The steps that the params alone determine. They are computed once, when the params are bound."""
        fixed = set(self.params)
        for i, (_, operands, _) in enumerate(self.steps):
            if operands and all(operand in fixed for operand in operands if type(operand) is int):
                fixed.add(i)
        return fixed

    def raising(self) -> set[int]:
        """The steps that raise where they have no value. Any other gives NaN there.

        Both branches of a conditional are computed, so a step that only a branch needs must not raise.
        """
        roots = [*leaves(self.results, branches=False), *(condition for condition, _ in self.checks)]
        found = {root for root in roots if type(root) is int and self.is_strict}
        for i in reversed(range(len(self.steps))):
            if i in found:
                op, operands, _ = self.steps[i]
                found.update(
                    operand for operand in (operands[:1] if op == "select" else operands) if type(operand) is int
                )
        return found


def leaves(results: Any, branches: bool = True, numbers: bool = True) -> Iterator[Operand]:
    """The operands in the results, with or without those in the branches of a choice and in sequences of numbers."""
    if isinstance(results, int | float):
        yield results
    elif not isinstance(results, tuple):
        for result in results.values() if isinstance(results, dict) else results:
            yield from leaves(result, branches, numbers)
    elif results[0] == CHOICE:
        yield from leaves(list(results[1:]) if branches else results[1], branches, numbers)
    elif results[0] == NUMBERS and numbers:
        yield from results[1]
