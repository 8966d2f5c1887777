"""How the mathematics sees a table: blocks of valid rows, folded into one mergeable value.

Throughout `core`, a table has N rows, d features and K classes, and a block has n rows.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix, positions, row_slices, take_rows
from ldaspark.core.variables import Variable, select_variables

Label: TypeAlias = Any  # str, bool, int or float; one table has one of them
SegmentKey: TypeAlias = tuple[str | None, ...]  # a segment's value in each column, as a level
T = TypeVar("T")

_LONG_BLOCK_CELLS = 2**18  # as many as a block had before it was dealt out


@dataclass(frozen=True)
class Block:
    """A few thousand rows with finite features, known labels and positive weights."""

    features: Matrix  # n x d, float64, possibly read-only; sparse only from `Data.sparse`
    codes: Array  # n positions in `classes`
    classes: Sequence[Label]  # in any order; some may have no row here
    weights: Array | None = None  # None when every weight is 1
    folds: Array | None = None  # for cross-validation, if the table assigns them
    relative: bool | None = None  # the weights do not count rows; None leaves it to their values
    groups: Array | None = None  # uint64; rows with one value belong in one fold. Times ascend
    segments: Array | None = None  # n positions in `segment_keys`
    segment_keys: Sequence[SegmentKey] = ()

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def row_weights(self) -> Array:
        """`weights`, with ones in place of None."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def is_relative(self) -> bool:
        """What the user said of the weights, or else whether any has a fraction."""
        if self.relative is not None:
            return self.relative
        if self.weights is None:
            return False
        return bool((self.weights != np.floor(self.weights)).any())

    def take(self, rows: Array | slice) -> "Block":
        return Block(
            features=take_rows(self.features, rows),
            codes=self.codes[rows],
            classes=self.classes,
            weights=None if self.weights is None else self.weights[rows],
            folds=None if self.folds is None else self.folds[rows],
            relative=self.relative,
            groups=None if self.groups is None else self.groups[rows],
            segments=None if self.segments is None else self.segments[rows],
            segment_keys=self.segment_keys,
        )

    def codes_in(self, classes: Sequence[Label]) -> Array:
        """Each row's position in another list of classes, or -1 where that lacks its class."""
        return positions(self.classes, classes)[self.codes]

    def split(self, cells_per_row: int) -> Iterator["Block"]:
        """Smaller blocks, for work that needs `cells_per_row` numbers for each row."""
        return map(self.take, row_slices(len(self), cells_per_row))


class Data(Protocol):
    """Labelled rows that can be read in passes. The engine provides them from a table."""

    @property
    def names(self) -> Sequence[str]:
        """The features' names; for a vector column, known after the first pass."""

    @property
    def variables(self) -> Sequence[Variable]:
        """The columns that the features came from, known as soon as their names are."""

    def aggregate(
        self,
        summarise: Callable[[Iterator[Block]], T | None],
        merge: Callable[[T, T], T],
        purpose: str,
        cells: Callable[[int], float],
    ) -> T:
        """Make one pass.

        Args:
            summarise: gets the blocks of one partition, at least one. It gives None if it has no
                use for them.
            merge: joins two summaries. It must be associative and commutative.
            purpose: names the pass in the log and in Spark's UI.
            cells: estimates, from the number of features, how many numbers one summary holds, so
                that large ones are merged before they reach the driver.
        """

    def stream(self, purpose: str) -> Iterator[Block]:
        """Bring the rows to the driver, after a first pass. Only for a table of bounded size."""

    def cached(self) -> AbstractContextManager[object]:
        """Keep the rows at hand for several passes, and release them afterwards."""

    def choose(self, features: Sequence[int]) -> Self:
        """The same rows with only these features."""

    def sparse(self) -> "Data":
        """The same rows, in blocks that stay sparse where most of their values are zero."""


@dataclass(frozen=True, eq=False)
class BlockData:
    """One block on the driver, such as a sample, as `Data`."""

    block: Block
    names: Sequence[str]
    variables: Sequence[Variable] = ()  # where they matter
    keeps_sparse: bool = False

    def aggregate(
        self,
        summarise: Callable[[Iterator[Block]], Any],
        merge: Callable[[T, T], T],
        purpose: str,
        cells: Callable[[int], float],
    ) -> T:
        summary: T = summarise(self.stream(purpose))
        return summary

    def stream(self, purpose: str) -> Iterator[Block]:
        parts = self.block.split(len(self.names))
        if not sparse.issparse(self.block.features):
            return parts
        if self.keeps_sparse:
            return iter([self.block])
        return (replace(part, features=part.features.toarray()) for part in parts)

    def cached(self) -> AbstractContextManager[object]:
        return nullcontext()

    def choose(self, features: Sequence[int]) -> "BlockData":
        block = replace(self.block, features=self.block.features[:, list(features)])
        names = [self.names[feature] for feature in features]
        variables = select_variables(self.variables, features)
        return replace(self, block=block, names=names, variables=variables)

    def sparse(self) -> "BlockData":
        return replace(self, keeps_sparse=True)


def concatenate_blocks(blocks: Sequence[Block]) -> Block:
    """The features, labels and weights of several blocks as one. It is sparse if any is."""
    classes = list(dict.fromkeys(label for block in blocks for label in block.classes))
    codes = np.concatenate([block.codes_in(classes) for block in blocks])

    matrices = [block.features for block in blocks]
    if any(sparse.issparse(matrix) for matrix in matrices):
        stacked = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], "csr")
        features = sparse.csr_array(stacked)  # SciPy 1.11 gives a matrix, whose * is a product
    else:
        features = np.concatenate(matrices)

    weights = None
    if any(block.weights is not None for block in blocks):
        weights = np.concatenate([block.row_weights for block in blocks])
    return Block(features, codes, classes, weights, relative=blocks[0].relative)


def in_long_blocks(
    pieces: Iterable[tuple[int, Block]], cells: int = _LONG_BLOCK_CELLS
) -> Iterator[tuple[int, Block]]:
    """Each key's pieces, joined until they store so many cells, which keeps BLAS busy."""
    waiting: dict[int, list[Block]] = {}
    for key, piece in pieces:
        waiting.setdefault(key, []).append(piece)
        if sum(block.features.size for block in waiting[key]) >= cells:
            yield key, concatenate_blocks(waiting.pop(key))
    for key, blocks in waiting.items():
        yield key, concatenate_blocks(blocks)
