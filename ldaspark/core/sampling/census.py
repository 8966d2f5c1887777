"""A bounded count of the units that are dealt into folds: distinct rows, or groups of rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block
from ldaspark.core.sampling.keys import label_keys, mix

# A class of up to so many units is listed whole, so that it can be dealt out exactly. Chance alone
# gives each of five folds a larger class's share to within 3% of that share.
_SMALL_CLASS = 5000
_LISTED_UNITS = 2**18  # of all small classes together, in 8 MB
_COMMONEST_UNITS = 2**17  # of the large classes, which are kept to find the rows that repeat
CENSUS_CELLS = 8 * (_LISTED_UNITS + _COMMONEST_UNITS)


@dataclass(frozen=True, eq=False)
class Census:
    """An entry for each unit and class. ``a + b`` is the census of the rows of both."""

    keys: Array
    labels: Array  # as `label_keys` gives them
    copies: Array
    weights: Array
    relative: bool
    large: Array  # the labels of the classes that have too many units to list
    room: int = 2 * _COMMONEST_UNITS  # the entries at which it is next made compact

    @classmethod
    def of(cls, block: Block, keys: Array) -> "Census":
        copies = np.ones(len(block))
        no_labels = np.zeros(0, np.uint64)
        return cls(keys, label_keys(block), copies, block.row_weights, block.is_relative, no_labels)

    def __add__(self, other: "Census") -> "Census":
        both = Census(
            keys=np.concatenate([self.keys, other.keys]),
            labels=np.concatenate([self.labels, other.labels]),
            copies=np.concatenate([self.copies, other.copies]),
            weights=np.concatenate([self.weights, other.weights]),
            relative=self.relative or other.relative,
            large=np.union1d(self.large, other.large),
            room=max(self.room, other.room),
        )
        return both.compact() if len(both.keys) > both.room else both

    @cached_property
    def identities(self) -> Array:
        """Each entry's key with its label, as `with_labels` gives it."""
        return mix(self.keys + self.labels)

    @cached_property
    def occurrences(self) -> Array:
        """How many rows each entry counts as."""
        return np.maximum(np.round(self.copies if self.relative else self.weights), 1)

    @property
    def small_class(self) -> int:
        """The most units that a listed class has. It can only fall as rows are added."""
        classes = len(np.union1d(self.labels, self.large))
        return min(_SMALL_CLASS, _LISTED_UNITS // classes)

    @property
    def is_listed(self) -> Array:
        """Which entries are of a class that is here whole."""
        return ~np.isin(self.labels, self.large)

    def take(self, entries: Array) -> "Census":
        return replace(
            self,
            keys=self.keys[entries],
            labels=self.labels[entries],
            copies=self.copies[entries],
            weights=self.weights[entries],
        )

    def compact(self) -> "Census":
        """With each entry once, by ascending identity, and of large classes only the commonest."""
        _, firsts, entry_of = np.unique(self.identities, return_index=True, return_inverse=True)
        labels, units = np.unique(self.labels[firsts], return_counts=True)
        joined = replace(
            self.take(firsts),
            copies=np.bincount(entry_of, self.copies),
            weights=np.bincount(entry_of, self.weights),
            large=np.union1d(self.large, labels[units > self.small_class]),
        )
        is_kept = joined.is_listed
        others = np.flatnonzero(~is_kept)
        commonest_first = others[np.argsort(-joined.copies[others], kind="stable")]
        is_kept[commonest_first[:_COMMONEST_UNITS]] = True
        return replace(joined.take(is_kept), room=int(is_kept.sum()) + _COMMONEST_UNITS)
