"""The moments of one batch of rows, to store, merge, compare and fit from."""

import os
from collections import Counter
from dataclasses import replace
from typing import Any, Self, SupportsIndex, Unpack

import numpy as np
from pyspark.ml.util import MLWriter

from ldaspark.core.analysis.drift import Drift, drift_between
from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind
from ldaspark.core.limits import TooWideError
from ldaspark.core.moments.fading import decayed
from ldaspark.core.moments.moments import Moments
from ldaspark.core.moments.slices import gather_slice
from ldaspark.engine.table_data import warn_of_weight_kind
from ldaspark.errors import InputError, listing, require, require_instance
from ldaspark.features.alignment import Side, aligned
from ldaspark.features.encoded import Encoded
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Layout
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.inputs import Training
from ldaspark.ml.origin import now, summed_weights, versions
from ldaspark.ml.params import InputArguments, InputParams
from ldaspark.ml.persistence import Reader, Writer
from ldaspark.origin import Origin
from ldaspark.store import stored
from ldaspark.store.states import StatisticsState

STREAM = "stream"  # as the fingerprint of all its batches, of which two may be equal


class ClassStatistics:
    """K class counts, K x d means and the scatter. ``a + b`` equals one pass over the rows of both.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> days = [ClassStatistics.compute(table[n::2], featuresCols=["x"]) for n in (0, 1)]
    >>> LinearDiscriminantAnalysis().fitStatistics(sum(days)).means.tolist()
    [[2.5], [12.75]]
    """

    def __init__(self, state: StatisticsState) -> None:
        self._state = state

    @classmethod
    def compute(
        cls, dataset: Dataset, *, perClass: bool = True, **params: "Unpack[InputArguments]"
    ) -> Self:
        """Make one pass over `dataset`. `params` are those of the columns, such as `featuresCols`.

        QDA and Box's M need `perClass`, which keeps a d x d matrix for each class. Beyond 8,192
        features only the diagonal is kept, which serves shrunken centroids and diagonal LDA.
        """
        inputs = InputParams(**params)
        table = as_table(dataset)
        training = Training.of(inputs, table, is_slice=True)
        return cls(slice_of(inputs, training, perClass))

    @property
    def classes(self) -> list[Label]:
        """The labels, sorted."""
        return list(self._state.moments.classes)

    @property
    def counts(self) -> Array:
        """Each class's rows, or their total weight."""
        return self._state.moments.counts.copy()

    @property
    def means(self) -> Array:
        """K x d class means."""
        return self._state.moments.means.copy()

    @property
    def withinScatter(self) -> Array:
        """S_w, d x d. Beyond 8,192 features it is the diagonal alone."""
        return self._state.moments.within.copy()

    @property
    def featureNames(self) -> list[str]:
        """The d features, named as a model's are."""
        return self._state.layout.names

    @property
    def origin(self) -> Origin:
        """The inputs and row counts of all batches together, and each batch's own record."""
        slices = self._state.slices
        invalid: Counter[str] = Counter()
        words: dict[str, str] = {}
        for part in slices:
            invalid.update(part["invalid"])
            words.update(part.get("words", {}))
        readers = sorted({part["reader"] for part in slices if "reader" in part})
        reasons = sorted({part["reader_reason"] for part in slices if "reader_reason" in part})
        origin: Origin = {
            "inputs": tuple(path for part in slices for path in part["inputs"]),
            "rows": sum(part["rows"] for part in slices),
            "skipped_rows": sum(part["skipped_rows"] for part in slices),
            "unlabelled_rows": sum(part.get("unlabelled_rows", 0) for part in slices),
            "invalid": dict(invalid),
            "reader": "/".join(readers) or None,
            "slices": slices,
            "created": now(),
            "versions": versions(),
        }
        if any("weights" in part for part in slices):
            origin["weights"] = summed_weights(slices)
        if reasons:
            origin["reader_reason"] = "; ".join(reasons)
        return {**origin, "words": words} if words else origin

    def __add__(self, other: "ClassStatistics") -> "ClassStatistics":
        if not isinstance(other, ClassStatistics):
            return NotImplemented
        layout, mine, theirs = _in_one_layout(*self._aligned(other))
        is_one_older = _is_older(self._state) != _is_older(other._state)
        is_stream = self._state.slices[0]["fingerprint"] == STREAM
        are_alike = is_one_older and not is_stream and _are_alike(mine, theirs, layout)
        self._check_no_slice_twice(other, are_alike)
        if self._state.is_decayed or other._state.is_decayed:  # frequencies still count rows
            mine = decayed(mine, 1.0)
            theirs = decayed(theirs, 1.0)
        if "diagonal" in (mine.form, theirs.form):
            mine = replace(mine, scatter=mine.within_diagonal, powers=None)
            theirs = replace(theirs, scatter=theirs.within_diagonal, powers=None)
        elif mine.form != theirs.form:
            mine = mine.pooled()
            theirs = theirs.pooled()
        slices = self._state.slices + other._state.slices
        says_frequency = any(part["params"].get("weightKind") == "frequency" for part in slices)
        if says_frequency and mine.relative != theirs.relative:
            raise InputError("One batch has weightKind='frequency', and another relative weights.")
        named = {
            name
            for state in (self._state, other._state)
            for name in state.layout.levels.keys() - set(state.found)
        }
        found = tuple(name for name in layout.levels if name not in named)
        is_as_released = self._state.layout.found is None and other._state.layout.found is None
        layout = replace(layout, found=None if is_as_released else found)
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
        """How far class shares, means and the covariance moved from this batch to `later`."""
        require_instance("later", later, ClassStatistics)
        first, second = self._aligned(later)
        layout, before, after = _in_one_layout(first, second)
        return replace(
            drift_between(before, after, layout.names),
            newLevels=_levels_only_in(second.layout, first.layout),
            lostLevels=_levels_only_in(first.layout, second.layout),
        )

    def write(self) -> MLWriter:
        """A writer, as for models: ``statistics.write().overwrite().save(path)``."""
        return Writer(self._stored())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save them as the folder `path`, on any file system that Spark or pyarrow can write."""
        self.write().save(os.fspath(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open the statistics that were saved as the folder `path`."""
        statistics: Self = Reader(cls).load(path)
        return statistics

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        is_plain = type(self) is ClassStatistics and vars(self).keys() == {"_state"}
        return stored.for_pickle(self._stored()) if is_plain else super().__reduce_ex__(protocol)

    def _stored(self) -> stored.Stored:
        return stored.Stored("statistics", "ClassStatistics", self._state)

    @classmethod
    def _restore(cls, content: stored.Stored) -> Self:
        return cls(content.value)

    def __repr__(self) -> str:
        size = f"numClasses={len(self.classes)}, numFeatures={len(self.featureNames)}"
        return f"ClassStatistics: rows={self.origin['rows']}, {size}"

    def _check_no_slice_twice(self, other: "ClassStatistics", are_alike: bool) -> None:
        fingerprints = {part["fingerprint"] for part in self._state.slices}
        for part in other._state.slices:
            if are_alike or part["fingerprint"] in fingerprints:
                source = f" from {listing(part['inputs'], 2)}" if part["inputs"] else ""
                raise InputError(
                    f"The same batch is given twice ({part['rows']:,} rows{source}), "
                    "so its rows would count double."
                )

    def _aligned(self, other: "ClassStatistics") -> tuple[Encoded, Encoded]:
        both = aligned(_side_of(self._state), _side_of(other._state))
        my_kind = label_kind(self.classes[0])
        their_kind = label_kind(other.classes[0])
        if my_kind != their_kind:
            raise InputError(
                f"The first batch's labels are {my_kind}, but the second's are {their_kind}."
            )
        return both


