"""From a table's profile to the layout of its features."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.limits import MAX_LEVELS
from ldaspark.core.overview import Overview
from ldaspark.errors import InputError
from ldaspark.features.choice import EMPTY, IDS, ONE_VALUE, ColumnChoice
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Fills, Layout
from ldaspark.features.level_counts import LevelCounts
from ldaspark.features.levels import pooled, why_no_category
from ldaspark.features.profile import NumberProfile, Profile

_MOST_UNPOOLED = 1000  # levels, which is as many as pooling can leave


@dataclass(frozen=True)
class Settled:
    layout: Layout
    left_out: Mapping[str, str]  # each with its reason
    found: tuple[str, ...] = ()  # the categories that nobody named
    overview: Overview | None = None


@dataclass(frozen=True)
class Settling:
    """How columns are settled."""

    fills_missing: bool = False
    # Other rows will join these, so what is rare, constant or empty here may not be so in all.
    is_slice: bool = False
    relative: bool | None = None  # as on a block

    def settle(self, numbers: Layout, choice: ColumnChoice, profile: Profile) -> Settled:
        """`numbers` is the layout of the choice's numbers."""
        left_out = self._left_out_numbers(numbers, profile.numbers) if choice.doubts_numbers else {}
        relative = profile.has_fractions if self.relative is None else self.relative
        (weight,) = profile.numbers.weight.totals
        observations = profile.numbers.rows if relative else weight

        categories = {}
        for name, counts in zip([*choice.named, *choice.possible], profile.levels, strict=True):
            shares = _shares_of(counts, lists_all=name in choice.named)
            if name in choice.named and not counts.is_whole:
                raise too_many_levels(name)
            if name in choice.possible:
                reason = why_no_category(shares, observations)
                if reason and not self._keeps(reason):
                    left_out[name] = reason
                    continue
                if not self.is_slice or len(shares) > _MOST_UNPOOLED:
                    shares = pooled(shares, observations)
            if not self.fills_missing:
                shares.pop(MISSING_LEVEL, None)
            categories[name] = shares

        layout = replace(
            numbers,
            length=profile.length if numbers.packed else None,
            levels={name: tuple(shares) for name, shares in categories.items()},
        )
        if self.fills_missing:
            fills = Fills(
                centres=profile.numbers.means,
                flagged=tuple(np.flatnonzero(profile.numbers.missing.totals).tolist()),
                shares=tuple(np.array(list(each.values())) for each in categories.values()),
            )
            layout = replace(layout, fills=fills)
        stored = profile.numbers.stored + profile.numbers.rows * len(categories)
        return Settled(
            layout=layout.reading(set(layout.inputs) - left_out.keys()),
            left_out={**choice.left_out, **left_out},
            found=tuple(name for name in choice.possible if name in categories),
            overview=Overview(profile.class_weights, profile.numbers.rows, stored),
        )

    def _left_out_numbers(self, numbers: Layout, profile: NumberProfile) -> dict[str, str]:
        assert profile.ids is not None
        left_out = {}
        for index, (name, present) in enumerate(zip(numbers.columns, profile.present, strict=True)):
            if not present and not self._keeps(EMPTY):
                left_out[name] = EMPTY
            elif profile.ids.is_id(index, name):
                left_out[name] = IDS
        return left_out

    def _keeps(self, reason: str) -> bool:
        return self.is_slice and (reason == ONE_VALUE or (reason == EMPTY and self.fills_missing))


def too_many_levels(name: str) -> InputError:
    return InputError(
        f"The category {name!r} has more than {MAX_LEVELS:,} levels. With categoricalCols='auto' "
        "(--categorical auto), rare levels are pooled and ids are left out."
    )


def _shares_of(counts: LevelCounts, lists_all: bool) -> dict[str, float]:
    """Values that were not listed are rare."""
    total = counts.present + counts.missing
    listed = counts.by_level()
    if not counts.is_whole:  # the estimates of the rarest are mostly noise
        listed = {level: count for level, count in listed.items() if count >= total / 1000}
    shares = {level: count / total for level, count in listed.items()}
    unlisted = round(counts.present / total - sum(shares.values()), 12)
    if not lists_all and (unlisted > 0 or not counts.is_whole):
        shares[RARE_LEVEL] = max(unlisted, 0.0)
    if counts.missing:
        shares[MISSING_LEVEL] = counts.missing / total
    return shares
