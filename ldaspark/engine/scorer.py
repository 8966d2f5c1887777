"""Applying a rule to Arrow batches. This is the part of scoring that runs on executors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ldaspark.core.data import Array
from ldaspark.core.labels import label_kind
from ldaspark.core.rule import Rule
from ldaspark.errors import InputError
from ldaspark.tables.layout import Layout
from ldaspark.tables.matrices import Matrix, describe_faults, matrices


@dataclass(frozen=True)
class Scorer:
    rule: Rule
    layout: Layout
    outputs: tuple[str, ...]
    refuse_invalid: bool

    @property
    def sizes(self) -> list[int]:
        """The length of each output that is an array, and 0 for each single value."""
        classes = len(self.rule.classes)
        sizes = {
            "projection": self.rule.dimensions,
            "rawPrediction": classes,
            "probability": classes,
        }
        return [sizes.get(output, 0) for output in self.outputs]

    def score(self, batch: pa.RecordBatch) -> Iterator[tuple[slice, list[pa.Array]]]:
        """Runs of rows with an array for each output, null where a row is invalid."""
        labels = pa.array(self.rule.classes)
        if label_kind(self.rule.classes[0]) == "numeric":
            labels = labels.cast(pa.float64())
        for matrix in matrices(batch, self.layout, self.rule.cells_per_row):
            yield matrix.rows, self._score_matrix(matrix, labels)

    def score_beside_kept(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """For a direct source: replace each batch's inputs by the outputs, after the rest."""
        inputs = len(self.layout.inputs)
        for batch in batches:
            kept = batch.select(range(inputs, batch.num_columns))
            for rows, scores in self.score(batch.select(range(inputs))):
                arrays = [*kept[rows].columns, *scores]
                yield pa.record_batch(arrays, [f"c{place}" for place in range(len(arrays))])

    def _score_matrix(self, matrix: Matrix, labels: pa.Array) -> list[pa.Array]:
        if matrix.faults and self.refuse_invalid:
            raise InputError(
                f"Some rows cannot be scored. In one batch, {describe_faults(matrix.faults)}. "
                "Set handleInvalid to 'keep' for null outputs, or to 'skip' to drop them."
            )
        valid = matrix.valid
        scores = self.rule.score(
            matrix.features[valid] if matrix.faults else matrix.features, self.outputs
        )
        arrays = [
            labels.take(values) if name == "prediction" else to_arrow(values)
            for name, values in scores.items()
        ]
        if matrix.faults:
            places = pa.array(np.cumsum(valid) - 1, mask=~valid)
            arrays = [array.take(places) for array in arrays]
        return arrays


def to_arrow(values: Array) -> pa.Array:
    if values.ndim == 1:
        return pa.array(values)
    offsets = np.arange(len(values) + 1, dtype=np.int32) * np.int32(values.shape[1])
    return pa.ListArray.from_arrays(offsets, values.ravel())
