"""Columns that could give the label away: ids, row numbers, and copies of the label."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array, add_by_key
from ldaspark.core.data import Label
from ldaspark.core.sampling.keys import mix

LEAST_IDS = 20  # fewer distinct whole numbers could be a real feature
_LEAST_CODE = 10**7  # numbers that are all this long or longer, and equally long, are codes
_MOST_REPEATS = 0.06  # of the values; measurements that lie as close repeat in over a fifth
_KEPT_KEYS = 256
_LEAST_SEEN = 0.7  # of the rows, by an estimate whose standard error is 6%
_NO_KEY = np.iinfo(np.uint64).max
_ID_NAME = re.compile(
    r"(?i:^(id|index|idx|no|nr|row|obs|case)\W*$|[\W_](id|no|nr|key)$|^id[\W_]|.num(ber)?$)"
    r"|[a-z]I[dD]$"
)
_MOST_CLASSES = 10_000  # more are likely an id, with which every column goes one to one
_LEAST_REPEATS = 8  # rows beyond one a class; with fewer, a column could agree by chance
_FIRST_ROWS = 100  # which rule out nearly every column


def is_named_as_id(name: str) -> bool:
    return _ID_NAME.search(name) is not None


@dataclass(frozen=True, eq=False)
class IdSigns:
    """For each of some columns. ``a + b`` gives the signs of the rows of both."""

    rows: Array  # that have a value
    are_whole: Array
    lows: Array
    highs: Array
    keys: Array  # the least hashes of each column's values, which repeat where those do

    @classmethod
    def of(cls, values: Array) -> "IdSigns":
        """There must be a row. Missing cells are NaN."""
        is_missing = np.isnan(values)
        are_whole = ((values == np.floor(values)) | is_missing).all(axis=0)
        whole_keys = mix(values[:, are_whole].view(np.uint64))
        whole_keys[is_missing[:, are_whole]] = _NO_KEY
        whole_keys = _least(whole_keys)
        keys = np.zeros((len(whole_keys), len(are_whole)), np.uint64)
        keys[:, are_whole] = whole_keys
        rows = len(values) - is_missing.sum(axis=0)
        return cls(rows, are_whole, np.fmin.reduce(values), np.fmax.reduce(values), keys)

    def __add__(self, other: "IdSigns") -> "IdSigns":
        return IdSigns(
            rows=self.rows + other.rows,
            are_whole=self.are_whole & other.are_whole,
            lows=np.fmin(self.lows, other.lows),
            highs=np.fmax(self.highs, other.highs),
            keys=_least(np.vstack([self.keys, other.keys])),
        )

    def hardly_repeat(self, column: int) -> bool:
        """Whether it has many whole numbers, which seem nearly all to differ."""
        if self.rows[column] < LEAST_IDS or not self.are_whole[column]:
            return False
        keys = self.keys[self.keys[:, column] != _NO_KEY, column]
        # One value of many rows is seldom among the least keys, but those then lie further apart.
        rows_behind_keys = len(keys) * _NO_KEY / max(float(keys.max()), 1)
        has_common_value = rows_behind_keys < _LEAST_SEEN * self.rows[column]
        repeats = len(keys) - len(np.unique(keys))
        return not has_common_value and repeats < _MOST_REPEATS * len(keys)

    def is_id(self, column: int, name: str) -> bool:
        """Such numbers that lie close together, look like codes, or have the name of an id."""
        if not self.hardly_repeat(column):
            return False
        low = self.lows[column]
        high = self.highs[column]
        are_close = high - low < 2 * self.rows[column]
        are_codes = low >= _LEAST_CODE and len(f"{low:.0f}") == len(f"{high:.0f}")
        return bool(are_close or are_codes or is_named_as_id(name))


def _least(keys: Array) -> Array:
    if len(keys) <= _KEPT_KEYS:
        return keys
    return np.partition(keys, _KEPT_KEYS, axis=0)[:_KEPT_KEYS]


_Pairs = Mapping[tuple[Label, float | None], int]  # rows by class and value; None is a gap


@dataclass(frozen=True)
class LabelCopies:
    """The columns with at most one value a class so far. ``a + b`` is of the rows of both."""

    pairs: Mapping[str, _Pairs]

    @classmethod
    def of(
        cls, names: Sequence[str], cells: Array, classes: Sequence[Label], codes: Array
    ) -> "LabelCopies":
        """`cells` has a column for each name: equal values are equal numbers, and gaps NaN."""
        if len(np.unique(codes)) > _MOST_CLASSES:
            return cls({})
        columns = _one_value_a_class(cells[:_FIRST_ROWS], codes[:_FIRST_ROWS])
        columns = columns[_one_value_a_class(cells[:, columns], codes)]
        return cls({names[each]: _pairs_of(cells[:, each], classes, codes) for each in columns})

    def __add__(self, other: "LabelCopies") -> "LabelCopies":
        pairs = {}
        for name in self.pairs.keys() & other.pairs.keys():
            both = add_by_key(self.pairs[name], other.pairs[name])
            labels = [label for label, value in both if value is not None]
            if len(set(labels)) == len(labels) <= _MOST_CLASSES:
                pairs[name] = both
        return LabelCopies(pairs)

    @property
    def names(self) -> set[str]:
        """Of those that give each class away."""
        return {name for name, pairs in self.pairs.items() if _is_copy(pairs)}


def _one_value_a_class(cells: Array, codes: Array) -> Array:
    """The positions of such columns."""
    order = np.argsort(codes)
    _, starts = np.unique(codes[order], return_index=True)
    lows = np.fmin.reduceat(cells[order], starts)
    highs = np.fmax.reduceat(cells[order], starts)
    return np.flatnonzero(~(lows < highs).any(axis=0))


def _pairs_of(cells: Array, classes: Sequence[Label], codes: Array) -> _Pairs:
    is_gap = np.isnan(cells)
    pairs: dict[tuple[Label, float | None], int] = {}
    for code, rows in zip(*np.unique(codes[is_gap], return_counts=True), strict=True):
        pairs[classes[code], None] = int(rows)
    present = np.unique(codes[~is_gap], return_index=True, return_counts=True)
    values = cells[~is_gap]
    for code, first, rows in zip(*present, strict=True):
        pairs[classes[code], float(values[first])] = int(rows)
    return pairs


def _is_copy(pairs: _Pairs) -> bool:
    """A gap may be one class's value. Otherwise every class needs one, and most rows."""
    classes = len({label for label, _ in pairs})
    rows = sum(pairs.values())
    if len(pairs) > classes:
        pairs = {pair: count for pair, count in pairs.items() if pair[1] is not None}
    values = len({value for _, value in pairs})
    telling_rows = sum(pairs.values())
    return 1 < values == classes <= telling_rows - _LEAST_REPEATS and 2 * telling_rows > rows
