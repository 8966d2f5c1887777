"""Moments with the layout of their features, brought to other levels and fills."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, add_by_key, positions
from ldaspark.core.moments.moments import Moments
from ldaspark.core.moments.recoding import refilled, with_indicators, with_number
from ldaspark.core.variables import Variable
from ldaspark.features.binding.giveaways import is_named_as_id
from ldaspark.features.binding.levels import least_rows_of, pooled
from ldaspark.features.layout import MISSING_LEVEL, NO_SHARE, RARE_LEVEL, Fills, Layout


@dataclass(frozen=True, eq=False)
class Encoded:
    """No features are chosen, and each fill is its column's mean."""

    moments: Moments
    layout: Layout

    @cached_property
    def numbers(self) -> list[str]:
        return self.layout.names[: self.layout.numbers]

    def level_shares(self, category: str) -> dict[str, float]:
        shares = self._center[list(self._categories[category].indicators)].tolist()
        return dict(zip(self.layout.levels[category], [1 - sum(shares), *shares], strict=True))

    @property
    def empty_columns(self) -> set[str]:
        """Those whose cells were all missing, and filled."""
        layout = self.layout
        empty = {name for name, levels in layout.levels.items() if levels == (MISSING_LEVEL,)}
        if not layout.packed:
            lack_values = np.flatnonzero(self._present_weights <= NO_SHARE * self.moments.total)
            empty.update(layout.columns[number] for number in lack_values)
        return empty

    @property
    def constant_dates(self) -> set[str]:
        """The parts of dates that have one value at most."""
        shares = {name: self.level_shares(name) for name in self.layout.dates}
        for own in shares.values():
            own.pop(MISSING_LEVEL, None)
        return {
            name
            for name, own in shares.items()
            if sum(each > NO_SHARE for each in own.values()) < 2
        }

    def stand_in_shares(self, level: str) -> dict[str, float]:
        """For each column, the share of the rows that have the rare level, or a missing cell."""
        shares = {name: own[level] for name, own in self._all_shares.items() if level in own}
        if level == MISSING_LEVEL:
            sources = self.layout.source_columns()
            shares.update({sources[flag]: float(self._center[flag]) for flag in self._flags})
        return shares

    def with_fills(self) -> "Encoded":
        """So that a model scores rows with missing cells, even if these rows have none."""
        return self if self.layout.fills else self._with_levels(self._all_shares, fills=True)

    def with_rare_levels_pooled(self, categories: Collection[str], most_levels: int) -> "Encoded":
        if not categories:
            return self
        moments = self.moments
        observations = moments.table_rows.sum() if moments.relative else moments.total
        shares = self._all_shares
        unnamed = [name for name in categories if most_levels and not is_named_as_id(name)]
        least_rows = least_rows_of((shares[name] for name in unnamed), observations, most_levels)
        for name in categories:
            shares[name] = pooled(
                shares[name], observations, least_rows if name in unnamed else None
            )
        return self._with_levels(shares, fills=bool(self.layout.fills))

    def with_shares_of_dates(self) -> "Encoded":
        """Those of all these rows, in place of the first batch's."""
        dates = self.layout.dates
        dates = {name: replace(dates[name], shares=self.level_shares(name)) for name in dates}
        return replace(self, layout=replace(self.layout, dates=dates))

    def without(self, columns: Collection[str]) -> "Encoded":
        sources = self.layout.source_columns()
        kept = np.flatnonzero([source not in columns for source in sources])
        layout = self.layout.reading(set(self.layout.sources) - set(columns))
        return Encoded(self.moments.select(kept), layout)

    def with_empty_category(self, name: str) -> "Encoded":
        """It has fills."""
        layout = self.layout
        assert layout.fills is not None
        fills = replace(layout.fills, shares=(*layout.fills.shares, np.ones(1)))
        levels = {**layout.levels, name: (MISSING_LEVEL,)}
        return replace(self, layout=replace(layout, levels=levels, fills=fills))

    def with_category_as_number(self, name: str, values: Array) -> "Encoded":
        """After the other numbers. A level whose value is NaN is missing, which needs fills."""
        layout = self.layout
        shares = np.array(list(self.level_shares(name).values()))
        is_missing = np.isnan(values)
        present = shares[~is_missing].sum()
        centre = np.nansum(shares * values) / present if present > NO_SHARE else 0.0
        indicators = np.array(self._categories[name].indicators, np.intp)
        moments = with_number(self.moments, indicators, np.where(is_missing, centre, values))
        moments = with_number(moments, indicators, is_missing.astype(float))

        count = len(layout.columns)
        others = np.setdiff1d(np.arange(count, layout.width), indicators)
        order = [*range(count), layout.width, *others]
        layout = layout.reading(set(layout.sources) - {name})
        fills = layout.fills
        if fills:
            fills = replace(fills, centres=np.append(fills.centres, centre))
        if fills and is_missing.any():
            order.append(self.layout.width + 1)
            fills = replace(fills, flagged=(*fills.flagged, count))
        layout = replace(layout, columns=(*layout.columns, name), fills=fills)
        return Encoded(moments.select(np.array(order)), layout)

    def in_order_of(self, other: Layout) -> "Encoded":
        """With its columns as the other has them."""
        layout = self.layout
        places = {name: place for place, name in enumerate(other.sources)}
        categories = sorted(layout.levels, key=lambda name: places.get(name, len(places)))
        columns = tuple(sorted(layout.columns, key=lambda name: places.get(name, len(places))))
        levels = {name: layout.levels[name] for name in categories}
        target = replace(layout, columns=columns, levels=levels)
        if layout.fills:
            order = positions(target.names[: target.numbers], self.numbers)
            shares = dict(zip(layout.levels, layout.fills.shares, strict=True))
            fills = Fills(
                centres=layout.fills.centres[order],
                flagged=tuple(np.flatnonzero(np.isin(order, layout.flagged)).tolist()),
                shares=tuple(shares[name] for name in categories),
            )
            target = replace(target, fills=fills)
        return Encoded(self.moments_for(target), target)

    def layout_with(self, other: "Encoded") -> Layout:
        """The layout that one table of the rows of both would have. They have the same columns."""
        my_share = self.moments.total / (self.moments.total + other.moments.total)
        shares = {
            name: _joint_shares(self.level_shares(name), other.level_shares(name), my_share)
            for name in self.layout.levels
        }
        layout = replace(self.layout, levels={name: tuple(each) for name, each in shares.items()})
        if not (self.layout.fills or other.layout.fills):
            return layout

        theirs = positions(self.numbers, other.numbers)
        their_weights = other._present_weights[theirs]
        weights = self._present_weights + their_weights
        their_shares = np.divide(their_weights, weights, out=0 * weights, where=weights > 0)
        mine = self._center[: len(theirs)]
        flagged = np.isin(theirs, other.layout.flagged)
        flagged[list(self.layout.flagged)] = True
        fills = Fills(
            centres=mine + their_shares * (other._center[theirs] - mine),
            flagged=tuple(np.flatnonzero(flagged).tolist()),
            shares=_as_arrays(shares),
        )
        return replace(layout, fills=fills)

    def moments_for(self, target: Layout) -> Moments:
        """The target has the same columns, every flag, and each level or else a rare one."""
        target_numbers = target.names[: target.numbers]
        moments = self.moments
        if self.layout.fills and target.fills:
            flagged = np.array(self.layout.flagged, np.intp)
            new = target.fills.centres[positions(self.numbers, target_numbers)]
            old = self.layout.fills.centres
            moments = refilled(moments, flagged, self._flags, old[flagged], new[flagged])

        numbers = positions(target_numbers, self.numbers)
        matrix = sparse.lil_array((moments.width, target.width - len(numbers)))
        offsets = np.zeros(matrix.shape[1])
        column = 0
        for name, levels in target.levels.items():
            codes = positions(self.layout.levels[name], levels)
            codes[codes < 0] = positions([RARE_LEVEL], levels)
            indicators = np.array(self._categories[name].indicators, np.intp)
            for code in range(1, len(levels)):
                if codes[0] == code:  # the first level's indicator is 1 less the others
                    offsets[column] = 1
                    matrix[indicators[codes[1:] != code], column] = -1
                else:
                    matrix[indicators[codes[1:] == code], column] = 1
                column += 1
        for own in positions(numbers[list(target.flagged)].tolist(), self.layout.flagged):
            if own >= 0:
                matrix[self._flags[own], column] = 1
            column += 1
        return with_indicators(moments, numbers, matrix.tocsr(), offsets)

    def _with_levels(self, shares: Mapping[str, Mapping[str, float]], fills: bool) -> "Encoded":
        layout = replace(self.layout, levels={name: tuple(each) for name, each in shares.items()})
        if fills:
            centres = self._center[: layout.numbers]
            layout = replace(layout, fills=Fills(centres, layout.flagged, _as_arrays(shares)))
        return Encoded(self.moments_for(layout), layout)

    @property
    def _all_shares(self) -> dict[str, dict[str, float]]:
        return {name: self.level_shares(name) for name in self.layout.levels}

    @cached_property
    def _center(self) -> Array:
        return self.moments.center

    @cached_property
    def _categories(self) -> dict[str, Variable]:
        return {each.name: each for each in self.layout.variables if each.number is None}

    @property
    def _flags(self) -> Array:
        return np.arange(self.layout.width - len(self.layout.flagged), self.layout.width)

    @property
    def _present_weights(self) -> Array:
        """Of each number's values."""
        shares = np.ones(len(self.numbers))
        shares[list(self.layout.flagged)] -= self._center[self._flags]
        return self.moments.total * shares


def _joint_shares(
    first: Mapping[str, float], second: Mapping[str, float], first_share: float
) -> dict[str, float]:
    """A level that may be among one side's rare ones is rare in both."""
    shares = add_by_key(
        {level: share * first_share for level, share in first.items()},
        {level: share * (1 - first_share) for level, share in second.items()},
    )
    special = (RARE_LEVEL, MISSING_LEVEL)
    for side in (first, second):
        if RARE_LEVEL in side:
            for level in shares.keys() - {*side, *special}:
                shares[RARE_LEVEL] += shares.pop(level)
    in_order = [*sorted(shares.keys() - set(special)), *special]
    return {level: shares[level] for level in in_order if level in shares}


def _as_arrays(shares: Mapping[str, Mapping[str, float]]) -> tuple[Array, ...]:
    return tuple(np.array(list(each.values())) for each in shares.values())
