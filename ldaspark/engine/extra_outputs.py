"""The outputs beyond a rule's own, as Arrow columns: top, set, novelty, contributions, reasons."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind, positive_code
from ldaspark.core.options import Check, Options, at_least, option
from ldaspark.core.outputs.alternatives import Sets, largest
from ldaspark.core.outputs.contributions import Contributions
from ldaspark.core.outputs.novelty import Novelty
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.rule import CLASSIFYING, Rule
from ldaspark.features.layout import Layout

EXTRAS = ("top", "set", "novelty", "contributions")


class Extra(ABC):
    @property
    @abstractmethod
    def dtype(self) -> pa.DataType: ...

    @property
    def takes_sparse(self) -> bool:
        """If the rule does."""
        return True

    @abstractmethod
    def __call__(self, features: Matrix) -> pa.Array: ...


@dataclass(frozen=True, kw_only=True)
class ExtraOptions(Options):
    top: int = option(3, "how many classes topCol has", at_least(1))
    coverage: float = option(
        0.95,
        "the share of rows whose set is to hold their class",
        Check(lambda share: 0 < share < 1, "above 0 and below 1"),
    )


def extra_of(output: str, fit: Fit, layout: Layout, params: Mapping[str, Any]) -> Extra:
    """One of `EXTRAS`. It refuses if this model cannot give it."""
    options = ExtraOptions.from_params(params)
    rule = fit.rule.trimmed(CLASSIFYING)
    if output == "top":
        return _Top(rule, options.top)
    if output == "set":
        return _Set(rule, Sets.of(fit, options.coverage))
    if output == "novelty":
        return _Novelty(Novelty.of(fit))
    positive = positive_code(params.get("positiveLabel"), rule.classes)
    return ContributionMap(Contributions.of(rule, layout.features_by_column(), positive))


def labels_of(classes: Sequence[Label]) -> pa.Array:
    """Numeric ones as doubles, which is what Spark's evaluators take."""
    labels = pa.array(classes)
    return labels.cast(pa.float64()) if label_kind(classes[0]) == "numeric" else labels


@dataclass(frozen=True)
class _Top(Extra):
    rule: Rule
    count: int

    @property
    def dtype(self) -> pa.DataType:
        label = labels_of(self.rule.classes).type
        return pa.list_(pa.struct({"label": label, "probability": pa.float64()}))

    def __call__(self, features: Matrix) -> pa.Array:
        logs, probabilities = self.rule.posterior(features)
        codes = largest(logs, self.count)
        return _pairs(labels_of(self.rule.classes), probabilities, codes, self.dtype)


@dataclass(frozen=True)
class _Set(Extra):
    """The likeliest class comes first."""

    rule: Rule
    sets: Sets

    @property
    def dtype(self) -> pa.DataType:
        return pa.list_(labels_of(self.rule.classes).type)

    def __call__(self, features: Matrix) -> pa.Array:
        probabilities = self.rule.probabilities(features)
        rows, codes = np.nonzero(self.sets(probabilities))
        order = np.lexsort((-probabilities[rows, codes], rows))
        starts = np.searchsorted(rows, np.arange(len(probabilities) + 1)).astype(np.int32)
        return pa.ListArray.from_arrays(starts, labels_of(self.rule.classes).take(codes[order]))


@dataclass(frozen=True)
class _Novelty(Extra):
    novelty: Novelty

    @property
    def dtype(self) -> pa.DataType:
        return pa.float64()

    def __call__(self, features: Matrix) -> pa.Array:
        return pa.array(self.novelty(features))


@dataclass(frozen=True)
class ContributionMap(Extra):
    contributions: Contributions

    @property
    def dtype(self) -> pa.DataType:
        return pa.map_(pa.string(), pa.float64())

    @property
    def takes_sparse(self) -> bool:
        return False

    def __call__(self, features: Array) -> pa.Array:
        parts = self.contributions(features)
        columns = np.tile(np.arange(parts.shape[1]), len(parts))
        names = pa.array(self.contributions.columns).take(columns)
        return pa.MapArray.from_arrays(even_starts(parts), names, parts.ravel())


@dataclass(frozen=True)
class Reasons(ContributionMap):
    """The few contributions that are largest, for or against."""

    count: int

    @property
    def dtype(self) -> pa.DataType:
        return pa.list_(pa.struct({"column": pa.string(), "contribution": pa.float64()}))

    def __call__(self, features: Array) -> pa.Array:
        parts = self.contributions(features)
        columns = largest(np.abs(parts), self.count)
        return _pairs(pa.array(self.contributions.columns), parts, columns, self.dtype)


def even_starts(matrix: Array) -> Array:
    """The offsets of lists that each hold one of its rows."""
    return np.arange(len(matrix) + 1, dtype=np.int32) * np.int32(matrix.shape[1])


def _pairs(names: pa.Array, values: Array, chosen: Array, dtype: pa.DataType) -> pa.Array:
    """For each row, a list of the names and the values at its chosen positions."""
    parts = [names.take(chosen.ravel()), np.take_along_axis(values, chosen, axis=1).ravel()]
    pairs = pa.StructArray.from_arrays(parts, fields=list(dtype.value_type))
    return pa.ListArray.from_arrays(even_starts(chosen), pairs)
