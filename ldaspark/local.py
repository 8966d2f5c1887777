"""Scoring with a saved model on NumPy arrays, without Spark."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.rules.rule import Rule
from ldaspark.errors import InputError, listing, warn
from ldaspark.features.columns import feature_columns
from ldaspark.features.decoding.faults import FaultCounts
from ldaspark.features.decoding.matrices import decode_features
from ldaspark.features.decoding.unfamiliar import warn_of_words
from ldaspark.features.layout import Fills, Layout
from ldaspark.files.locating import locate
from ldaspark.results.summary import Summary
from ldaspark.store import stored
from ldaspark.store.folders import FileFolder
from ldaspark.store.segments import SegmentedState
from ldaspark.store.states import ModelState
from ldaspark.tables.memory import memory_source
from ldaspark.tables.names import has_column
from ldaspark.tables.other_frames import is_polars
from ldaspark.tables.source import Request
from ldaspark.tables.vectors import sparse_vectors

if TYPE_CHECKING:
    import pandas as pd


class LocalModel:
    """What `load` returns.

    Its methods take an n x d array with columns in the order of `featureNames`, or a single row.
    A table's columns (pandas, Polars or pyarrow) are matched by name, and so are the items of one
    row as a dict, a `Row` or a Series.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> LinearDiscriminantAnalysis().fit(table).save("model")
    >>> load("model").predict([[0], [20]]).tolist()
    ['a', 'b']
    """

    def __init__(self, state: ModelState) -> None:
        self._state = state
        self._rule = state.fit.rule

    @property
    def classes(self) -> list[Label]:
        """The labels, sorted."""
        return list(self._rule.classes)

    @property
    def featureNames(self) -> list[str]:
        """The d features, which order the columns of an array."""
        return self._state.layout.names

    @property
    def summary(self) -> Summary:
        """Tests and tables that explain the model."""
        return Summary(self._state.fit, self.featureNames)

    def predict(self, X: Any) -> Array:
        """The n predicted labels for the rows `X`."""
        return np.array(self._rule.classes)[self._score(X, "prediction")]

    def predict_proba(self, X: Any) -> Array:
        """n x K probabilities for the rows `X`, in the order of `classes`."""
        return self._score(X, "probability")

    def transform(self, X: Any) -> Array:
        """The n x k projection of the rows `X`."""
        return self._score(X, "projection")

    def __reduce__(self) -> tuple[Any, ...]:
        return stored.for_pickle(stored.Stored("model", type(self).__name__, self._state))

    @classmethod
    def _restore(cls, content: stored.Stored) -> Self:
        return cls(content.value)

    def _score(self, X: Any, output: str) -> Array:
        return score_locally(self._rule, self._state.layout, X, output)


class LocalSegmentedModel(LocalModel):
    """What `load` returns for a segmented model.

    Its methods take a table, or a row with names, that has the segments' columns too.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 8, 9] * 2, "label": list("aabbbbaa")})
    >>> table["store"] = ["north"] * 4 + ["south"] * 4
    >>> stores = SegmentedDiscriminantAnalysis(LinearDiscriminantAnalysis(), ["store"])
    >>> stores.fit(table).save("stores")
    >>> "".join(load("stores").predict(table))
    'aabbbbaa'
    """

    @property
    def segments(self) -> "pd.DataFrame":
        """Each one's `rows` and `classes`, which `model` scores it, and for what `reason`."""
        return SegmentedState(self._state).table()

    @property
    def overall(self) -> LocalModel:
        """The model of all rows."""
        return LocalModel(SegmentedState(self._state).state_of(-1))

    @property
    def summary(self) -> Summary:
        """Of the overall model."""
        return self.overall.summary

    def modelFor(self, *key: Any) -> LocalModel:
        """The model that scores the segment with the values `key`: its own, or the overall one."""
        parts = SegmentedState(self._state)
        return LocalModel(parts.state_of(parts.number_of(key)))


def load(path: str | os.PathLike[str]) -> LocalModel:
    """Open a saved model for scoring NumPy arrays. This starts no JVM.

    `path` is local, or a URI that pyarrow can open, such as ``s3://bucket/model``.
    """
    state = stored.load(FileFolder(locate(path)), "model").value
    return LocalSegmentedModel(state) if state.segments else LocalModel(state)


def score_locally(rule: Rule, fitted: Layout, X: Any, output: str) -> Array:
    """One output for every row of an array, a table or a Series. An invalid row is refused."""
    batches, layout = _as_batches(X, fitted)
    width = len(layout.names) + (1 if layout.segments else 0)
    one_row = rule.score(np.zeros((1, width)), [output])[output]
    scores = [one_row[:0]]  # which gives the result its shape, should there be no rows
    faults = FaultCounts()
    filled = FaultCounts()
    for batch in batches:
        for decoded in decode_features(
            batch, layout, rule.cells_per_row, rule.takes_sparse, filled
        ):
            faults += decoded.faults.counts
            if not faults:
                scores.append(rule.score(decoded.features, [output])[output])
    if faults:
        remedy = faults.scoring_remedy(layout)
        raise InputError(f"Some rows cannot be scored: {faults.describe()}.", remedy)
    warn_of_words(filled)
    return np.concatenate(scores)


