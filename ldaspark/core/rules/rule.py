"""What every fitted method is: a rule that scores rows."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ldaspark.core.arrays import Array, log_softmax
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.decision import Decision
from ldaspark.errors import InputError

if TYPE_CHECKING:
    from ldaspark.core.rules.linear import LinearRule

# The outputs that need the classifier. The others are "projection" and "distance".
CLASSIFYING = frozenset({"rawPrediction", "probability", "prediction"})
_NO_DISTANCES = "Only LDA and QDA give Mahalanobis distances."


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
class Rule(Decision, ABC):
    """A classifier on NumPy arrays. Its fields are its stored form, so their names are fixed."""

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

    @property
    def used_features(self) -> Array | None:
        """Those that its matrices have, if others never occurred."""
        return None

    @property
    def plain_linear(self) -> "LinearRule | None":
        """Its linear rule on the features and classes as they are, if it has one."""
        return None

    def project(self, features: Array) -> Array:
        raise InputError("This method classifies without a projection; LDA gives one.")

    def squared_distances(self, features: Array) -> Array:
        """n x K squared Mahalanobis distances to the class means."""
        raise InputError(_NO_DISTANCES)

    @property
    def has_space(self) -> bool:
        """Whether it gives `nearest_distances`."""
        return False

    def nearest_distances(self, features: Array) -> Array:
        """Squared ones, to each row's nearest class, in the space that it classifies in."""
        return self.squared_distances(features).min(axis=1)

    @property
    def distance_dof(self) -> int | None:
        """The degrees of freedom of those distances; None if no chi-square applies."""
        return None

    def class_whitener(self, code: int) -> Array:
        """d x r: what turns this class's covariance into the identity."""
        raise InputError(_NO_DISTANCES)

    def scores_without(
        self, distances: Array, truth: Array, moments: Moments, left_out: Array
    ) -> tuple[Array, Array]:
        """From squared distances, each row's scores had it been left out: see `solve.downdate`."""
        raise InputError(_NO_DISTANCES)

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

    def deciding_as(self, whole: Decision) -> Self:
        """With its classes' part of these costs or thresholds. Its priors stay."""
        own = whole.among(self.classes)
        return replace(self, costs=own.costs, thresholds=own.thresholds)

    def predictions(self, features: Array, probabilities: Array) -> Array:
        """`decide`, unless some classes are open only to some rows."""
        return self.decide(probabilities)

    def predict(self, features: Array) -> Array:
        """Each row's class, as a position in `classes`."""
        return self.predictions(features, self.probabilities(features))

    def score(self, features: Array, outputs: Collection[str]) -> dict[str, Array]:
        """Compute the named outputs, and no others."""
        scores = {}
        if "projection" in outputs:
            scores["projection"] = self.project(features)
        if CLASSIFYING & set(outputs) == {"prediction"}:
            scores["prediction"] = self.predict(features)
        elif CLASSIFYING & set(outputs):
            raw, probabilities = self.classify(features)
            scores["rawPrediction"] = raw
            scores["probability"] = probabilities
            scores["prediction"] = self.predictions(features, probabilities)
        if "distance" in outputs:
            scores["distance"] = np.sqrt(self.squared_distances(features).min(axis=1))
        return {name: scores[name] for name in outputs}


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
