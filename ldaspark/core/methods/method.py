"""A method is a set of checked options that can fit a rule to data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from ldaspark.core.data import Data
from ldaspark.core.limits import Form
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.priors import Priors, check_priors
from ldaspark.errors import InputError, require


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    priors: Priors = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_priors(self.priors)
        require(0 <= self.seed < 2**63, "seed", self.seed, "from 0 to 2^63 - 1")

    @classmethod
    def from_params(cls, params: Mapping[str, Any]) -> Self:
        """A method's fields are its params in snake case; one that is absent keeps its default."""
        options = {}
        for option in fields(cls):
            param = _camel_case(option.name)
            if param in params:
                options[option.name] = params[param]
        return cls(**options)

    def to_params(self) -> dict[str, Any]:
        return {_camel_case(option.name): getattr(self, option.name) for option in fields(self)}

    @abstractmethod
    def fit(self, data: Data) -> Fit: ...


@dataclass(frozen=True, kw_only=True)
class MomentMethod(Method):
    """A method that can be solved from moments, and so from stored statistics and in the tuner."""

    form: ClassVar[Form]  # of the moments that it needs
    usual_grid: ClassVar[dict[str, list[float]]]  # what the tune job tries by default

    @property
    def rereading_option(self) -> str | None:
        """The one that needs the rows again after the moments, if any does."""
        return None

    @property
    def rereads(self) -> bool:
        return self.rereading_option is not None

    @property
    def needs_matrix(self) -> bool:
        """Whether moments with only the diagonal are of no use."""
        return self.form != "diagonal"

    def check_needs_no_rows(self) -> None:
        if self.rereads:
            raise InputError(
                f"{self.rereading_option} needs to reread the rows, so it cannot work from moments."
            )

    def fit_moments(self, moments: Moments, names: Sequence[str]) -> Fit:
        """Fit from moments that were gathered before."""
        self.check_needs_no_rows()
        if self.form == "per-class" and moments.form != "per-class":
            raise InputError("QDA needs a scatter matrix for each class, but these are pooled.")
        check_fittable(moments)
        return self.solve(replace(moments, powers=None), names)  # a model has no use for them

    @abstractmethod
    def solve(self, moments: Moments, names: Sequence[str]) -> Fit:
        """Fit from moments that are known to suit."""


def _camel_case(name: str) -> str:
    first, *others = name.split("_")
    return first + "".join(word.capitalize() for word in others)
