"""What the user has said of the columns, and checking that those exist and suit their roles."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from ldaspark.errors import InputError, listing
from ldaspark.features.dates import is_moment
from ldaspark.features.values import can_be_label
from ldaspark.tables.names import find_column, find_columns
from ldaspark.tables.types import is_number, is_packed, is_text, type_name

AUTO = "auto"


@dataclass(frozen=True, kw_only=True)
class Columns:
    """As params or flags give them, so their names may differ from the table's in case."""

    label: str
    features: Sequence[str] | None = None
    vectors: str | None = None  # in place of the features
    categories: Sequence[str] = ()
    excluded: Sequence[str] = ()
    weight: str | None = None
    fold: str | None = None
    group: str | None = None
    time: str | None = None  # in place of the group, as `groups_copies` is
    groups_copies: bool = False
    segments: Sequence[str] = ()
    dates: Sequence[str] = ()
    finds_dates: bool = False
    most_levels: int = 0  # of found categories, as far as they are too rare for every method
    finds_categories: bool = False  # among all the text
    is_automatic: bool = False  # the same, but only among the features if those are named
    fills_missing: bool = False
    relative: bool | None = None  # as on a block

    def found_in(self, schema: pa.Schema) -> "Columns":
        """With the table's own names."""
        names = schema.names
        found = replace(
            self,
            features=self.features and find_columns(names, self.features, "feature"),
            vectors=self.vectors and vector_column(schema, self.vectors),
            categories=level_columns(schema, self.categories),
            label=level_columns(schema, [self.label], "label")[0],
            excluded=find_columns(names, self.excluded, "excluded"),
            weight=self.weight and find_column(names, self.weight, "weight"),
            fold=self.fold and find_column(names, self.fold, "fold"),
            group=self.group and find_column(names, self.group, "group"),
            time=self.time and level_columns(schema, [self.time], "time")[0],
            segments=level_columns(schema, self.segments, "segment"),
            dates=_checked(schema, self.dates, "date", _may_be_date, "a date, a timestamp or text"),
        )
        found._check_one_role_each()
        return found

    def _check_one_role_each(self) -> None:
        """A group, a time or a segment may be a feature too."""
        names_by_role: dict[str, Sequence[str | None]] = {
            "feature": self.features or [],
            "categorical": self.categories,
            "date": self.dates,
            "label": [self.label],
            "weight": [self.weight],
            "fold": [self.fold],
            "group": [self.group] if self.group == self.label else [],
            "time": [self.time] if self.time == self.label else [],
            "segment": [self.label] if self.label in self.segments else [],
        }
        roles: dict[str, str] = {}
        for role, names in names_by_role.items():
            for name in filter(None, names):
                if roles.setdefault(name, role) != role:
                    raise InputError(
                        f"The column {name!r} has two roles: {roles[name]} and {role}."
                    )


def feature_columns(schema: pa.Schema, wanted: Sequence[str]) -> tuple[str, ...]:
    """Only its values can tell whether a column of text holds numbers."""

    def suits(dtype: pa.DataType) -> bool:
        return is_number(dtype) or is_text(dtype)

    return _checked(schema, wanted, "feature", suits, "numeric or boolean")


def number_column(schema: pa.Schema, wanted: str, role: str) -> str:
    return _checked(schema, [wanted], role, is_number, "numeric or boolean")[0]


def level_columns(
    schema: pa.Schema, wanted: Sequence[str], role: str = "categorical"
) -> tuple[str, ...]:
    return _checked(schema, wanted, role, can_be_label, "text, boolean, numeric or a date")


def vector_column(schema: pa.Schema, wanted: str) -> str:
    expected = "a vector or an array of numbers (or set featuresCols)"
    return _checked(schema, [wanted], "features", is_packed, expected)[0]


def _may_be_date(dtype: pa.DataType) -> bool:
    return is_moment(dtype) or is_text(dtype)


def _checked(
    schema: pa.Schema,
    wanted: Sequence[str],
    role: str,
    suits: Callable[[pa.DataType], bool],
    expected: str,
) -> tuple[str, ...]:
    """The table's own names for the wanted columns."""
    if not wanted:
        return ()
    names = find_columns(schema.names, wanted, role)
    twice = sorted(name for name, times in Counter(names).items() if times > 1)
    if twice:
        raise InputError(f"The {role} column {listing(twice)} is named twice.")
    for name in names:
        dtype = schema.field(name).type
        if not suits(dtype):
            is_category = role == "feature" and can_be_label(dtype)
            remedy = "As a category, it belongs in categoricalCols (--categorical)."
            raise InputError(
                f"The {role} column {name!r} is {type_name(dtype)}, but it must be {expected}.",
                remedy if is_category else "",
            )
    return tuple(names)
