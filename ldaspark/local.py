"""Scoring with a saved model on NumPy arrays, without Spark."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.data import Label
from ldaspark.core.rules.rule import Rule
from ldaspark.engine.extra_outputs import extra_of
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
from ldaspark.tables.conversion import cells_of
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

    def __init__(self, state: ModelState, params: Mapping[str, Any] | None = None) -> None:
        self._state = state
        self._params = params or {}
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

    def predict_top(self, X: Any, top: int | None = None) -> list[list[dict[str, Any]]]:
        """For each of the rows `X`, the `top` likeliest classes, as `topCol` has them."""
        return list(self._extra(X, "top", top=top).to_pylist())

    def predict_set(self, X: Any, coverage: float | None = None) -> list[list[Label]]:
        """For each of the rows `X`, classes that hold its own at the rate `coverage`."""
        return list(self._extra(X, "set", coverage=coverage).to_pylist())

    def novelty(self, X: Any) -> Array:
        """From 0 to 1, how unlike every known class each of the rows `X` is."""
        return cells_of(self._extra(X, "novelty"))

    def contributions(self, X: Any) -> list[dict[str, float]]:
        """For each of the rows `X`, each column's part in its log odds."""
        return list(cells_of(self._extra(X, "contributions")))

    def _extra(self, X: Any, output: str, **given: Any) -> pa.ChunkedArray:
        changes = {name: value for name, value in given.items() if value is not None}
        params = {**self._params, **changes}
        extra = extra_of(output, self._state.fit, self._state.layout, params)
        batches, layout = _as_batches(X, self._state.layout)
        keep_sparse = self._rule.takes_sparse and extra.takes_sparse
        runs = _valid_runs(batches, layout, self._rule.cells_per_row, keep_sparse)
        return pa.chunked_array(map(extra, runs), extra.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        header = {"paramMap": self._params}
        return stored.for_pickle(stored.Stored("model", type(self).__name__, self._state, header))

    @classmethod
    def _restore(cls, content: stored.Stored) -> Self:
        return cls(content.value, content.header.get("paramMap"))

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
        return LocalModel(SegmentedState(self._state).state_of(-1), self._params)

    @property
    def summary(self) -> Summary:
        """Of the overall model."""
        return self.overall.summary

    def modelFor(self, *key: Any) -> LocalModel:
        """The model that scores the segment with the values `key`: its own, or the overall one."""
        parts = SegmentedState(self._state)
        return LocalModel(parts.state_of(parts.number_of(key)), self._params)


def load(path: str | os.PathLike[str]) -> LocalModel:
    """Open a saved model for scoring NumPy arrays. This starts no JVM.

    `path` is local, or a URI that pyarrow can open, such as ``s3://bucket/model``.
    """
    content = stored.load(FileFolder(locate(path)), "model")
    return (LocalSegmentedModel if content.value.segments else LocalModel)._restore(content)


def score_locally(rule: Rule, fitted: Layout, X: Any, output: str) -> Array:
    """One output for every row of an array, a table or a Series. An invalid row is refused."""
    batches, layout = _as_batches(X, fitted)
    width = len(layout.names) + (1 if layout.segments else 0)
    one_row = rule.score(np.zeros((1, width)), [output])[output]
    scores = [one_row[:0]]  # which gives the result its shape, should there be no rows
    runs = _valid_runs(batches, layout, rule.cells_per_row, rule.takes_sparse)
    scores += [rule.score(features, [output])[output] for features in runs]
    return np.concatenate(scores)


def _valid_runs(
    batches: Iterable[pa.RecordBatch], layout: Layout, cells_per_row: int, keep_sparse: bool
) -> Iterator[Matrix]:
    faults = FaultCounts()
    filled = FaultCounts()
    for batch in batches:
        for decoded in decode_features(batch, layout, cells_per_row, keep_sparse, filled):
            faults += decoded.faults.counts
            if not faults:
                yield decoded.features
    if faults:
        remedy = faults.scoring_remedy(layout)
        raise InputError(f"Some rows cannot be scored: {faults.describe()}.", remedy)
    warn_of_words(filled)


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
