"""The rows of a table that one fold is judged by."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from ldaspark.core.data import Block, Data, T
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.variables import Variable, select_variables


@dataclass(frozen=True, eq=False)
class TrainingPart:
    """As `Data`. Features are chosen after the deal, which goes by all of them."""

    table: Data
    folds: Folds
    held: int
    chosen: list[int] | None = None

    @property
    def names(self) -> Sequence[str]:
        names = self.table.names
        return names if self.chosen is None else [names[feature] for feature in self.chosen]

    @property
    def variables(self) -> Sequence[Variable]:
        return select_variables(self.table.variables, self.chosen)

    def aggregate(
        self,
        summarise: Callable[[Iterator[Block]], Any],
        merge: Callable[[T, T], T],
        purpose: str,
        cells: Callable[[int], float],
    ) -> T:
        return self.table.aggregate(
            partial(_summarise, self._step, summarise), merge, purpose, cells
        )

    def stream(self, purpose: str) -> Iterator[Block]:
        return self._step(self.table.stream(purpose))

    def cached(self) -> AbstractContextManager[object]:
        return self.table.cached()

    def choose(self, features: Sequence[int]) -> "TrainingPart":
        chosen = [self.chosen[each] for each in features] if self.chosen else list(features)
        return replace(self, chosen=chosen)

    def sparse(self) -> "TrainingPart":
        return replace(self, table=self.table.sparse())

    @property
    def _step(self) -> Callable[[Iterable[Block]], Iterator[Block]]:
        return partial(_training_rows, self.folds, self.held, self.chosen)


def _training_rows(
    folds: Folds, held: int, chosen: list[int] | None, blocks: Iterable[Block]
) -> Iterator[Block]:
    trains = [folds.trains(fold, held) for fold in range(folds.count)]
    for block in blocks:
        shares = folds.shares_of(block) @ trains
        rows = replace(block, weights=block.row_weights * shares, relative=block.is_relative)
        rows = rows.take(shares > 0)
        if len(rows):
            yield rows if chosen is None else replace(rows, features=rows.features[:, chosen])


def _summarise(
    step: Callable[[Iterable[Block]], Iterator[Block]],
    summarise: Callable[[Iterator[Block]], Any],
    blocks: Iterator[Block],
) -> Any:
    rows = step(blocks)
    first = next(rows, None)
    return None if first is None else summarise(chain([first], rows))
