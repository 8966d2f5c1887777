"""From a model and a table to a row of drift for each column, and one for the scores."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ldaspark.core.analysis.class_scores import ClassScores
from ldaspark.core.analysis.moves import Judge, angle_of, growth
from ldaspark.core.arrays import Array
from ldaspark.core.labels import label_text
from ldaspark.engine.table import Table
from ldaspark.engine.watching import ColumnSums, Sums, Watcher
from ldaspark.errors import listing, warn
from ldaspark.features.decoding.faults import UNSEEN, WORD
from ldaspark.features.layout import Layout
from ldaspark.results.drift import (
    NOTABLE,
    SCORES,
    Change,
    ColumnDrift,
    ModelDrift,
    number_change,
    share_change,
)
from ldaspark.store.states import ModelState
from ldaspark.store.training_rows import MISSING_CELL, OWN, UNSEEN_CELL, Levels, TrainingRows


def drift_of(state: ModelState, table: Table, layout: Layout, weight: str | None) -> ModelDrift:
    """Make one pass. `layout` is the model's on this table."""
    training = TrainingRows(state, layout)
    scores = ClassScores.all_of(state.fit.rule, training.moments, state.layout.names)
    levels = {name: pa.array(each.names, pa.string()) for name, each in training.levels.items()}
    watcher = Watcher(layout, weight, training.numbers_layout, training.spread, levels, scores)
    sums = watcher.sums_of(table)

    cells = sum(len(each.shares) for each in training.levels.values())
    judge = Judge(3 * len(training.numbers) + cells + len(training.moments.classes))
    unit = sums.squared_weight / sums.every.weight if training.moments.relative else 1.0
    comparison = _Comparison(training, sums, judge, unit)
    columns = list(comparison.numbers())
    columns += [comparison.category(name, each) for name, each in training.levels.items()]
    columns.append(max(map(comparison.scores, scores, sums.scores), key=lambda each: each.drift))
    drift = ModelDrift(sums.rows, columns)
    comparison.warn_of_hidden_moves(drift.above())
    return drift


