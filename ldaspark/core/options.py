"""A param is declared once, as a field of a dataclass: its name, type, default, check and help.

The estimators' params, the flags, the config keys, the stubs and the reference all follow from it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple, Self, TypeVar

from ldaspark.errors import require

T = TypeVar("T")


class Check(NamedTuple):
    holds: Callable[[Any], bool]
    expected: str  # completes "It must be ..."


def between(low: int, high: int) -> Check:
    return Check(lambda value: low <= value <= high, f"from {low:,} to {high:,}")


def at_least(low: int) -> Check:
    return Check(lambda value: low <= value < math.inf, f"at least {low}")


def above(low: int) -> Check:
    return Check(lambda value: low < value < math.inf, f"above {low}")


def one_of(*choices: str) -> Check:
    return Check(lambda value: value in choices, " or ".join(map(repr, choices)))


def option(default: T, help: str, check: Check | None = None, *, details: str = "") -> T:
    """`help` is a phrase, for --help too. `details` are sentences that only the reference has."""
    return field(default=default, metadata={"help": help, "check": check, "details": details})


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checked values. Each field that is an `option` is a param, whose name is in camel case."""

    def __post_init__(self) -> None:
        for param, declared in self.declared().items():
            value = getattr(self, declared.name)
            check = declared.metadata["check"]
            if check and value is not None:
                require(check.holds(value), param, value, check.expected)

    @classmethod
    @cache
    def declared(cls) -> Mapping[str, Field[Any]]:
        return {_camel_case(each.name): each for each in fields(cls) if each.metadata}

    @classmethod
    def from_params(cls, params: Mapping[str, Any]) -> Self:
        """One that is absent keeps its default."""
        declared = cls.declared()
        return cls(**{declared[param].name: params[param] for param in declared.keys() & params})

    def to_params(self) -> dict[str, Any]:
        return {param: getattr(self, each.name) for param, each in self.declared().items()}


def _camel_case(name: str) -> str:
    first, *others = name.split("_")
    return first + "".join(map(str.capitalize, others))
