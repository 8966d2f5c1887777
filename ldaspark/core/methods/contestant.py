"""What a method must offer to take part in the automatic choice."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, TypeAlias

import numpy as np

from ldaspark.core.data import Data
from ldaspark.core.limits import MAX_FEATURES, MOST_FOR_MATRICES
from ldaspark.core.methods.method import Method
from ldaspark.core.moments.accumulator import gather_moments
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.fit import Fit
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.threads import in_threads
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.errors import InputError, quietly

Candidates: TypeAlias = Callable[[], list[Outcome]]  # some that share their work, yet to be tried

_MOST_CLASSES = 1000  # for any method but LDA


@dataclass(frozen=True, kw_only=True)
class Contestant(Method):
    name: ClassVar[str]  # as the jobs call it

    @classmethod
    @abstractmethod
    def candidates(cls, held_out: HeldOut) -> Iterator[Candidates]:
        """Those worth trying on this sample. A method that does not suit refuses, and says why."""

    @abstractmethod
    def finalists(self, held_out: HeldOut) -> list[Outcome]:
        """Those worth fitting on all rows, given that these params were the best on a sample."""

    @abstractmethod
    def fit_winner(self, data: Data, sample: Sample, folds: Folds | None, won: Outcome) -> Fit:
        """On rows whose features are chosen and scaled already."""


def outcomes_of(groups: Iterable[Candidates]) -> list[Outcome]:
    """Side by side. It refuses only if all of them do."""
    results = in_threads([partial(tried, candidates) for candidates in groups])
    outcomes = [each for result in results if isinstance(result, list) for each in result]
    if not outcomes and isinstance(results[-1], InputError):
        raise results[-1]
    return outcomes


def tried(candidates: Candidates) -> list[Outcome] | InputError:
    try:
        with quietly():
            return candidates()
    except InputError as error:
        return error


def moments_for_summary(data: Data) -> Moments:
    """One pass, for a winner whose rule is at hand."""
    return gather_moments(data, "diagonal" if len(data.names) > MOST_FOR_MATRICES else "pooled")


def check_size_of(held_out: HeldOut, most_numbers: int = MAX_FEATURES) -> None:
    numbers = sum(each.number is not None for each in held_out.variables)
    classes = len(held_out.counts)
    if numbers > most_numbers:
        raise InputError(f"{numbers:,} features are too many.")
    if classes > _MOST_CLASSES:
        raise InputError(f"{classes:,} classes are too many.")


def narrowed(held_out: HeldOut) -> HeldOut:
    """For a method that needs dense rows."""
    is_dense = isinstance(held_out.entries.features, np.ndarray)
    check_size_of(held_out, MAX_FEATURES if is_dense else MOST_FOR_MATRICES)
    return held_out.narrowed
