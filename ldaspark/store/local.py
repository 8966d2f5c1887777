"""Scoring with a saved model on NumPy arrays, without Spark."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.analysis.summary import Summary
from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.errors import InputError, listing
from ldaspark.features.columns import level_columns, number_columns, packed_layout
from ldaspark.features.layout import Layout
from ldaspark.features.matrices import Faults, describe_faults, matrices
from ldaspark.files.places import locate
from ldaspark.store import stored
from ldaspark.store.folders import FileFolder
from ldaspark.store.values import Fitted
from ldaspark.tables.memory import as_arrow, memory_source
from ldaspark.tables.source import Request
from ldaspark.tables.vectors import sparse_vectors


class LocalModel:
    """What `load` returns.

    Its methods take an n x d array with columns in the order of `featureNames`, or a single row.
    A table's columns (pandas, Polars or pyarrow) and a Series' items are matched by name.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._rule = fitted, fitted.fit.rule

    @property
    def classes(self) -> list[Label]:
        return list(self._rule.classes)

    @property
    def featureNames(self) -> list[str]:
        return self._fitted.layout.names

    @property
    def summary(self) -> Summary:
        return Summary(self._fitted.fit, self.featureNames)

    def predict(self, X: Any) -> Array:
        """The n predicted labels."""
        return np.array(self._rule.classes)[self._score(X, "prediction")]

    def predict_proba(self, X: Any) -> Array:
        """n x K probabilities, in the order of `classes`."""
        return self._score(X, "probability")

    def transform(self, X: Any) -> Array:
        """The n x k projection."""
        return self._score(X, "projection")

    def _score(self, X: Any, output: str) -> Array:
        batches, layout = self._read(X)
        faults: Faults = Counter()
        scores = [self._rule.score(np.zeros((1, len(layout.names))), [output])[output][:0]]
        for matrix in (
            m
            for b in batches
            for m in matrices(b, layout, self._rule.cells_per_row, self._rule.takes_sparse)
        ):
            faults.update(matrix.faults)
            if not faults:
                scores.append(self._rule.score(matrix.features, [output])[output])
        if faults:
            raise InputError(f"Some rows cannot be scored: {describe_faults(faults)}.")
        return np.concatenate(scores)

    def _read(self, X: Any) -> tuple[Iterable[pa.RecordBatch], Layout]:
        if hasattr(X, "to_frame") and hasattr(X, "index") and X.index.dtype == object:
            X = X.to_frame().T.infer_objects()
        if hasattr(X, "columns"):
            source = memory_source(as_arrow(X))
            if layout := self._layout_in(source.schema):
                return source.reader(Request(layout.columns, list(layout.levels)))(
                    source.files[0]
                ), layout
        return self._by_position(X)

    def _layout_in(self, schema: pa.Schema) -> Layout | None:
        """None if the model's features have no names, or the columns only numbers."""
        fitted, present = self._fitted.layout, set(schema.names)
        numbers = fitted.number_names
        if fitted.packed and fitted.columns[0] in present:
            layout, numbers = (
                packed_layout(schema, fitted.columns[0]).taking(fitted),
                fitted.columns,
            )
        elif fitted.packed and present >= set(self.featureNames):
            return Layout(number_columns(schema, self.featureNames, "feature"))
        elif numbers is None or (fitted.packed and all(name.isdigit() for name in present)):
            return None
        else:
            layout = Layout(numbers, chosen=fitted.chosen)
        if absent := [name for name in (*numbers, *fitted.levels) if name not in present]:
            raise InputError(f"The table has no column {listing(absent)}.")
        number_columns(schema, () if layout.packed else numbers, "feature")
        level_columns(schema, list(fitted.levels))
        return replace(layout, levels=fitted.levels)

    def _by_position(self, X: Any) -> tuple[list[pa.RecordBatch], Layout]:
        layout, names = self._fitted.layout, self.featureNames
        rows = sparse.csr_array(X) if sparse.issparse(X) else np.atleast_2d(_numbers(X))
        whole_vectors = layout.packed and not layout.levels and rows.shape[1] == layout.length
        if rows.ndim != 2 or not (whole_vectors or rows.shape[1] == len(names)):
            raise InputError(
                f"X has shape {rows.shape}, but the model takes {len(names)} features: "
                f"{listing(names)}."
            )
        chosen = layout.chosen if whole_vectors else None
        plain = Layout(("X",), packed=True, length=rows.shape[1], chosen=chosen)
        if sparse.issparse(rows):
            column = sparse_vectors(rows)
        else:
            column = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
        return [pa.record_batch([column], ["X"])], plain


def load(path: str | os.PathLike[str]) -> LocalModel:
    """Open a saved model for scoring NumPy arrays. This starts no JVM.

    `path` is local, or a URI that pyarrow can open, such as ``s3://bucket/model``.

    Example::

        probabilities = ldaspark.load("model").predict_proba(rows)  # n x d to n x K
    """
    return LocalModel(stored.load(FileFolder(locate(path)), "model").value)


def _numbers(values: Any) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The features must be numbers: {error}.") from None
