"""How the mathematics sees a table: blocks of valid rows, folded into one mergeable value."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = Any  # an array, or SciPy's csr_array
Label: TypeAlias = Any  # str, bool, int or float; one table has one of them
T = TypeVar("T")

_BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class Block:
    """A few thousand rows with finite features, known labels and positive weights."""

    features: Rows  # n x d, float64, possibly read-only; sparse only from `Data.sparse`
    codes: Array  # n positions in `classes`
    classes: Sequence[Label]  # in any order; some may have no row here
    weights: Array | None = None  # None when every weight is 1
    folds: Array | None = None  # for cross-validation, if the table assigns them
    relative: bool | None = None  # the weights do not count rows; None leaves it to their values

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def frequencies(self) -> Array:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def is_relative(self) -> bool:
        if self.weights is None or self.relative is not None:
            return bool(self.relative)
        return bool((self.weights != np.floor(self.weights)).any())

    def take(self, rows: Array | slice) -> "Block":
        weights, folds = (
            None if part is None else part[rows] for part in (self.weights, self.folds)
        )
        features = take_rows(self.features, rows)
        return Block(features, self.codes[rows], self.classes, weights, folds, self.relative)

    def codes_in(self, classes: Sequence[Label]) -> Array:
        """Each row's position in another list of classes, or -1 where that lacks its class."""
        return positions(self.classes, classes)[self.codes]

    def split(self, cells_per_row: int) -> Iterator["Block"]:
        """Smaller blocks, for work that needs `cells_per_row` numbers for each row."""
        return map(self.take, row_slices(len(self), cells_per_row))


class Data(Protocol):
    """Labelled rows that can be read in passes. The engine provides them from Spark."""

    @property
    def names(self) -> Sequence[str]:
        """The features' names; for a vector column, known after the first pass."""

    def aggregate(
        self,
        summarise: Callable[[Iterator[Block]], T | None],
        merge: Callable[[T, T], T],
        purpose: str,
        cells: Callable[[int], float],
    ) -> T:
        """Make one pass.

        `summarise` gets the blocks of one partition, at least one, and gives None if it has no
        use for them. `merge` must be associative and commutative. `cells` estimates, from the
        number of features, how many numbers one summary holds, so that large ones are merged
        before they reach the driver.
        """

    def stream(self, purpose: str) -> Iterator[Block]:
        """Bring the rows to the driver, after a first pass. Only for a table of bounded size."""

    def count(self) -> int:
        """The number of rows, valid or not, found without reading the features."""

    def cached(self) -> AbstractContextManager[object]:
        """Keep the rows at hand for several passes, and release them afterwards."""

    def choose(self, features: Sequence[int]) -> "Data":
        """The same rows with only these features."""

    def sparse(self) -> "Data":
        """The same rows, in blocks that stay sparse where most of their values are zero."""


@dataclass(frozen=True, eq=False)
class Held:
    """A sample on the driver, as `Data`."""

    block: Block
    names: Sequence[str]

    def aggregate(
        self,
        summarise: Callable[[Iterator[Block]], Any],
        merge: Callable[[T, T], T],
        purpose: str,
        cells: Callable[[int], float],
    ) -> T:
        found: T = summarise(self.stream(purpose))
        return found

    def stream(self, purpose: str) -> Iterator[Block]:
        return self.block.split(len(self.names))

    def count(self) -> int:
        return len(self.block)

    def cached(self) -> AbstractContextManager[object]:
        return nullcontext()

    def sparse(self) -> "Held":
        return self

    def choose(self, features: Sequence[int]) -> "Held":
        block = replace(self.block, features=self.block.features[:, list(features)])
        return Held(block, [self.names[feature] for feature in features])


def joined(blocks: Sequence[Block]) -> Block:
    """The features, labels and weights of several blocks as one."""
    classes = list(dict.fromkeys(label for block in blocks for label in block.classes))
    is_weighted = any(block.weights is not None for block in blocks)
    parts = [block.features for block in blocks]
    return Block(
        sparse.vstack(list(map(sparse.csr_array, parts)), "csr")
        if any(map(sparse.issparse, parts))
        else np.concatenate(parts),
        np.concatenate([block.codes_in(classes) for block in blocks]),
        classes,
        np.concatenate([block.frequencies for block in blocks]) if is_weighted else None,
        relative=blocks[0].relative,
    )


def take_rows(features: Rows, rows: Array | slice) -> Rows:
    """In the layout that they have, since transposing costs more than taking."""
    if (
        isinstance(rows, slice)
        or rows.dtype == bool
        or sparse.issparse(features)
        or not features.flags.f_contiguous
    ):
        return features[rows]
    return features.T.take(rows, axis=1).T


def positions(items: Sequence[Label], among: Sequence[Label]) -> Array:
    index = {item: position for position, item in enumerate(among)}
    return np.array([index.get(item, -1) for item in items], dtype=np.intp)


def row_slices(rows: int, cells_per_row: int) -> Iterator[slice]:
    """Cut rows into runs that stay in the CPU's cache, yet are long enough to keep BLAS busy."""
    width = max(cells_per_row, 1)
    step = max(_BLOCK_CELLS // width, min(1024, 16 * _BLOCK_CELLS // width), 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def rows_by_code(codes: Array) -> Iterator[tuple[int, Array]]:
    """Each code that occurs, with the rows that have it."""
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order])) + 1
    return ((int(codes[rows[0]]), rows) for rows in np.split(order, starts) if len(rows))