def _as_batches(X: Any, fitted: Layout) -> tuple[Iterable[pa.RecordBatch], Layout]:
    """The rows, and where the model's features lie in them."""
    if isinstance(X, Mapping) or _is_named_row(X, fitted):
        X = _table_of_row(X)
    elif _is_named_series(X):
        X = X.to_frame().T.infer_objects()
    if is_polars(X) or hasattr(X, "columns"):
        source = memory_source(X).flat()
        layout = _layout_by_name(source.schema, fitted)
        if layout is not None:
            request = Request(layout.columns, layout.keyed, in_ticks=fitted.in_ticks)
            return source.reader(request)(source.files[0]), layout
    if fitted.segments:
        raise InputError(
            f"A segmented model takes a table with the columns {listing(fitted.inputs)}.",
            "For an array, take one segment's model with modelFor.",
        )
    return _by_position(X, fitted)


def _is_named_row(X: Any, fitted: Layout) -> bool:
    """Of Spark. One that has none of the model's names goes by position, as any tuple."""
    fields = getattr(X, "__fields__", ())
    wanted = (*fitted.inputs, *(fitted.slots or ()))
    names = {*wanted, *(name.partition(".")[0] for name in fitted.nested)}
    return bool(fields) and any(has_column(fields, name) for name in names)


def _table_of_row(row: Any) -> pa.Table:
    """Without the values that no feature could be."""
    values = row if isinstance(row, Mapping) else row.asDict(recursive=True)
    columns = {}
    for name, value in values.items():
        cell = value.toArray() if hasattr(value, "toArray") else value
        if isinstance(cell, int) and abs(cell) >= 2**63:
            cell = float(cell)
        with suppress(pa.ArrowException, OverflowError):
            columns[str(name)] = pa.array([cell], from_pandas=True)
    return pa.table(columns)


def _is_named_series(X: Any) -> bool:
    """A row of pandas whose index holds names, in any dtype."""
    if not (hasattr(X, "to_frame") and hasattr(X, "index")):
        return False
    return bool(X.index.dtype == object or any(isinstance(name, str) for name in X.index))


def _layout_by_name(schema: pa.Schema, fitted: Layout) -> Layout | None:
    """None if the model's features have no names, or the columns have only numbers for theirs."""
    names = schema.names
    features: Sequence[str] | None = None
    if fitted.packed and not has_column(names, fitted.columns[0]):
        if set(names) >= set(fitted.names) and not fitted.segments:
            return _as_features(Layout(feature_columns(schema, fitted.names)), fitted)
        if fitted.slots is None or all(map(str.isdigit, names)):
            return None
        features = fitted.slots
    wanted = [*(features or fitted.columns), *fitted.keyed]
    wanted = [name for name in wanted if name not in map(fitted.column_of, fitted.optional)]
    present = set(names)
    absent = [name for name in wanted if name not in present and not has_column(names, name)]
    if absent:
        raise InputError(f"The table has no column {listing(absent)}.")
    return fitted.on(schema, features)


def _by_position(X: Any, fitted: Layout) -> tuple[Iterable[pa.RecordBatch], Layout]:
    """The columns are the model's features, or the numbers that they were made from."""
    rows = sparse.csr_array(X) if sparse.issparse(X) else np.atleast_2d(_numbers(X))
    if fitted.optional and isinstance(rows, np.ndarray) and rows.ndim == 2:
        if rows.shape[1] == len(fitted.columns) and set(fitted.levels) <= set(fitted.optional):
            return _as_batches(pa.table(dict(zip(fitted.columns, rows.T, strict=True))), fitted)
        rows = _with_optional_features(rows, fitted)
    width = rows.shape[1]
    are_features = width == len(fitted.names)
    are_numbers = width == fitted.numbers and not fitted.levels
    if rows.ndim != 2 or not (are_numbers or are_features):
        raise InputError(
            f"X has shape {rows.shape}, but the model takes {len(fitted.names)} features: "
            f"{listing(fitted.names)}."
        )
    if sparse.issparse(rows):
        column = sparse_vectors(rows)
    else:
        column = pa.FixedSizeListArray.from_arrays(rows.ravel(), width)
    vectors = Layout(("X",), packed=True, length=width)
    if are_numbers and (fitted.packed or not are_features):
        layout = vectors.matched_to(fitted)
    else:
        layout = _as_features(vectors, fitted)
    return [pa.record_batch([column], ["X"])], layout


def _with_optional_features(rows: Array, fitted: Layout) -> Array:
    """If just those are absent, they get their averages."""
    sources = fitted.source_columns()
    averages = np.zeros(fitted.width)
    for name in set(fitted.levels).intersection(fitted.optional):
        averages[np.equal(sources, name)] = fitted.shares_of(name)[1:]
    used = list(fitted.chosen or range(fitted.width))
    is_given = ~np.isin(sources, fitted.optional)[used]
    if rows.shape[1] != is_given.sum() or is_given.all():
        return rows
    warn(f"X lacks the features of {listing(fitted.optional)}, so those count as missing.")
    whole = np.tile(averages[used], (len(rows), 1))
    whole[:, is_given] = rows
    return whole


def _as_features(numbers: Layout, fitted: Layout) -> Layout:
    """For numbers that are already the model's features, but for its fills and scaling."""
    fills = None
    if fitted.fills:
        shares = [each[1:] for each in fitted.fills.shares]
        centres = np.concatenate([fitted.fills.centres, *shares, np.zeros(len(fitted.flagged))])
        fills = Fills(centres if fitted.chosen is None else centres[list(fitted.chosen)])
    return replace(numbers, fills=fills, scaling=fitted.scaling)


def _numbers(values: Any) -> Array:
    try:
        return np.ma.asarray(values, dtype=float).filled(np.nan)  # a masked cell is missing
    except (TypeError, ValueError) as error:
        raise InputError(f"The features must be numbers: {error}.") from None
