"""What a model's moments, layout and origin tell of each column of its training rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldaspark.core.analysis.spreads import TrainingSpread
from ldaspark.core.arrays import Array, positions
from ldaspark.core.moments.moments import Moments
from ldaspark.core.variables import Variable
from ldaspark.features.decoding.unfamiliar import FILLED_CELLS
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Fills, Layout
from ldaspark.origin import Weights
from ldaspark.store.states import ModelState

# The places in a category's shares: its own levels, the unseen or rare ones, and missing cells.
OWN = slice(-2)
UNSEEN_CELL = -2
MISSING_CELL = -1


@dataclass(frozen=True, eq=False)
class Levels:
    names: list[str]
    shares: Array
    is_told: Array  # whether each share is known by itself; the first has those of the others


@dataclass(frozen=True, eq=False)
class TrainingRows:
    state: ModelState
    layout: Layout  # the model's on another table, whose names and order hold here

    @cached_property
    def moments(self) -> Moments:
        segments = self.state.segments
        if segments is not None and segments.overall.chosen is not None:  # a segment may use more
            return segments.moments.joined()[0]
        return self.state.fit.with_outliers or self.state.fit.moments

    @cached_property
    def numbers(self) -> list[Variable]:
        """Of a vector, only the elements that the model uses."""
        numbers = [each for each in self._variables if each.number is not None]
        if not self.layout.packed:
            return numbers
        return [each for each in numbers if self._places[each.number] >= 0]

    @property
    def numbers_layout(self) -> Layout:
        """It gives the `numbers` on the model's scale, with NaN for a missing one."""
        layout = self.layout
        chosen = tuple(self._features.tolist())
        return replace(
            layout,
            levels={},
            segments=None,
            fills=Fills(np.full(layout.numbers or 0, np.nan)),
            chosen=None if len(chosen) == layout.numbers else chosen,
            scaling=layout.scaling and layout.scaling.select(self._places[self._features].tolist()),
        )

    @cached_property
    def spread(self) -> TrainingSpread:
        """Of the `numbers`, without their filled cells. NaN for one that the model lacks."""
        means = self._of_features(self.moments.center)[self._features]
        variances = self._of_features(self.moments.total_deviation)[self._features] ** 2
        fills = means
        if self.layout.fills:
            fills = self.layout.fills.centres[self._features]
        if self.layout.fills and self.numbers_layout.scaling:
            fills = self.numbers_layout.scaling(fills[None])[0]
        present = 1 - self._filled_shares
        with np.errstate(all="ignore"):
            gaps = (means - fills) / present
            variances = (variances + (means - fills) ** 2) / present - gaps**2
        ranges = np.full((2, len(means)), np.nan)
        if self.moments.ranges is not None:
            ranges = np.array(
                [self._of_features(end)[self._features] for end in self.moments.ranges]
            )
        rows = self.observations * present
        return TrainingSpread.of(rows, fills + gaps, np.maximum(variances, 0), ranges)

    @property
    def missing_shares(self) -> Array:
        """Of the `numbers`."""
        if self.layout.packed:
            lost = self._missing_share(self.layout.columns[0], 0.0, counts_filled=False)
            return lost + (1 - lost) * self._filled_shares
        pairs = zip(self.numbers, self._filled_shares, strict=True)
        return np.array([self._missing_share(each.name, share) for each, share in pairs])

    @property
    def used_share(self) -> float:
        """Of the table's rows, those that were not skipped."""
        return self._weights["rows"] / (self._weights["rows"] + self._weights["skipped_rows"])

    @property
    def observations(self) -> float:
        return float(self.moments.effective_rows.sum())

    @cached_property
    def levels(self) -> dict[str, Levels]:
        """Of the segments' columns and the categories."""
        categories = [each for each in self._variables if each.number is None]
        own = {each.name: self._category_shares(each) for each in categories}
        by_column = self._segment_shares() | own
        return {name: self._levels_of(name, shares) for name, shares in by_column.items()}

    def _levels_of(self, name: str, shares: dict[str, float]) -> Levels:
        names = [level for level in shares if level not in (RARE_LEVEL, MISSING_LEVEL)]
        cells = np.array([shares.get(level, 0.0) for level in (*names, RARE_LEVEL, MISSING_LEVEL)])
        is_told = ~np.isnan(cells)
        cells = np.nan_to_num(cells).clip(0, 1)
        # As many rows as were alone in their level can be expected in new ones (Good, 1953).
        cells[UNSEEN_CELL] += cells[OWN][cells[OWN] * self.observations < 1.5].sum()
        missing = self._missing_share(name, cells[MISSING_CELL])
        present = cells[:MISSING_CELL] / (cells[:MISSING_CELL].sum() or 1)
        return Levels(names, np.append(present * (1 - missing), missing), is_told)

    def _category_shares(self, category: Variable) -> dict[str, float]:
        """NaN for a level whose indicator the model has dropped, unless its fills know."""
        layout = self.layout
        levels = layout.levels[category.name]
        if layout.fills:
            shares = layout.fills.shares[list(layout.levels).index(category.name)]
        else:
            others = self._of_features(self.moments.center)[list(category.indicators)]
            shares = np.append(1 - np.nansum(others), others)
        return dict(zip(levels, shares.tolist(), strict=True))

    def _segment_shares(self) -> dict[str, dict[str, float]]:
        segments = self.layout.segments
        if segments is None or self.state.segments is None:
            return {}
        counts = self.state.segments.moments.counts.sum(axis=1)
        by_column: dict[str, dict[str, float]] = {name: {} for name in segments.columns}
        for key, share in zip(segments.keys, counts / counts.sum(), strict=True):
            for shares, value in zip(by_column.values(), key, strict=True):
                level = MISSING_LEVEL if value is None else value
                shares[level] = shares.get(level, 0.0) + share
        return by_column

    def _missing_share(self, name: str, of_used: float, counts_filled: bool = True) -> float:
        """With the rows that the fit skipped, since rows to be scored have those too."""
        origin = self.state.origin
        if not origin["skipped_rows"]:
            return of_used
        fitted = self._fitted_names.get(name, name)
        weights = self._weights
        missing = of_used * weights["rows"] + weights["invalid"].get(fitted, 0)
        filled = origin.get("unfamiliar", {}).get(FILLED_CELLS, {}) if counts_filled else {}
        if fitted in filled:  # a count of all rows, without their weights
            in_skipped = filled[fitted] - of_used * self.moments.table_rows.sum()
            missing += np.clip(in_skipped / origin["skipped_rows"], 0, 1) * weights["skipped_rows"]
        return float(min(missing / (weights["rows"] + weights["skipped_rows"]), 1))

    @property
    def _weights(self) -> Weights:
        """If the fit had none, each row counts once."""
        origin = self.state.origin
        counts: Weights = {
            "rows": float(self.moments.table_rows.sum()),
            "skipped_rows": origin["skipped_rows"],
            "invalid": dict(origin["invalid"]),
        }
        return origin.get("weights", counts)

    @cached_property
    def _filled_shares(self) -> Array:
        """From the flags or, where the model has dropped one, from the origin."""
        origin = self.state.origin
        recorded = origin.get("unfamiliar", {}).get(FILLED_CELLS, {})
        flags = self._of_features(self.moments.center)
        shares = np.array([0.0 if each.flag is None else flags[each.flag] for each in self.numbers])
        for index in np.flatnonzero(np.isnan(shares)):
            cells = recorded.get(self._fitted_names.get(self.numbers[index].name, ""), 0)
            shares[index] = cells / (origin["rows"] + origin["skipped_rows"])
        return shares.clip(0, 1)

    @cached_property
    def _fitted_names(self) -> dict[str, str]:
        """The origin's name for each column, which this table may spell in another case."""
        fitted = {name.casefold(): name for name in self.state.layout.inputs}
        return {name: fitted.get(name.casefold(), name) for name in self.layout.inputs}

    @cached_property
    def _variables(self) -> list[Variable]:
        return replace(self.layout, chosen=None).variables

    @cached_property
    def _features(self) -> Array:
        return np.array([each.number for each in self.numbers], np.intp)

    @cached_property
    def _places(self) -> Array:
        """For each of the table's features, its position in the moments, or -1."""
        features = range(self.layout.width)
        used = np.array(self.layout.chosen or features)
        support = self.state.fit.support
        return positions(features, (used if support is None else used[support]).tolist())

    def _of_features(self, values: Array) -> Array:
        return np.append(values, np.nan)[self._places]
