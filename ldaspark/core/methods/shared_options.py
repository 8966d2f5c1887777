"""The options that several methods have."""

from dataclasses import dataclass

from ldaspark.core.options import Check, Options, at_least, one_of, option
from ldaspark.core.rules.decision import ByClass, Costs
from ldaspark.core.sampling.folds import Folds
from ldaspark.errors import InputError

SCALINGS = ("standard", "normal-scores")
SEEDS = Check(lambda seed: 0 <= seed < 2**63, "from 0 to 2^63 - 1")


def _is_shrinkage(value: float | str) -> bool:
    return value in ("auto", "ledoit-wolf") if isinstance(value, str) else 0 <= value <= 1


@dataclass(frozen=True, kw_only=True)
class Projecting(Options):
    k: int | None = option(
        None,
        "dimensions of the projection; by default all",
        at_least(1),
        details="With K classes and d features, LDA has at most min(K - 1, d).",
    )


@dataclass(frozen=True, kw_only=True)
class Shrinking(Options):
    shrinkage: float | str = option(
        0.0,
        "from 0 to 1, or 'auto' or 'ledoit-wolf' to estimate it",
        Check(_is_shrinkage, "from 0 to 1, 'auto' or 'ledoit-wolf'"),
        details="This regularisation moves the covariance towards `shrinkageTarget`. QDA takes "
        "no 'ledoit-wolf'.",
    )
    shrinkage_target: str = option(
        "diagonal", "'diagonal', which ignores units, or 'identity'", one_of("diagonal", "identity")
    )


@dataclass(frozen=True, kw_only=True)
class Refining(Options):
    refine: bool = option(
        False,
        "go on from the discriminant rule to logistic regression, in a few more passes",
        details="The projection stays that of the discriminants.",
    )


@dataclass(frozen=True, kw_only=True)
class Scaling(Options):
    scaling: str = option(
        "standard",
        "'standard', or 'normal-scores' to map each number through its quantiles",
        one_of(*SCALINGS),
        details="Normal scores take two passes more.",
    )


@dataclass(frozen=True, kw_only=True)
class Grouping(Options):
    group_col: str | None = option(
        None,
        "rows with one value here are held out together to validate",
        details="Name a customer or a speaker, or near copies of a row will flatter the estimate.",
    )
    time_col: str | None = option(
        None,
        "dates or numbers; each fold is then judged by a model of earlier rows",
        details="The rows are cut into one run more than there are folds.",
    )
    group_copies: bool = option(False, "rows with equal features are held out together to validate")

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [name for name in Grouping.declared() if self.to_params()[name]]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each decide the folds.", "Set only one.")

    @property
    def has_groups(self) -> bool:
        """Whether rows may not be held out one by one."""
        return bool(self.group_col or self.time_col or self.group_copies)

    def folds(self, count: int, seed: int) -> Folds:
        """Yet to be planned."""
        by_group = bool(self.group_col or self.group_copies)
        return Folds(count, seed, by_group, in_time=bool(self.time_col))


@dataclass(frozen=True, kw_only=True)
class DecisionOptions(Options):
    costs: Costs | None = option(
        None,
        "K x K costs, true class by predicted class; the cheapest is predicted",
        details="A DataFrame or a nested dict is matched to the classes by its labels. A dict of "
        "numbers gives what a wrong prediction costs for a row of each class.",
    )
    thresholds: ByClass | None = option(
        None,
        "a number a class; the largest probability over its own is predicted",
        details="As in MLlib, and in place of `costs`. A dict or a Series goes by its labels.",
    )
