"""What every fitted method is: a rule that scores rows."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from ldaspark.core.data import Array, Label
from ldaspark.core.labels import label_text
from ldaspark.core.moments import Moments
from ldaspark.core.selection import SelectionStep
from ldaspark.errors import InputError, listing

Priors: TypeAlias = Sequence[float] | Array | Mapping[Label, float] | str | None
Costs: TypeAlias = Sequence[Sequence[float]] | Array

CLASSIFYING = frozenset({"rawPrediction", "probability", "prediction"})


@dataclass(frozen=True, eq=False, kw_only=True)
class Rule(ABC):
    """A classifier on NumPy arrays. Its fields are its stored form, so their names are fixed."""

    classes: tuple[Label, ...]
    priors: Array
    costs: Array | None = None  # K x K, true class by predicted class
    thresholds: Array | None = None  # K, by which the probabilities are divided to decide

    @abstractmethod
    def log_likelihoods(self, features: Array) -> Array:
        """n x K log densities, up to a term that all classes of a row share."""

    @property
    def dimensions(self) -> int:
        """The number of columns that `project` gives; 0 if the method has no projection."""
        return 0

    @property
    def cells_per_row(self) -> int:
        """The widest array that scoring builds, which bounds the rows scored at a time."""
        return len(self.classes)

    @property
    def takes_sparse(self) -> bool:
        """Whether it can project and classify sparse rows."""
        return False

    def project(self, features: Array) -> Array:
        raise InputError("This method classifies without a projection; LDA gives one.")

    def squared_distances(self, features: Array) -> Array:
        """n x K squared Mahalanobis distances to the class means."""
        raise InputError("Only LDA and QDA give Mahalanobis distances.")

    def trimmed(self, outputs: Collection[str]) -> Self:
        """This rule without large parts that `outputs` do not need, to send to executors."""
        return self

    def classify(self, features: Array) -> tuple[Array, Array]:
        """Raw scores and probabilities, both n x K."""
        raw = log_softmax(self.log_likelihoods(features) + self.log_priors)
        return raw, np.exp(raw)

    def decide(self, probabilities: Array) -> Array:
        """Each row's class as a position in `classes`: the likeliest, or the cheapest."""
        if self.thresholds is not None:
            return (probabilities / self.thresholds).argmax(axis=1)
        if self.costs is None:
            return probabilities.argmax(axis=1)
        return (probabilities @ self.costs).argmin(axis=1)

    def score(self, features: Array, outputs: Collection[str]) -> dict[str, Array]:
        """Compute the named outputs, and no others."""
        scores = {}
        if "projection" in outputs:
            scores["projection"] = self.project(features)
        if CLASSIFYING & set(outputs):
            scores["rawPrediction"], scores["probability"] = self.classify(features)
            scores["prediction"] = self.decide(scores["probability"])
        if "distance" in outputs:
            scores["distance"] = np.sqrt(self.squared_distances(features).min(axis=1))
        return {name: scores[name] for name in outputs}

    @property
    def log_priors(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.priors)

    @property
    def gains(self) -> Array | None:
        """K x K: the largest of ``probabilities @ gains`` wins. None for the likeliest."""
        if self.thresholds is not None:
            return np.diag(1 / self.thresholds)
        return None if self.costs is None else -self.costs

    def with_thresholds(self, thresholds: Sequence[float] | None) -> Self:
        if thresholds is None:
            return replace(self, thresholds=None)
        values = np.array(thresholds, dtype=float)
        if self.costs is not None:
            raise InputError("costs and thresholds both decide the prediction. Set only one.")
        if len(values) != len(self.classes) or not (values >= 0).all() or (values == 0).sum() > 1:
            raise InputError(
                f"thresholds must be {len(self.classes)} numbers above 0, but for one that may be "
                f"0, in the order {listing(self.classes)}."
            )
        return replace(self, thresholds=np.maximum(values, 1e-300))

    def with_costs(self, costs: Costs | None) -> Self:
        return replace(self, costs=None if costs is None else checked_costs(costs, self.classes))


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexedRule(Rule):
    """A rule whose scores have an entry for each of the classes 0, 1, ..., even an absent one."""

    inner: Rule

    @classmethod
    def around(cls, inner: Rule, count: int) -> "IndexedRule":
        priors = np.zeros(count)
        priors[np.array(inner.classes, int)] = inner.priors
        return cls(classes=tuple(range(count)), priors=priors, inner=inner)

    @property
    def takes_sparse(self) -> bool:
        return self.inner.takes_sparse

    @property
    def places(self) -> Array:
        return np.array(self.inner.classes, int)

    @property
    def dimensions(self) -> int:
        return self.inner.dimensions

    @property
    def cells_per_row(self) -> int:
        return max(self.inner.cells_per_row, len(self.classes))

    def log_likelihoods(self, features: Array) -> Array:
        return self._spread(self.inner.log_likelihoods(features), -np.inf)

    def score(self, features: Array, outputs: Collection[str]) -> dict[str, Array]:
        scores = self.inner.score(features, outputs)
        for name, absent in (("rawPrediction", -np.inf), ("probability", 0.0)):
            if name in scores:
                scores[name] = self._spread(scores[name], absent)
        if "prediction" in scores:
            scores["prediction"] = self.places[scores["prediction"]]
        return scores

    def _spread(self, scores: Array, absent: float) -> Array:
        spread = np.full((len(scores), len(self.classes)), absent)
        spread[:, self.places] = scores
        return spread


