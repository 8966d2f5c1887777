"""What a method must offer to take part in the automatic choice."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from scipy import sparse

from ldaspark.core.data import Data
from ldaspark.core.limits import MAX_FEATURES
from ldaspark.core.methods.method import Method
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.rule import Calibration
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.errors import InputError

Candidates: TypeAlias = Callable[[], list[Outcome]]  # some that share their work, yet to be tried

# These keep the trials to seconds.
MOST_FOR_MATRICES = 1000  # features; beyond it LDA takes the routes for wide data
_MOST_CLASSES = 200  # for any method but LDA


@dataclass(frozen=True, kw_only=True)
class Contestant(Method):
    name: ClassVar[str]  # as the jobs call it

    @classmethod
    @abstractmethod
    def candidates(cls, held_out: HeldOut) -> Iterator[Candidates]:
        """Those worth trying on this sample. A method that does not suit refuses, and says why."""

    @abstractmethod
    def fit_winner(
        self, data: Data, sample: Sample, folds: Folds | None, calibration: Calibration
    ) -> Fit:
        """One pass over rows that are scaled already, with what the contest has found."""


def check_is_narrow(held_out: HeldOut) -> None:
    width = len(held_out.names)
    classes = len(held_out.counts)
    if sparse.issparse(held_out.entries.features) or width > MAX_FEATURES:
        raise InputError(f"{width:,} features are too many.")
    if classes > _MOST_CLASSES:
        raise InputError(f"{classes:,} classes are too many.")
