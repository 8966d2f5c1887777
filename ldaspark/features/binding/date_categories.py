"""From a profile to the categories that a table's dates give."""

from dataclasses import dataclass, field, replace

import numpy as np

from ldaspark.errors import InputError
from ldaspark.features.binding.choice import ColumnChoice
from ldaspark.features.binding.date_counts import DateCounts
from ldaspark.features.binding.left_out import ONE_VALUE, UNORDERED_DATES
from ldaspark.features.binding.profile import Profile
from ldaspark.features.dates import PART_LEVELS, DatePart
from ldaspark.features.layout import MISSING_LEVEL, NO_SHARE


@dataclass(frozen=True)
class DateCategories:
    columns: set[str] = field(default_factory=set)  # that hold dates
    parts: dict[str, DatePart] = field(default_factory=dict)  # by their categories' names
    left_out: dict[str, str] = field(default_factory=dict)  # each with its reason


def date_categories(choice: ColumnChoice, profile: Profile, is_slice: bool) -> DateCategories:
    """A part with one value gives none, unless other rows are to join these."""
    found = DateCategories()
    for column, counts in profile.dates.items():
        orders = counts.orders
        if column in choice.dates:
            _check_one_order(column, orders)
        if not orders:
            continue
        found.columns.add(column)
        if len(orders) > 1:
            found.left_out[column] = UNORDERED_DATES
            continue
        dates = [DatePart(column, part, orders[0]) for part in PART_LEVELS]
        varying = [each for each in dates if is_slice or _varies(each, counts)]
        if not varying:
            found.left_out[column] = ONE_VALUE
        for date in varying:
            found.parts[date.name] = replace(date, shares=_shares_of(date, counts))
    return found


def _check_one_order(column: str, orders: list[str]) -> None:
    if len(orders) != 1:
        doubt = f"holds {UNORDERED_DATES}" if orders else "does not hold dates that can be read"
        raise InputError(f"The date column {column!r} {doubt}.", "Spell them as in 2026-01-31.")


def _varies(date: DatePart, counts: DateCounts) -> bool:
    return bool(np.count_nonzero(counts.levels[date.order, date.part]) > 1)


def _shares_of(date: DatePart, counts: DateCounts) -> dict[str, float]:
    """Every level is there, so that a month which the rows lack is no stranger later."""
    own = counts.levels[date.order, date.part] / counts.total
    shares = dict(zip(PART_LEVELS[date.part], own.tolist(), strict=True))
    missing = 1 - float(own.sum())
    return shares | ({MISSING_LEVEL: missing} if missing > NO_SHARE else {})