@dataclass(frozen=True, eq=False)
class Fit:
    """A rule with the moments of the rows that it was fitted on."""

    rule: Rule
    moments: Moments
    chosen: tuple[int, ...] | None = None  # the features that both use, if not all
    steps: tuple[SelectionStep, ...] = ()  # how they were chosen
    outlier_rows: Array | None = None  # K, that a robust fit left out of the moments
    outlier_weights: Array | None = None

    @property
    def support(self) -> Array | None:
        """The features that the moments and the rule's matrices have, if others never occurred."""
        return getattr(getattr(self.rule, "linear", self.rule), "support", None)

    @property
    def members(self) -> Moments:
        """For the priors: an outlier is still a member of its class."""
        if self.outlier_weights is None:
            return self.moments
        return replace(self.moments, counts=self.moments.counts + self.outlier_weights)


def log_softmax(scores: Array) -> Array:
    shifted = scores - scores.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))


def checked_costs(costs: Costs, classes: Sequence[Label]) -> Array:
    size = len(classes)
    if len(costs) != size or any(len(row) != size for row in costs):
        raise InputError(
            f"costs must be {size} x {size}: a row for each true class and a column for each "
            f"predicted class, in the order {listing(classes)}."
        )
    matrix = np.array(costs, dtype=float)
    if not np.isfinite(matrix).all():
        raise InputError("costs must be finite numbers.")
    return matrix


def check_priors(priors: Priors) -> None:
    """Refuse what is wrong whatever the classes turn out to be."""
    if priors is None or isinstance(priors, str):
        if priors not in (None, "equal"):
            raise InputError(f"priors must be numbers or 'equal', not {priors!r}.")
        return
    values = np.array(list(priors.values() if isinstance(priors, Mapping) else priors), float)
    if not (np.isfinite(values).all() and (values >= 0).all() and values.sum() > 0):
        raise InputError(f"priors must be finite, not negative and not all zero: {priors!r}.")


def resolve_priors(priors: Priors, moments: Moments) -> Array:
    """One prior a class, summing to 1. By default they are the classes' shares of the rows."""
    check_priors(priors)
    classes = moments.classes
    if priors is None:
        values = moments.counts
    elif isinstance(priors, str):
        values = np.ones(len(classes))
    elif isinstance(priors, Mapping):
        values = _by_name(priors, classes)
    elif len(priors) == len(classes):
        values = np.array(priors, dtype=float)
    else:
        raise InputError(
            f"priors has {len(priors)} values for {len(classes)} classes: {listing(classes)}."
        )
    return values / values.sum()


def _by_name(priors: Mapping[Label, float], classes: Sequence[Label]) -> Array:
    # Keys are text in JSON and on the command line, so classes are matched by their text.
    given = {label_text(label): value for label, value in priors.items()}
    names = [label_text(label) for label in classes]
    if unknown := sorted(given.keys() - set(names)):
        raise InputError(
            f"priors names {listing(unknown)}, but the classes are {listing(classes)}."
        )
    if absent := [name for name in names if name not in given]:
        raise InputError(f"priors has no value for the class {listing(absent)}.")
    return np.array([given[name] for name in names], dtype=float)
