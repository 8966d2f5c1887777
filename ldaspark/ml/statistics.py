"""The moments of one slice of data, to store, merge, compare and fit from."""

import os
from collections import Counter
from dataclasses import replace
from typing import Any, Self

from ldaspark.core.analysis.drift import Drift, drift_between
from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind
from ldaspark.core.limits import TooWideError
from ldaspark.core.moments import Moments
from ldaspark.core.slices import gather_slice
from ldaspark.errors import InputError, listing
from ldaspark.ml.inputs import Dataset, as_table, made_now, origin_of, training_rows
from ldaspark.ml.params import InputParams
from ldaspark.ml.persistence import Reader, Writer
from ldaspark.store import stored
from ldaspark.store.values import Summarised


class ClassStatistics:
    """K class counts, K x d means and the scatter. ``a + b`` equals one pass over the rows of both.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> days = [ClassStatistics.compute(table[n::2], featuresCols=["x"]) for n in (0, 1)]
    >>> LinearDiscriminantAnalysis().fitStatistics(sum(days)).means.tolist()
    [[2.5], [12.75]]
    """

    __module__ = "ldaspark"

    def __init__(self, value: Summarised) -> None:
        self._value = value

    @classmethod
    def compute(cls, dataset: Dataset, *, perClass: bool = True, **params: Any) -> Self:
        """Make one pass. `params` are the estimators' input params, such as `featuresCols`.

        QDA and Box's M need `perClass`, which keeps a d x d matrix for each class. Beyond 8,192
        features only the diagonal is kept, which serves shrunken centroids and diagonal LDA.
        """
        inputs, dataset = InputParams(**params), as_table(dataset)
        rows = training_rows(inputs, dataset)
        try:
            gathered = gather_slice(rows, "per-class" if perClass else "pooled")
        except TooWideError:
            gathered = gather_slice(rows, "diagonal")
        moments = gathered.moments
        fingerprint = gathered.fingerprint
        origin = {
            **origin_of(dataset, rows),
            "params": inputs._explicit(),
            "fingerprint": fingerprint,
        }
        return cls(Summarised(moments, rows.layout, inputs._value("labelCol"), (origin,)))

    @property
    def classes(self) -> list[Label]:
        return list(self._value.moments.classes)

    @property
    def counts(self) -> Array:
        """Each class's rows, or their total weight."""
        return self._value.moments.counts.copy()

    @property
    def means(self) -> Array:
        return self._value.moments.means.copy()

    @property
    def withinScatter(self) -> Array:
        return self._value.moments.within.copy()

    @property
    def featureNames(self) -> list[str]:
        return self._value.layout.names

    @property
    def origin(self) -> dict[str, Any]:
        """The inputs and row counts of all slices together, and each slice's own record."""
        slices = self._value.slices
        return {
            "inputs": tuple(path for part in slices for path in part["inputs"]),
            "rows": sum(part["rows"] for part in slices),
            "skipped_rows": sum(part["skipped_rows"] for part in slices),
            "invalid": dict(sum((Counter(part["invalid"]) for part in slices), Counter())),
            "reader": "/".join(sorted({part["reader"] for part in slices if "reader" in part}))
            or None,
            "slices": slices,
            **made_now(),
        }

    def __add__(self, other: "ClassStatistics") -> "ClassStatistics":
        if not isinstance(other, ClassStatistics):
            return NotImplemented
        mine, theirs = self._value.moments, self._aligned(other)
        seen = {part["fingerprint"] for part in self._value.slices}
        for part in other._value.slices:
            if part["fingerprint"] in seen:
                source = f" from {listing(part['inputs'], 2)}" if part["inputs"] else ""
                raise InputError(
                    f"The same slice is given twice ({part['rows']:,} rows{source}), "
                    "so its rows would count double."
                )
        if mine.form != theirs.form:
            mine, theirs = mine.pooled(), theirs.pooled()
        slices = self._value.slices + other._value.slices
        counted = any(part["params"].get("weightKind") == "frequency" for part in slices)
        if counted and mine.relative != theirs.relative:
            raise InputError("One slice has weightKind='frequency', and another relative weights.")
        return ClassStatistics(replace(self._value, moments=mine + theirs, slices=slices))

    def __radd__(self, other: object) -> "ClassStatistics":
        return self if other == 0 else NotImplemented  # so that sum() works

    def compare(self, later: "ClassStatistics") -> Drift:
        """How far class shares, means and the covariance moved from this slice to `later`."""
        return drift_between(self._value.moments, self._aligned(later), self.featureNames)

    def write(self) -> Writer:
        """A writer, as for models: ``statistics.write().overwrite().save(path)``."""
        return Writer(stored.Stored("statistics", type(self).__name__, self._value))

    def save(self, path: str | os.PathLike[str]) -> None:
        self.write().save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return Reader(cls).load(path)

    @classmethod
    def _restore(cls, content: stored.Stored) -> Self:
        return cls(content.value)

    def __repr__(self) -> str:
        size = f"numClasses={len(self.classes)}, numFeatures={len(self.featureNames)}"
        return f"ClassStatistics: rows={self.origin['rows']}, {size}"

    def _aligned(self, other: "ClassStatistics") -> Moments:
        """The other's moments with its features in our order."""
        mine, theirs = self.featureNames, other.featureNames
        for name, levels in self._value.layout.levels.items():
            if (others := other._value.layout.levels.get(name, levels)) != levels:
                odd = sorted(set(levels) ^ set(others))
                raise InputError(f"The slices differ in the levels of {name!r}: {listing(odd)}.")
        if set(mine) != set(theirs):
            sides = {"first": set(mine) - set(theirs), "second": set(theirs) - set(mine)}
            gaps = (
                f"only the {side} has {listing(sorted(names))}"
                for side, names in sides.items()
                if names
            )
            raise InputError(f"The slices have different features: {', and '.join(gaps)}.")
        kinds = [label_kind(side.classes[0]) for side in (self, other)]
        if kinds[0] != kinds[1]:
            raise InputError(
                f"The first slice's labels are {kinds[0]}, but the second's are {kinds[1]}."
            )
        return other._value.moments.select(positions(mine, theirs))
