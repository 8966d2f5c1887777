"""Scoring with a saved model on NumPy arrays, without Spark."""

import os
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from ldaspark.core.analysis.summary import Summary
from ldaspark.core.data import Array, Label
from ldaspark.errors import InputError, listing
from ldaspark.files.places import locate
from ldaspark.store import stored
from ldaspark.store.folders import FileFolder
from ldaspark.store.values import Fitted
from ldaspark.tables.layout import Layout
from ldaspark.tables.matrices import Faults, describe_faults, matrices


class LocalModel:
    """What `load` returns.

    Its methods take an n x d array with columns in the order of `featureNames`, a single row, or
    a pandas DataFrame, whose columns are matched by name.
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
        batch, layout = self._read(X)
        faults: Faults = Counter()
        scores = [self._rule.score(np.zeros((1, len(layout.names))), [output])[output][:0]]
        for matrix in matrices(batch, layout, self._rule.cells_per_row):
            faults.update(matrix.faults)
            if not faults:
                scores.append(self._rule.score(matrix.features, [output])[output])
        if faults:
            raise InputError(f"Some rows cannot be scored: {describe_faults(faults)}.")
        return np.concatenate(scores)

    def _read(self, X: Any) -> tuple[pa.RecordBatch, Layout]:
        layout, names = self._fitted.layout, self.featureNames
        if hasattr(X, "columns") and not layout.packed:
            if absent := [name for name in layout.inputs if name not in X.columns]:
                raise InputError(f"The table has no column {listing(absent)}.")
            numbers = [pa.array(_numbers(X[name])) for name in layout.columns]
            categories = [pa.array(X[name], from_pandas=True) for name in layout.levels]
            return pa.record_batch([*numbers, *categories], layout.inputs), layout
        if hasattr(X, "columns") and set(names) <= set(X.columns):
            X = X[names]

        rows = np.atleast_2d(_numbers(X))
        whole_vectors = layout.packed and not layout.levels and rows.shape[1] == layout.length
        if rows.ndim != 2 or not (whole_vectors or rows.shape[1] == len(names)):
            raise InputError(
                f"X has shape {rows.shape}, but the model takes {len(names)} features: "
                f"{listing(names)}."
            )
        chosen = layout.chosen if whole_vectors else None
        plain = Layout(("X",), packed=True, length=rows.shape[1], chosen=chosen)
        column = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
        return pa.record_batch([column], ["X"]), plain


def load(path: str | os.PathLike[str]) -> LocalModel:
    """Open a saved model for scoring NumPy arrays. This starts no JVM.

    `path` is local, or a URI that pyarrow can open, such as ``s3://bucket/model``.
    """
    return LocalModel(stored.load(FileFolder(locate(path)), "model").value)


def _numbers(values: Any) -> Array:
    try:
        return np.asarray(values.toarray() if hasattr(values, "toarray") else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The features must be numbers: {error}.") from None
