"""A segmented model's state, taken apart. Both Spark's model and the local one use this."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.core.data import SegmentKey
from ldaspark.core.segments.evaluation import SUMS
from ldaspark.core.segments.fits import SegmentFits
from ldaspark.errors import InputError, listing
from ldaspark.features.segments import Segments, key_columns
from ldaspark.store.states import ModelState

if TYPE_CHECKING:
    import pandas as pd

UNSEEN = "unseen"


class SegmentedState:
    def __init__(self, state: ModelState) -> None:
        assert state.segments is not None and state.layout.segments is not None
        self._state = state
        self._fits: SegmentFits = state.segments
        self._segments: Segments = state.layout.segments

    def table(self) -> "pd.DataFrame":
        moments = self._fits.moments
        sizes = {
            "rows": moments.rows.sum(axis=1).astype(int),
            "classes": np.count_nonzero(moments.counts, axis=1),
        }
        numbers = np.arange(len(moments.counts))
        columns = sizes | self._models(numbers)
        borrowing = self._fits.borrowing
        if borrowing:
            borrowed = borrowing.rows * borrowing.lent.unit
            shares = borrowed / (borrowed + moments.counts.sum(axis=1))
            columns["borrowed"] = np.where(columns["model"] == "own", shares, 1.0)
        return self._segments.table(self._segments.keys, columns)

    def evaluation_table(self, sums: Mapping[SegmentKey, Array]) -> "pd.DataFrame":
        keys = list(sums)
        totals = dict(zip(SUMS, np.array(list(sums.values())).T, strict=True))
        measures = {
            "rows": totals["rows"].astype(int),
            "errors": totals["errors"],
            "errorRate": totals["errors"] / totals["weight"],
            "logLoss": totals["loss"] / totals["weight"],
        }
        of_overall = {
            "overallErrorRate": totals["overall errors"] / totals["weight"],
            "overallLogLoss": totals["overall loss"] / totals["weight"],
        }
        numbers = self._numbers(key_columns(keys))
        return self._segments.table(keys, measures | self._models(numbers) | of_overall)

    def number_of(self, key: Sequence[Any]) -> int:
        """-1 for a segment that the fit did not see."""
        columns = self._segments.columns
        if len(key) != len(columns):
            raise InputError(f"modelFor takes a value for each of {listing(columns)}, not {key!r}.")
        values = [pa.array([value], from_pandas=True) for value in key]
        return int(self._numbers(values)[0])

    def state_of(self, number: int) -> ModelState:
        """Of the plain model that scores this segment, with its part of the costs or thresholds."""
        layout = replace(self._state.layout, segments=None)
        fit = self._fits.fit_of(number, layout.names, layout.variables)
        origin = self._state.origin.copy()
        if fit is not self._fits.overall:
            origin["rows"] = int(self._fits.moments.rows[number].sum())
        fit = replace(fit, rule=fit.rule.deciding_as(self._state.fit.rule))
        indexed = self._state.indexed
        return ModelState(fit, layout.choose(fit.chosen), origin, indexed=indexed)

    def _numbers(self, columns: Sequence[pa.Array]) -> Array:
        codes = self._segments.codes(columns, self._state.layout.missing_words)
        return self._segments.numbers(codes)

    def _models(self, numbers: Array) -> dict[str, Array]:
        """Which model scores each of these segments, and why."""
        reasons = np.array([*(reason or "" for reason in self._fits.reasons), UNSEEN], object)
        return {
            "model": np.where(reasons[numbers] == "", "own", "overall"),
            "reason": reasons[numbers],
        }
