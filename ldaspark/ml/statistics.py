"""The moments of one slice of data, to store, merge, compare and fit from."""

import os
from collections import Counter
from dataclasses import replace
from typing import Any, Self

from ldaspark.core.analysis.drift import Drift, drift_between
from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.decay import decayed
from ldaspark.core.labels import label_kind
from ldaspark.core.limits import TooWideError
from ldaspark.core.moments import Moments
from ldaspark.core.slices import gather_slice
from ldaspark.engine.table_data import warn_of_weight_kind
from ldaspark.errors import InputError, listing, require
from ldaspark.features.encoded import Encoded
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Layout
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.origin import time_and_versions
from ldaspark.ml.params import InputParams
from ldaspark.ml.persistence import Reader, Writer
from ldaspark.ml.training import Training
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
        training = Training.of(inputs, as_table(dataset), is_slice=True)
        data = training.data
        try:
            gathered = gather_slice(data, "per-class" if perClass else "pooled")
        except TooWideError:
            gathered = gather_slice(data, "diagonal")
        origin = training.origin
        origin["params"] = inputs._given_params()
        origin["fingerprint"] = gathered.fingerprint
        if data.has_doubtful_weights:
            origin["doubtful_weights"] = True
        label = inputs.getLabelCol()
        found = training.settled.found
        return cls(StatisticsState(gathered.moments, data.layout, label, (origin,), found))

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
            "unlabelled_rows": sum(part.get("unlabelled_rows", 0) for part in slices),
            "invalid": dict(invalid),
            "reader": "/".join(readers) or None,
            "slices": slices,
            **time_and_versions(),
        }

    def __add__(self, other: "ClassStatistics") -> "ClassStatistics":
        if not isinstance(other, ClassStatistics):
            return NotImplemented
        layout, mine, theirs = self._aligned(other)
        self._check_no_slice_twice(other)
        if self._state.is_decayed or other._state.is_decayed:  # frequencies still count rows
            mine = decayed(mine, 1.0)
            theirs = decayed(theirs, 1.0)
        if mine.form != theirs.form:
            mine = mine.pooled()
            theirs = theirs.pooled()
        slices = self._state.slices + other._state.slices
        says_frequency = any(part["params"].get("weightKind") == "frequency" for part in slices)
        if says_frequency and mine.relative != theirs.relative:
            raise InputError("One slice has weightKind='frequency', and another relative weights.")
        found = tuple(name for name in self._state.found if name in other._state.found)
        state = replace(
            self._state, moments=mine + theirs, layout=layout, slices=slices, found=found
        )
        return ClassStatistics(state)

    def __radd__(self, other: object) -> "ClassStatistics":
        return self if other == 0 else NotImplemented  # so that sum() works

    def decayed(self, factor: float) -> "ClassStatistics":
        """The same rows at `factor` times their weight, so that they count for less in a sum.

        Tests and shrinkage then go by the effective number of rows, as for relative weights.
        """
        require(0 < factor <= 1, "factor", factor, "above 0 and at most 1")
        state = self._state
        if state.has_doubtful_weights and not state.is_decayed:
            warn_of_weight_kind(state.moments.relative)
        slices = tuple({**part, "decay": part.get("decay", 1) * factor} for part in state.slices)
        moments = decayed(state.moments, factor)
        return ClassStatistics(replace(state, moments=moments, slices=slices))

    def compare(self, later: "ClassStatistics") -> Drift:
        """How far class shares, means and the covariance moved from this slice to `later`."""
        layout, before, after = self._aligned(later)
        return replace(
            drift_between(before, after, layout.names),
            newLevels=_levels_only_in(later._state.layout, self._state.layout),
            lostLevels=_levels_only_in(self._state.layout, later._state.layout),
        )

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

    def _aligned(self, other: "ClassStatistics") -> tuple[Layout, Moments, Moments]:
        """The layout of the rows of both, and the moments of each in it."""
        self._check_comparable(other)
        mine = Encoded(self._state.moments, self._state.layout)
        theirs = Encoded(other._state.moments, other._state.layout)
        layout = mine.layout_with(theirs)
        return layout, mine.moments_for(layout), theirs.moments_for(layout)

    def _check_comparable(self, other: "ClassStatistics") -> None:
        mine = _columns_of(self._state.layout)
        theirs = _columns_of(other._state.layout)
        only_in = {"first": mine - theirs, "second": theirs - mine}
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


def _columns_of(layout: Layout) -> set[str]:
    return {*layout.names[: layout.numbers], *(f"{name} (a category)" for name in layout.levels)}


def _levels_only_in(layout: Layout, other: Layout) -> dict[str, tuple[str, ...]]:
    """Where the other has pooled its rare levels, any level may be among those."""
    only = {}
    for name, levels in layout.levels.items():
        theirs = {*other.levels[name], RARE_LEVEL, MISSING_LEVEL}
        own = tuple(level for level in levels if level not in theirs)
        if own and RARE_LEVEL not in other.levels[name]:
            only[name] = own
    return only
