"""A method is a set of checked options that can fit a rule to data."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from ldaspark.core.accumulator import gather_moments
from ldaspark.core.data import Data
from ldaspark.core.methods.robust import moments_without_outliers
from ldaspark.core.methods.shrinkage import ledoit_wolf_pass
from ldaspark.core.moments import Form, Moments, check_fittable
from ldaspark.core.rule import Fit, Priors, Rule, check_priors, resolve_priors
from ldaspark.core.selection import SelectionStep, select_features
from ldaspark.errors import InputError, require, require_one_of

_TRIAL_SHRINKAGE = 0.01  # keeps the covariance of a trimmed sample invertible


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
        names = {re.sub("_(.)", lambda m: m[1].upper(), f.name): f.name for f in fields(cls)}
        return cls(**{names[param]: params[param] for param in names.keys() & params.keys()})

    @abstractmethod
    def fit(self, data: Data) -> Fit: ...


@dataclass(frozen=True, kw_only=True)
class MomentMethod(Method):
    """A method that can be solved from moments, and so from stored statistics and in the tuner."""

    form: ClassVar[Form]
    usual_grid: ClassVar[dict[str, list[float]]]

    @property
    def rereads(self) -> bool:
        return False

    def check_needs_no_rows(self) -> None:
        """Refuse options that need more than the moments."""

    def fit_moments(self, moments: Moments, names: Sequence[str]) -> Fit:
        """Fit from moments that were gathered before."""
        self.check_needs_no_rows()
        if self.form == "per-class" and moments.form != "per-class":
            raise InputError("QDA needs a scatter matrix for each class, but these are pooled.")
        check_fittable(moments)
        return self.solve(moments, names)

    @abstractmethod
    def solve(self, moments: Moments, names: Sequence[str]) -> Fit: ...


@dataclass(frozen=True, kw_only=True)
class GaussianMethod(MomentMethod):
    """LDA and QDA, which need only the moments unless an option asks to see the rows again."""

    shrinkage: float | str = 0.0
    shrinkage_target: str = "diagonal"
    robust: bool = False
    selection: str = "none"
    selection_level: float = 0.2
    max_features: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        amount = self.shrinkage
        known = amount in ("auto", "ledoit-wolf") if isinstance(amount, str) else 0 <= amount <= 1
        require(known, "shrinkage", amount, "from 0 to 1, 'auto' or 'ledoit-wolf'")
        require_one_of("shrinkageTarget", self.shrinkage_target, "diagonal", "identity")
        require_one_of("selection", self.selection, "none", "forward", "backward", "stepwise")
        require(0 < self.selection_level <= 1, "selectionLevel", self.selection_level, "in (0, 1]")
        if self.max_features is not None:
            require(self.max_features > 0, "maxFeatures", self.max_features, "at least 1")
            if self.selection == "none":
                raise InputError("maxFeatures limits a selection, so it needs selection to be set.")
        if self.robust and amount == "ledoit-wolf":
            raise InputError(
                "robust cannot be combined with shrinkage='ledoit-wolf', whose fourth moments "
                "outliers dominate. Use shrinkage='auto'."
            )

    @property
    def rereads(self) -> bool:
        return self.robust or self.shrinkage == "ledoit-wolf"

    @abstractmethod
    def rule(self, moments: Moments, names: Sequence[str]) -> Rule:
        """Solve for all features of these moments."""

    def fit(self, data: Data) -> Fit:
        if not self.rereads:
            return self.solve(gather_moments(data, self.form), data.names)
        with data.cached():
            moments = gather_moments(data, self.form)
            if not self.robust:
                return self.solve(moments, data.names, data)
            # An outlier is still a member of its class, so it counts towards the priors.
            method = replace(self, priors=resolve_priors(self.priors, moments).tolist())
            kept = moments_without_outliers(data, moments, self._trial_rule, self.seed)
            check_fittable(kept)
            assert moments.rows is not None and kept.rows is not None
            rows = moments.rows - kept.rows
            weights = (moments.counts - kept.counts) * (rows > 0)
            fit = method.solve(kept, data.names)
            return replace(fit, outlier_rows=rows, outlier_weights=weights)

    def check_needs_no_rows(self) -> None:
        if self.rereads:
            option = "robust" if self.robust else "shrinkage='ledoit-wolf'"
            raise InputError(f"{option} needs to reread the rows, so it cannot work from moments.")

    def solve(self, moments: Moments, names: Sequence[str], data: Data | None = None) -> Fit:
        chosen, method = None, self
        steps: tuple[SelectionStep, ...] = ()
        if self.selection != "none":
            chosen, steps = select_features(
                moments, names, self.selection, self.selection_level, self.max_features
            )
            moments, names = moments.select(np.array(chosen)), [names[f] for f in chosen]
        if data is not None:
            data = data if chosen is None else data.choose(chosen)
            method = replace(self, shrinkage=ledoit_wolf_pass(data, moments, self.shrinkage_target))
        return Fit(method.rule(moments, names), moments, chosen, steps)

    def _trial_rule(self, moments: Moments) -> Rule:
        amount = self.shrinkage
        amount = amount if isinstance(amount, str) else max(amount, _TRIAL_SHRINKAGE)
        return replace(self, shrinkage=amount).rule(moments, [""] * moments.width)
