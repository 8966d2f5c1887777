"""What every fitted method is: a rule that scores rows."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from ldaspark.core.arrays import Array, log_softmax
from ldaspark.core.data import Label
from ldaspark.core.labels import in_class_order
from ldaspark.errors import InputError, listing

ByClass: TypeAlias = Sequence[float] | Mapping[Label, float]  # in the classes' order, or by label
Costs: TypeAlias = Sequence[ByClass] | Mapping[Label, ByClass] | Array

# The outputs that need the classifier. The others are "projection" and "distance".
CLASSIFYING = frozenset({"rawPrediction", "probability", "prediction"})


class Posterior(NamedTuple):
    """Both are n x K. Probabilities reach 0 and 1, where their logarithms still tell rows apart."""

    logs: Array  # up to a term that all classes of a row share
    probabilities: Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """What makes log likelihoods true on held-out rows: a * score_c + b_c."""

    sharpness: float = 1.0  # a
    offsets: Array | None = None  # b; None if the scores stay as they are
    # If given, a score's gap g below the best first becomes t log(1 + g / t), as under Student's t.
    tail: float | None = None

    def __call__(self, scores: Array) -> Array:
        if self.offsets is None:
            return scores
        if self.tail is not None:
            gaps = scores.max(axis=1, keepdims=True) - scores
            scores = -self.tail * np.log1p(gaps / self.tail)
        return self.sharpness * scores + self.offsets


@dataclass(frozen=True, eq=False, kw_only=True)
class Rule(ABC):
    """A classifier on NumPy arrays. Its fields are its stored form, so their names are fixed."""

    classes: tuple[Label, ...]
    priors: Array
    costs: Array | None = None  # K x K, true class by predicted class
    thresholds: Array | None = None  # K, by which the probabilities are divided to decide
    # These three are a `Calibration`'s.
    sharpness: float = 1.0
    offsets: Array | None = None
    tail: float | None = None

    @abstractmethod
    def own_log_likelihoods(self, features: Array) -> Array:
        """n x K log densities before calibration, up to a term that all classes of a row share."""

    def log_likelihoods(self, features: Array) -> Array:
        return self.calibration(self.own_log_likelihoods(features))

    @property
    def calibration(self) -> Calibration:
        return Calibration(self.sharpness, self.offsets, self.tail)

    @property
    def is_additive(self) -> bool:
        """Whether its scores are sums of a term for each feature, as they must then remain."""
        return False

    def with_calibration(self, calibration: Calibration) -> Self:
        return replace(self, **vars(calibration))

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
        """Raw scores and probabilities by Bayes' rule, both n x K."""
        raw = log_softmax(self.log_likelihoods(features) + self.log_priors)
        return raw, np.exp(raw)

    def probabilities(self, features: Array) -> Array:
        _, probabilities = self.classify(features)
        return probabilities

    def posterior(self, features: Array) -> Posterior:
        return Posterior(*self.classify(features))

    def decide(self, probabilities: Array) -> Array:
        """Each row's class as a position in `classes`: the likeliest, or the cheapest."""
        if self.thresholds is not None:
            return (probabilities / self.thresholds).argmax(axis=1)
        if self.costs is None:
            return probabilities.argmax(axis=1)
        return (probabilities @ self.costs).argmin(axis=1)

    def predictions(self, features: Array, probabilities: Array) -> Array:
        """`decide`, unless some classes are open only to some rows."""
        return self.decide(probabilities)

    def score(self, features: Array, outputs: Collection[str]) -> dict[str, Array]:
        """Compute the named outputs, and no others."""
        scores = {}
        if "projection" in outputs:
            scores["projection"] = self.project(features)
        if CLASSIFYING & set(outputs):
            raw, probabilities = self.classify(features)
            scores["rawPrediction"] = raw
            scores["probability"] = probabilities
            scores["prediction"] = self.predictions(features, probabilities)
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

    def with_thresholds(self, thresholds: ByClass | None) -> Self:
        if thresholds is None:
            return replace(self, thresholds=None)
        if isinstance(thresholds, Mapping):
            thresholds = in_class_order("thresholds", thresholds, self.classes)
        values = np.array(thresholds, dtype=float)
        if self.costs is not None:
            raise InputError("costs and thresholds both decide the prediction.", "Set only one.")
        if len(values) != len(self.classes) or not (values >= 0).all() or (values == 0).sum() > 1:
            raise InputError(
                f"thresholds must be {len(self.classes)} numbers above 0, but for one that may be "
                f"0, in the order {listing(self.classes)}."
            )
        return replace(self, thresholds=np.maximum(values, 1e-300))  # they are divisors

    def with_costs(self, costs: Costs | None) -> Self:
        return replace(self, costs=None if costs is None else checked_costs(costs, self.classes))


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexedRule(Rule):
    """A rule whose scores have an entry for each of the classes 0, 1, ..., even an absent one.

    Spark's evaluators index `probability` by the label, so they need that of an indexed label.
    """

    inner: Rule

    @classmethod
    def around(cls, inner: Rule, class_count: int) -> "IndexedRule":
        priors = np.zeros(class_count)
        priors[np.array(inner.classes, int)] = inner.priors
        return cls(classes=tuple(range(class_count)), priors=priors, inner=inner)

    @property
    def present(self) -> Array:
        """The classes that the inner rule has."""
        return np.array(self.inner.classes, int)

    @property
    def takes_sparse(self) -> bool:
        return self.inner.takes_sparse

    @property
    def dimensions(self) -> int:
        return self.inner.dimensions

    @property
    def cells_per_row(self) -> int:
        return max(self.inner.cells_per_row, len(self.classes))

    def own_log_likelihoods(self, features: Array) -> Array:
        return self._padded(self.inner.log_likelihoods(features), -np.inf)

    def score(self, features: Array, outputs: Collection[str]) -> dict[str, Array]:
        scores = self.inner.score(features, outputs)
        if "rawPrediction" in scores:
            scores["rawPrediction"] = self._padded(scores["rawPrediction"], -np.inf)
        if "probability" in scores:
            scores["probability"] = self._padded(scores["probability"], 0.0)
        if "prediction" in scores:
            scores["prediction"] = self.present[scores["prediction"]]
        return scores

    def _padded(self, scores: Array, for_absent: float) -> Array:
        padded = np.full((len(scores), len(self.classes)), for_absent)
        padded[:, self.present] = scores
        return padded


def checked_costs(costs: Costs, classes: Sequence[Label]) -> Array:
    def ordered(values: Any) -> Any:
        return in_class_order("costs", values, classes) if isinstance(values, Mapping) else values

    size = len(classes)
    rows = [ordered(row) for row in ordered(costs)]
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(
            f"costs must be {size} x {size}: a row for each true class and a column for each "
            f"predicted class, in the order {listing(classes)}."
        )
    matrix = np.array(rows, dtype=float)
    if not np.isfinite(matrix).all():
        raise InputError("costs must be finite numbers.")
    return matrix