@dataclass(frozen=True, eq=False)
class _Comparison:
    training: TrainingRows
    sums: Sums
    judge: Judge
    unit: float  # the weight of one observation

    def warn_of_hidden_moves(self, moved: Sequence[str]) -> None:
        """A column that has `moved` may huddle for another reason, such as a new unit."""
        huddled = self.sums.every.usual.huddled(self.training.spread)
        names = [self.training.numbers[at].name for at in huddled]
        names = [name for name in names if name not in moved]
        if names:
            warn(
                f"Far values in the training rows make nearly all the spread of {listing(names)}"
                ", so a move of the usual values there may not show. If they are sentinels such "
                "as 999999, make them missing and fit again."
            )

    def numbers(self) -> Iterator[ColumnDrift]:
        before = self.training.spread
        sums = self._comparable.numbers
        after = before.spread_of(sums.plain, self.unit)
        winsorised = before.spread_of(sums.winsorised, self.unit)
        far = sums.far / self._comparable.weight
        strayed = sums.strayed / self._comparable.weight
        # Without the training range, far values may have been usual.
        strays = self._share_move(np.zeros(len(far)), strayed) * np.isfinite(before.ranges[0])
        shifts = self.judge.shift(before, winsorised)
        stretches = self.judge.stretch(before, winsorised)
        # Few rows cannot prove a smaller spread, but beside a moved mean it tells of a new unit.
        is_other_scale = (after.variance > 4 * before.variance) | (
            before.variance > 4 * after.variance
        )
        stretches = np.maximum(stretches, np.minimum(shifts, NOTABLE) * is_other_scale)
        was_missing = self.training.missing_shares
        missing = self._share_without(self.sums.every.numbers.plain)
        holes = self._share_move(was_missing, missing)
        words = self.sums.every.unfamiliar.examples_of(WORD)
        scale = " of its normal scores" if self.training.layout.scaling else ""
        for at, number in enumerate(self.training.numbers):
            examples = words.get(number.name, ())
            deviations = np.sqrt([after.variance[at], before.variance[at]])
            changes = [
                share_change(holes[at], "missing", missing[at], was_missing[at], examples),
                number_change(
                    stretches[at], f"rescaled: the standard deviation{scale}", *deviations
                ),
                number_change(
                    shifts[at], f"shifted: the mean{scale}", after.mean[at], before.mean[at]
                ),
                share_change(strays[at], "far outside the training range", far[at], 0.0),
            ]
            yield ColumnDrift(number.name, changes, missing[at], training_missing=was_missing[at])

    def category(self, name: str, levels: Levels) -> ColumnDrift:
        before = levels.shares
        shares = self.sums.every.levels[name] / self.sums.every.weight
        comparable = self._comparable.levels[name][OWN]
        shares[OWN] = comparable / (comparable.sum() or 1) * shares[OWN].sum()
        after = shares * levels.is_told
        after[0] += shares[~levels.is_told].sum()
        if name in self.training.layout.dates:  # a day's rows have one weekday
            after[OWN] = before[OWN] / (before[OWN].sum() or 1) * after[OWN].sum()
        sizes = self._share_move(before, after)
        examples = self.sums.every.unfamiliar.examples_of(UNSEEN).get(name, ())
        changes = [
            share_change(sizes[MISSING_CELL], "missing", after[MISSING_CELL], before[MISSING_CELL]),
            share_change(
                sizes[UNSEEN_CELL],
                "unseen levels",
                after[UNSEEN_CELL],
                before[UNSEEN_CELL],
                examples,
            ),
        ]
        # Levels that merely make room for missing or unseen ones have not moved themselves.
        if after[OWN].sum() and before[OWN].sum():
            expected = before[OWN] * after[OWN].sum() / before[OWN].sum()
            own = self._share_move(expected.clip(0, 1), after[OWN])
            at = int(own.argmax())
            changes.append(
                share_change(own[at], f"shifted: {levels.names[at]!r}", after[at], before[at])
            )
        return ColumnDrift(
            column=name,
            changes=changes,
            missing=shares[MISSING_CELL],
            unseen=shares[UNSEEN_CELL],
            training_missing=before[MISSING_CELL],
            training_unseen=before[UNSEEN_CELL],
            joint=float(angle_of(self.judge.share_gaps(before, after, self._rows))),
        )

    def scores(self, scores: ClassScores, sums: Array) -> ColumnDrift:
        """What is missing here are the rows that get no score."""
        after = scores.training.spread_of(sums, self.unit)
        names = [label_text(label) for label in self.training.moments.classes]
        shifts = self.judge.shift(scores.training, after)
        gaps = self.judge.mean_gap(scores.training, after)
        moved = int(np.lexsort((shifts, gaps > 0))[-1])
        direction = "towards" if gaps[moved] > 0 else "away from"

        implied = scores.implied_shares(after, self.judge)
        growths = growth(scores.shares, implied)
        grown = int(growths.argmax())
        estimate = scores.shares + after.mean.clip(0, 1) * (1 - scores.shares)
        as_if = f"scores like those of the class {names[grown]!r}"
        changes = [
            Change(shifts.max(), f"shifted {direction} the class {names[moved]!r}"),
            share_change(growths[grown], as_if, estimate[grown], scores.shares[grown]),
        ]
        unscored = self._share_without(sums)[:1]
        skipped = 1 - self.training.used_share
        unseen = sum(each.shares[UNSEEN_CELL] for each in self.training.levels.values())
        usual = min(skipped + unseen, 1)
        holes = self._share_move(np.array([usual]), np.maximum(unscored, usual))
        changes.append(share_change(holes[0], "missing", unscored[0], skipped))
        return ColumnDrift(SCORES, changes, unscored[0], training_missing=skipped)

    @property
    def _comparable(self) -> ColumnSums:
        """The rows that the fit would have used, unless some broken column leaves too few."""
        usual = self.training.used_share
        has_enough = self.sums.scorable.weight > usual * self.sums.every.weight / 2
        return self.sums.scorable if has_enough else self.sums.every

    @property
    def _rows(self) -> tuple[float, float]:
        return self.training.observations, self._comparable.weight / self.unit

    def _share_without(self, sums: Array) -> Array:
        return (1 - sums[0] / self.sums.every.weight).round(12).clip(0, 1)

    def _share_move(self, before: Array, after: Array) -> Array:
        """Of each share against all the rest."""
        pairs = [np.column_stack([each, 1 - each]).clip(0, 1) for each in (before, after)]
        return angle_of(self.judge.share_gaps(pairs[0], pairs[1], self._rows))