def slice_of(
    params: InputParams, training: Training, per_class: bool, needs_matrix: bool = False
) -> StatisticsState:
    """Make one pass. Of very many features it keeps the diagonal, unless it `needs_matrix`."""
    data = training.data
    try:
        gathered = gather_slice(data, "per-class" if per_class else "pooled")
    except TooWideError:
        if needs_matrix:
            raise
        gathered = gather_slice(data, "diagonal")
    origin: dict[str, Any] = dict(training.origin)
    origin["params"] = params._given_params()
    origin["fingerprint"] = gathered.fingerprint
    used = set(data.layout.inputs)
    origin["other_columns"] = [name for name in training.table.columns if name not in used]
    if data.has_doubtful_weights:
        origin["doubtful_weights"] = True
    found = training.decided.layout.found or ()
    return StatisticsState(gathered.moments, data.layout, params.getLabelCol(), (origin,), found)


def _side_of(state: StatisticsState) -> Side:
    def listed(key: str) -> set[str]:
        return {name for part in state.slices for name in part.get(key, ())}

    unused = None if _is_older(state) else listed("other_columns")
    return Side(Encoded(state.moments, state.layout), state.found, listed("left_out"), unused)


def _is_older(state: StatisticsState) -> bool:
    """Whether a slice is of format 3 or earlier."""
    return not all("other_columns" in part for part in state.slices)


def _are_alike(mine: Moments, theirs: Moments, layout: Layout) -> bool:
    """Whether they seem to be of the same rows, whose levels may have been spelled otherwise."""
    if mine.classes != theirs.classes or not np.array_equal(mine.counts, theirs.counts):
        return False
    compared = slice(layout.numbers or None)
    return np.allclose(mine.means[:, compared], theirs.means[:, compared], rtol=1e-12, atol=0)


def _in_one_layout(first: Encoded, second: Encoded) -> tuple[Layout, Moments, Moments]:
    """The layout of the rows of both, and the moments of each in it."""
    layout = first.layout_with(second)
    return layout, first.moments_for(layout), second.moments_for(layout)


def _levels_only_in(layout: Layout, other: Layout) -> dict[str, tuple[str, ...]]:
    """Where the other has pooled its rare levels, any level may be among those."""
    only = {}
    for name, levels in layout.levels.items():
        theirs = {*other.levels[name], RARE_LEVEL, MISSING_LEVEL}
        own = tuple(level for level in levels if level not in theirs)
        if own and RARE_LEVEL not in other.levels[name]:
            only[name] = own
    return only
