"""Applying a rule to Arrow batches. This is the part of scoring that runs on executors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.core.labels import label_kind, label_text
from ldaspark.core.rule import Rule
from ldaspark.engine.runner import Runner, Step
from ldaspark.errors import InputError
from ldaspark.features.layout import Layout
from ldaspark.features.matrices import DecodedRows, describe_faults, matrices


@dataclass(frozen=True)
class Scorer:
    rule: Rule
    layout: Layout
    outputs: Mapping[str, str]  # what the rule computes, each with its column's name
    invalid: str  # "error", "skip" or "keep"

    def sent(
        self, runner: Runner, work: Callable[["Scorer", Iterator[Any]], Iterator[Any]]
    ) -> Step:
        """`work` as a step. The rule is large, and travels apart."""
        return runner.shared(
            self.rule, partial(_step, work, self.layout, self.outputs, self.invalid)
        )

    @property
    def fields(self) -> list[pa.Field]:
        kinds = {"prediction": self._labels.type, "distance": pa.float64()}
        return [
            pa.field(name, kinds.get(o, pa.list_(pa.float64()))) for o, name in self.outputs.items()
        ]

    @property
    def flat_names(self) -> dict[str, list[str]]:
        """The columns that each array output becomes, where arrays cannot be held."""
        texts = [label_text(label) for label in self.rule.classes]
        return {
            "projection": [f"ld{axis + 1}" for axis in range(self.rule.dimensions)],
            "probability": [f"p_{text}" for text in texts],
            "rawPrediction": [f"raw_{text}" for text in texts],
        }

    @property
    def _labels(self) -> pa.Array:
        labels = pa.array(self.rule.classes)
        return (
            labels.cast(pa.float64()) if label_kind(self.rule.classes[0]) == "numeric" else labels
        )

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
        labels = self._labels
        is_sparse = self.rule.takes_sparse and "distance" not in self.outputs
        for matrix in matrices(batch, self.layout, self.rule.cells_per_row, is_sparse):
            yield matrix.rows, self._score_matrix(matrix, labels)

    def score_beside_kept(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """For a scan: replace each batch's inputs by the outputs, after the rest."""
        inputs = len(self.layout.inputs)
        for batch in batches:
            kept = batch.select(range(inputs, batch.num_columns))
            for rows, scores in self.score(batch.select(range(inputs))):
                scored = numbered_batch([*kept[rows].columns, *scores])
                yield scored.filter(scores[0].is_valid()) if self.invalid == "skip" else scored

    def _score_matrix(self, matrix: DecodedRows, labels: pa.Array) -> list[pa.Array]:
        if matrix.flaws and self.invalid == "error":
            raise InputError(
                f"Some rows cannot be scored. In one batch, {describe_faults(matrix.faults)}. "
                "Set handleInvalid to 'keep' for null outputs, or to 'skip' to drop them."
            )
        valid = matrix.valid
        scores = self.rule.score(
            matrix.features[valid] if matrix.flaws else matrix.features, self.outputs
        )
        arrays = [
            labels.take(values) if name == "prediction" else to_arrow(values)
            for name, values in scores.items()
        ]
        if matrix.flaws:
            places = pa.array(np.cumsum(valid) - 1, mask=~valid)
            arrays = [array.take(places) for array in arrays]
        return arrays


def numbered_batch(arrays: Sequence[pa.Array]) -> pa.RecordBatch:
    return pa.record_batch(arrays, [f"c{place}" for place in range(len(arrays))])


def to_arrow(values: Array) -> pa.Array:
    if values.ndim == 1:
        return pa.array(values)
    offsets = np.arange(len(values) + 1, dtype=np.int32) * np.int32(values.shape[1])
    return pa.ListArray.from_arrays(offsets, values.ravel())


def _step(
    work: Callable[[Scorer, Iterator[Any]], Iterator[Any]],
    layout: Layout,
    outputs: Mapping[str, str],
    invalid: str,
    rule: Rule,
) -> Step:
    return partial(work, Scorer(rule, layout, outputs, invalid))
