"""Applying a rule to Arrow batches. This is the part of scoring that runs on executors."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.data import Label
from ldaspark.core.labels import label_text
from ldaspark.core.rules.rule import Rule
from ldaspark.engine.extra_outputs import Extra, even_starts, labels_of
from ldaspark.engine.runner import AnyStep, Runner
from ldaspark.errors import InputError, listing
from ldaspark.features.decoding.matrices import DecodedRows, decode_features
from ldaspark.features.decoding.parts import split_off
from ldaspark.features.layout import Layout

CLASSES_KEY = "ldaspark_classes"
POSITIVE_KEY = "ldaspark_positive_label"
NO_OUTPUTS = "Every output column's name is empty, so there is nothing to add."

_MakeStep: TypeAlias = Callable[["Scorer"], AnyStep]


@dataclass(frozen=True)
class Scorer:
    """A rule, where its features lie, and which outputs are wanted."""

    rule: Rule
    layout: Layout
    outputs: Mapping[str, str]  # what the rule computes, each with its column's name
    handle_invalid: str  # "error", "skip" or "keep"
    positive_label: Label | None = None
    extras: Mapping[str, Extra] = field(default_factory=dict)  # the outputs that are not the rule's

    @property
    def vectors(self) -> dict[str, dict[str, Any]]:
        """The metadata of each output column that is an array, for its ML vectors."""
        sizes = {self.outputs[output]: size for output, size in self.sizes.items() if size}
        vectors: dict[str, dict[str, Any]] = {
            name: {"ml_attr": {"num_attrs": size}} for name, size in sizes.items()
        }
        if "probability" not in self.outputs:
            return vectors
        for_evaluators = vectors[self.outputs["probability"]]
        for_evaluators[CLASSES_KEY] = [label_text(label) for label in self.rule.classes]
        if self.positive_label is not None:
            for_evaluators[POSITIVE_KEY] = label_text(self.positive_label)
        return vectors

    @property
    def fields(self) -> list[pa.Field]:
        """The output columns."""
        single_values = {"prediction": labels_of(self.rule.classes).type, "distance": pa.float64()}
        single_values.update({output: extra.dtype for output, extra in self.extras.items()})
        return [
            pa.field(name, single_values.get(output, pa.list_(pa.float64())))
            for output, name in self.outputs.items()
        ]

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each output that is an array, and 0 for each single value."""
        classes = len(self.rule.classes)
        arrays = {
            "projection": self.rule.dimensions,
            "rawPrediction": classes,
            "probability": classes,
        }
        return {output: arrays.get(output, 0) for output in self.outputs}

    @property
    def flat_names(self) -> dict[str, list[str]]:
        """The columns that each array output becomes, where arrays cannot be held."""
        texts = [label_text(label) for label in self.rule.classes]
        return {
            "projection": [f"ld{axis + 1}" for axis in range(self.rule.dimensions)],
            "probability": [f"p_{text}" for text in texts],
            "rawPrediction": [f"raw_{text}" for text in texts],
        }

    def only(self, outputs: Collection[str]) -> "Scorer":
        """With no more than these outputs need."""
        return replace(
            self,
            rule=self.rule.trimmed(outputs),
            outputs={output: name for output, name in self.outputs.items() if output in outputs},
            extras={output: extra for output, extra in self.extras.items() if output in outputs},
        )

    def check_can_add_to(self, columns: Sequence[str]) -> None:
        """Refuse outputs whose names a table has already, in any case, as Spark would."""
        added = list(self.outputs.values())
        if not added:
            raise InputError(NO_OUTPUTS)
        lowered = [name.lower() for name in (*columns, *added)]
        clashes = [name for name in added if lowered.count(name.lower()) > 1]
        if clashes:
            raise InputError(
                f"The output column {listing(dict.fromkeys(clashes))} already exists.",
                "Drop or rename it, or give the output another name.",
            )

    def as_step(self, runner: Runner, make_step: _MakeStep) -> AnyStep:
        """The step `make_step(self)`. The rule is large, so it is broadcast."""
        options = (self.layout, self.outputs, self.handle_invalid)
        large = (self.rule, self.extras)
        return runner.broadcast_step(large, partial(_step_of_rule, make_step, *options))

    def score(self, batch: pa.RecordBatch) -> Iterator[tuple[slice, list[pa.Array]]]:
        """Runs of rows with an array for each output, null where a row is invalid."""
        labels = labels_of(self.rule.classes)
        keep_sparse = self.rule.takes_sparse and "distance" not in self.outputs
        keep_sparse &= all(extra.takes_sparse for extra in self.extras.values())
        for decoded in decode_features(batch, self.layout, self.rule.cells_per_row, keep_sparse):
            if decoded.faults:
                yield decoded.rows, self._score_valid_rows(decoded, labels)
            else:
                yield decoded.rows, self._score_matrix(decoded.features, labels)

    def score_beside_kept(
        self, kept_columns: int, batches: Iterator[pa.RecordBatch]
    ) -> Iterator[pa.RecordBatch]:
        """For a scan: from batches of inputs and kept columns, to kept columns and outputs."""
        for batch in batches:
            inputs, kept = split_off(batch, kept_columns)
            for rows, scores in self.score(inputs):
                scored = numbered_batch([*kept[rows].columns, *scores])
                if self.handle_invalid == "skip":
                    scored = scored.filter(scores[0].is_valid())
                yield scored

    def _score_matrix(self, features: Matrix, labels: pa.Array) -> list[pa.Array]:
        own = [output for output in self.outputs if output not in self.extras]
        arrays = {output: extra(features) for output, extra in self.extras.items()}
        for output, values in self.rule.score(features, own).items():
            arrays[output] = labels.take(values) if output == "prediction" else to_arrow(values)
        return [arrays[output] for output in self.outputs]

    def _score_valid_rows(self, decoded: DecodedRows, labels: pa.Array) -> list[pa.Array]:
        if self.handle_invalid == "error":
            faults = decoded.faults.counts
            raise InputError(
                f"Some rows cannot be scored. In one batch, {faults.describe()}.",
                "Set handleInvalid to 'keep' for null outputs, or to 'skip' to drop them."
                + faults.scoring_remedy(self.layout),
            )
        valid = decoded.faults.valid
        scores = self._score_matrix(decoded.features[valid], labels)
        among_valid = pa.array(np.cumsum(valid) - 1, mask=~valid)
        return [array.take(among_valid) for array in scores]


def numbered_batch(arrays: Sequence[pa.Array]) -> pa.RecordBatch:
    """With the names c0, c1 and so on, since Spark cannot tell all names apart."""
    return pa.record_batch(arrays, [f"c{index}" for index in range(len(arrays))])


def to_arrow(values: Array) -> pa.Array:
    """n values as they are, and an n x k matrix as n lists."""
    if values.ndim == 1:
        return pa.array(values)
    return pa.ListArray.from_arrays(even_starts(values), values.ravel())


def _step_of_rule(
    make_step: _MakeStep,
    layout: Layout,
    outputs: Mapping[str, str],
    invalid: str,
    large: tuple[Rule, Mapping[str, Extra]],
) -> AnyStep:
    rule, extras = large
    return make_step(Scorer(rule, layout, outputs, invalid, extras=extras))
