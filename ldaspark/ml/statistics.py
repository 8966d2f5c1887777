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
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.inputs import training_data
from ldaspark.ml.origin import origin_of, time_and_versions
from ldaspark.ml.params import InputParams
from ldaspark.ml.persistence import Reader, Writer
from ldaspark.store import stored
from ldaspark.store.states import StatisticsState
from ldaspark.tables.types import DURATION


class ClassStatistics:
    """K class counts, K x d means and the scatter. ``a + b`` equals one pass over the rows of both.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> days = [ClassStatistics.compute(table[n::2], featuresCols=["x"]) for n in (0, 1)]
    >>> LinearDiscriminantAnalysis().fitStatistics(sum(days)).means.tolist()
    [[2.5], [12.75]]
    """

    __module__ = "ldaspark"

    def __init__(self, state: StatisticsState) -> None:
        self._state = state

    @classmethod
    def compute(cls, dataset: Dataset, *, perClass: bool = True, **params: Any) -> Self:
        """Make one pass. `params` are the estimators' input params, such as `featuresCols`.

        QDA and Box's M need `perClass`, which keeps a d x d matrix for each class. Beyond 8,192
        features only the diagonal is kept, which serves shrunken centroids and diagonal LDA.
        """
        inputs = InputParams(**params)
        table = as_table(dataset)
        data = training_data(inputs, table)
        try:
            gathered = gather_slice(data, "per-class" if perClass else "pooled")
        except TooWideError:
            gathered = gather_slice(data, "diagonal")
        origin = origin_of(table, data)
        origin["params"] = inputs._given_params()
        origin["fingerprint"] = gathered.fingerprint
        if data.has_doubtful_weights:
            origin["doubtful_weights"] = True
        return cls(StatisticsState(gathered.moments, data.layout, inputs.getLabelCol(), (origin,)))

    @property
    def classes(self) -> list[Label]:
        return list(self._state.moments.classes)

    @property
    def counts(self) -> Array:
        """Each class's rows, or their total weight."""
        return self._state.moments.counts.copy()

    @property
    def means(self) -> Array:
        return self._state.moments.means.copy()

    @property
    def withinScatter(self) -> Array:
        return self._state.moments.within.copy()

    @property
    def featureNames(self) -> list[str]:
        return self._state.layout.names

    @property
    def origin(self) -> dict[str, Any]:
        """The inputs and row counts of all slices together, and each slice's own record."""
        slices = self._state.slices
        invalid: Counter[str] = Counter()
        for part in slices:
            invalid.update(part["invalid"])
        readers = sorted({part["reader"] for part in slices if "reader" in part})
        return {
            "inputs": tuple(path for part in slices for path in part["inputs"]),
            "rows": sum(part["rows"] for part in slices),
            "skipped_rows": sum(part["skipped_rows"] for part in slices),
            "invalid": dict(invalid),
            "reader": "/".join(readers) or None,
            "slices": slices,
            **time_and_versions(),
        }

    def __add__(self, other: "ClassStatistics") -> "ClassStatistics":
        if not isinstance(other, ClassStatistics):
            return NotImplemented
        mine = self._state.moments
        theirs = self._aligned(other)
        self._check_no_slice_twice(other)
        if mine.form != theirs.form:
            mine = mine.pooled()
            theirs = theirs.pooled()
        slices = self._state.slices + other._state.slices
        says_frequency = any(part["params"].get("weightKind") == "frequency" for part in slices)
        if says_frequency and mine.relative != theirs.relative:
            raise InputError("One slice has weightKind='frequency', and another relative weights.")
        return ClassStatistics(replace(self._state, moments=mine + theirs, slices=slices))

    def __radd__(self, other: object) -> "ClassStatistics":
        return self if other == 0 else NotImplemented  # so that sum() works

    def compare(self, later: "ClassStatistics") -> Drift:
        """How far class shares, means and the covariance moved from this slice to `later`."""
        return drift_between(self._state.moments, self._aligned(later), self.featureNames)

    def state(self) -> StatisticsState:
        """What saved statistics hold."""
        return self._state

    def write(self) -> Writer:
        """A writer, as for models: ``statistics.write().overwrite().save(path)``."""
        return Writer(stored.Stored("statistics", type(self).__name__, self._state))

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

    def _check_no_slice_twice(self, other: "ClassStatistics") -> None:
        fingerprints = {part["fingerprint"] for part in self._state.slices}
        for part in other._state.slices:
            if part["fingerprint"] in fingerprints:
                source = f" from {listing(part['inputs'], 2)}" if part["inputs"] else ""
                raise InputError(
                    f"The same slice is given twice ({part['rows']:,} rows{source}), "
                    "so its rows would count double."
                )

    def _aligned(self, other: "ClassStatistics") -> Moments:
        """The other's moments with its features in our order, if the two can be compared."""
        for name, levels in self._state.layout.levels.items():
            their_levels = other._state.layout.levels.get(name, levels)
            if their_levels != levels:
                in_one = sorted(set(levels) ^ set(their_levels))
                raise InputError(f"The slices differ in the levels of {name!r}: {listing(in_one)}.")

        mine = self.featureNames
        theirs = other.featureNames
        only_in = {"first": set(mine) - set(theirs), "second": set(theirs) - set(mine)}
        differences = [
            f"only the {side} has {listing(sorted(names))}"
            for side, names in only_in.items()
            if names
        ]
        if differences:
            raise InputError(f"The slices have different features: {', and '.join(differences)}.")

        my_layout = self._state.layout
        their_layout = other._state.layout
        types = {**my_layout.types, **their_layout.types}
        durations = [name for name in types if types[name] == DURATION]
        if durations and my_layout.in_ticks != their_layout.in_ticks:
            raise InputError(
                f"One slice has the duration {listing(durations)} in seconds, but the other is "
                "older and has it in an unknown unit. Compute that one again."
            )

        my_kind = label_kind(self.classes[0])
        their_kind = label_kind(other.classes[0])
        if my_kind != their_kind:
            raise InputError(
                f"The first slice's labels are {my_kind}, but the second's are {their_kind}."
            )
        return other._state.moments.select(positions(mine, theirs))
