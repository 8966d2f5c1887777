"""Which features came from which column of the table."""

from collections.abc import Sequence
from dataclasses import dataclass

MISSING_SUFFIX = " is missing"  # ends the name of a feature that marks a column's missing cells


@dataclass(frozen=True)
class Variable:
    """A column: either a number, perhaps with a flag, or a category. Features go by position."""

    name: str
    number: int | None = None
    flag: int | None = None  # 1 where the number was missing, and has been filled
    levels: tuple[str, ...] = ()  # as they print
    indicators: tuple[int, ...] = ()  # for each level but the first

    @property
    def features(self) -> list[int]:
        return [each for each in (self.number, self.flag, *self.indicators) if each is not None]


def plain_variables(names: Sequence[str]) -> list[Variable]:
    """Every feature as a number of its own."""
    return [Variable(name, number) for number, name in enumerate(names)]
