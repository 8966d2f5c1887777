"""The options that several methods have."""

from dataclasses import dataclass

from ldaspark.core.options import Check, Options, at_least, one_of, option
from ldaspark.core.rules.decision import ByClass, Costs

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
class Scaling(Options):
    scaling: str = option(
        "standard",
        "'standard', or 'normal-scores' to map each number through its quantiles",
        one_of("standard", "normal-scores"),
        details="Normal scores take two passes more.",
    )


@dataclass(frozen=True, kw_only=True)
class Grouping(Options):
    group_col: str | None = option(
        None,
        "rows with one value here are held out together to validate",
        details="Name a customer or a speaker, or near copies of a row will flatter the estimate.",
    )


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
