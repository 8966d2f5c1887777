"""A method is a set of checked options that can fit a rule to data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from ldaspark.core.data import Data, Label
from ldaspark.core.limits import Form
from ldaspark.core.methods.shared_options import (
    SEEDS,
)
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.options import Options, option
from ldaspark.core.rules.decision import Decision, Priors, check_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.variables import Variable
from ldaspark.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Method(Options, ABC):
    priors: Priors = option(
        None,
        "a list, a dict by class or 'equal'; by default the classes' shares",
        details="A list is in the order of `classes`. The priors are scaled to sum to 1.",
    )
    seed: int = option(0, "decides which rows are sampled", SEEDS)

    def __post_init__(self) -> None:
        check_priors(self.priors)
        super().__post_init__()

    @property
    def most_levels(self) -> int:
        """How many levels it can afford of those that lie in under one row in 1,000."""
        return 0

    def with_priors_of(self, whole: Decision, classes: Sequence[Label]) -> Self:
        """For a fit on some of the classes. Unless priors were given, they stay the shares."""
        if self.priors is None:
            return self
        return replace(self, priors=whole.among(classes).priors.tolist())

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

    def with_most_discriminants(self, most: int) -> Self:
        """With the options that count discriminants lowered to this."""
        return self

    def check_needs_no_rows(self) -> None:
        if self.rereads:
            raise InputError(
                f"{self.rereading_option} needs to reread the rows, so it cannot work from moments."
            )

    def fit_moments(
        self, moments: Moments, names: Sequence[str], variables: Sequence[Variable] = ()
    ) -> Fit:
        """Fit from moments that were gathered before. `variables` say which levels to shrink."""
        self.check_needs_no_rows()
        if self.form == "per-class" and moments.form != "per-class":
            raise InputError("QDA needs a scatter matrix for each class, but these are pooled.")
        check_fittable(moments)
        moments = replace(moments, powers=None)  # a model has no use for them
        return self.solve(moments, names, variables)

    @abstractmethod
    def solve(self, moments: Moments, names: Sequence[str], variables: Sequence[Variable]) -> Fit:
        """Fit from moments that are known to suit."""
