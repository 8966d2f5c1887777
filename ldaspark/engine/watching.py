"""The pass for drift: sums of each column's values and of the scores. It needs no label."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np
import pyarrow as pa

from ldaspark.core.analysis.class_scores import ClassScores
from ldaspark.core.analysis.spreads import NumberSums, TrainingSpread
from ldaspark.core.analysis.usual_values import KEPT_ROWS, UsualValues
from ldaspark.core.arrays import Array, Matrix, add_by_key, take_rows
from ldaspark.engine.runner import merge_all
from ldaspark.engine.table import Table
from ldaspark.errors import InputError
from ldaspark.features.decoding.blocks import with_short_ones_joined
from ldaspark.features.decoding.faults import UNSEEN, FaultCounts
from ldaspark.features.decoding.matrices import decode_features
from ldaspark.features.decoding.parts import Inputs, split_off
from ldaspark.features.layout import Layout
from ldaspark.features.values import level_codes
from ldaspark.tables.conversion import floats


@dataclass(frozen=True, eq=False)
class ColumnSums:
    weight: float
    numbers: NumberSums
    usual: UsualValues
    levels: Mapping[str, Array]  # by column: the weights of its levels, the unseen and the missing
    unfamiliar: FaultCounts  # for its examples

    def __add__(self, other: "ColumnSums") -> "ColumnSums":
        return ColumnSums(
            weight=self.weight + other.weight,
            numbers=self.numbers + other.numbers,
            usual=self.usual + other.usual,
            levels=add_by_key(self.levels, other.levels),
            unfamiliar=self.unfamiliar + other.unfamiliar,
        )


@dataclass(frozen=True, eq=False)
class Sums:
    rows: int
    squared_weight: float
    every: ColumnSums
    scorable: ColumnSums  # of the rows that the model can score, and would have been fitted on
    scores: Array  # winsorised power sums, for each kind of them

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(**{name: value + vars(other)[name] for name, value in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Watcher:
    layout: Layout  # the model's, on the table
    weight: str | None
    numbers: Layout  # of the numbers alone, with NaN for what is missing
    training: TrainingSpread  # of those
    levels: Mapping[str, pa.Array]  # of the categories and the segments' columns
    scores: Sequence[ClassScores]

    def sums_of(self, table: Table) -> Sums:
        batches = table.read(self.layout, [self.weight] if self.weight else []).batches
        sums = batches.map(self._sums_of_batches).map(partial(merge_all, add))
        size = (160 + 16 * KEPT_ROWS) * len(self.training.mean)
        total: Sums | None = sums.reduce(add, "drift", size=size)
        if total is None or not total.rows:
            raise InputError("The table has no rows.")
        return total

    def _sums_of_batches(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Sums]:
        for whole in with_short_ones_joined(batches):
            batch, extras = split_off(whole, 1 if self.weight else 0)
            weights = floats(extras.column(0)) if self.weight else np.ones(len(batch))
            weights = np.where(np.isfinite(weights) & (weights > 0), weights, 0.0)
            with np.errstate(over="ignore", invalid="ignore"):  # such a score counts as missing
                scores, is_scorable = self._score_sums(batch, weights)
            every = self._column_sums(batch, weights)
            scorable = (
                every if is_scorable.all() else self._column_sums(batch, weights * is_scorable)
            )
            yield Sums(
                int(np.count_nonzero(weights)), float(weights @ weights), every, scorable, scores
            )

    def _column_sums(self, batch: pa.RecordBatch, weights: Array) -> ColumnSums:
        inputs = Inputs.of(batch, self.layout)
        unfamiliar = FaultCounts()
        numbers = NumberSums.none(len(self.training.mean))
        usual = UsualValues.none(len(self.training.mean))
        for values, counts in self._numbers(inputs.numbers, weights, unfamiliar):
            numbers += self.training.sums_of(values, counts)
            usual += UsualValues.of(values, counts)
        levels = self._level_weights(inputs, weights, unfamiliar)
        return ColumnSums(float(weights.sum()), numbers, usual, levels, unfamiliar)

    def _numbers(
        self, batch: pa.RecordBatch, weights: Array, words: FaultCounts
    ) -> Iterator[tuple[Matrix, Array]]:
        """In parts, each with its rows' weights."""
        if not len(self.training.mean):
            return
        for decoded in decode_features(batch, self.numbers, keep_sparse=True, filled=words):
            counts = decoded.faults.valid if self.numbers.packed else True  # a vector goes whole
            yield decoded.features, weights[decoded.rows] * counts

    def _score_sums(self, batch: pa.RecordBatch, weights: Array) -> tuple[Array, Array]:
        """With the mask of the rows that have scores."""
        projector = self.scores[-1].projector
        sums = np.zeros((len(self.scores), 5, len(self.scores[-1].shares)))
        is_scorable = np.ones(len(batch), bool)
        cells = projector.cells_per_row
        for decoded in decode_features(batch, self.layout, cells, projector.takes_sparse):
            features = decoded.features[:, :-1] if self.layout.segments else decoded.features
            valid = decoded.faults.valid if decoded.faults else slice(None)
            features = take_rows(features, valid)
            counts = weights[decoded.rows][valid]
            for kind, scores in enumerate(self.scores):
                sums[kind] += scores.training.sums_of(scores(features), counts).winsorised
            is_scorable[decoded.rows] = decoded.faults.valid
        return sums, is_scorable

    def _level_weights(
        self, inputs: Inputs, weights: Array, unseen: FaultCounts
    ) -> dict[str, Array]:
        names = [
            *self.layout.levels,
            *(self.layout.segments.columns if self.layout.segments else ()),
        ]
        columns = dict(zip(names, [*inputs.categories, *inputs.segments], strict=True))
        by_column = {}
        for name, levels in self.levels.items():
            words = (*self.layout.missing_words, *([] if name in self.layout.levels else [""]))
            codes, is_missing = level_codes(columns[name], levels, words)
            is_unseen = (codes < 0) & ~is_missing
            unseen.note(name, UNSEEN, is_unseen.sum(), columns[name].filter(is_unseen))
            cells = np.where(codes < 0, len(levels) + is_missing, codes)
            by_column[name] = np.bincount(cells, weights, len(levels) + 2)
        return by_column
