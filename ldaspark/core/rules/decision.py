"""What a user may say of the classes: their priors, and the costs or thresholds that decide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Label
from ldaspark.core.labels import in_class_order, label_text
from ldaspark.core.moments.moments import Moments
from ldaspark.errors import InputError, listing

ByClass: TypeAlias = Sequence[float] | Mapping[Label, float]  # in the classes' order, or by label
Costs: TypeAlias = Sequence[ByClass] | Mapping[Label, ByClass] | Array
Priors: TypeAlias = Sequence[float] | Array | Mapping[Label, float] | str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Decision:
    """What leads from a row's likelihoods to its class. The fields are stored with each rule."""

    classes: tuple[Label, ...]
    priors: Array
    costs: Array | None = None  # K x K, true class by predicted class
    thresholds: Array | None = None  # K, by which the probabilities are divided to decide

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

    def decide(self, probabilities: Array) -> Array:
        """Each row's class as a position in `classes`: the likeliest, or the cheapest."""
        if self.thresholds is not None:
            return (probabilities / self.thresholds).argmax(axis=1)
        if self.costs is None:
            return probabilities.argmax(axis=1)
        return (probabilities @ self.costs).argmin(axis=1)

    def with_costs(self, costs: Costs | None) -> Self:
        return replace(self, costs=None if costs is None else checked_costs(costs, self.classes))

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

    def among(self, classes: Sequence[Label]) -> "Decision":
        """For some of the classes, as a fold or a segment has. The priors are not scaled again."""
        present = positions(classes, self.classes)
        return Decision(
            classes=tuple(classes),
            priors=self.priors[present],
            costs=None if self.costs is None else self.costs[np.ix_(present, present)],
            thresholds=None if self.thresholds is None else self.thresholds[present],
        )


def check_priors(priors: Priors) -> None:
    """Refuse what is wrong whatever the classes turn out to be."""
    if priors is None:
        return
    if isinstance(priors, str):
        if priors != "equal":
            raise InputError(f"priors must be numbers or 'equal', not {priors!r}.")
        return
    given = priors.values() if isinstance(priors, Mapping) else priors
    values = np.array(list(given), dtype=float)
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
        # Counts of a categorical column also list the levels that no row has.
        names = {label_text(label) for label in classes}
        given = {key: prior for key, prior in priors.items() if prior or label_text(key) in names}
        values = np.array(in_class_order("priors", given, classes), dtype=float)
    elif len(priors) == len(classes):
        values = np.array(priors, dtype=float)
    else:
        raise InputError(
            f"priors has {len(priors)} values for {len(classes)} classes: {listing(classes)}."
        )
    return values / values.sum()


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
