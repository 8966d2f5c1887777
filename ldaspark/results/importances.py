"""A model's columns by importance, from a sample of labelled rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from ldaspark.core.analysis.importance import importances
from ldaspark.core.data import Data
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.rule import Rule
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.errors import InputError

AnyData = TypeVar("AnyData", bound=Data)

# As many points as a plot can show, with enough of a rare class to see its shape, in at most 80 MB.
_SAMPLE_ROWS = 3000
_ROWS_A_CLASS = 300
_SAMPLE_CELLS = 10_000_000


def on_support(fit: Fit, data: AnyData) -> tuple[Fit, AnyData]:
    """Without the features that a wide model never saw, so that a sample has room for rows."""
    if fit.support is None or not isinstance(fit.rule, LinearRule):
        return fit, data
    return replace(fit, rule=replace(fit.rule, support=None)), data.choose(fit.support.tolist())


def sample_by_class(fit: Fit, data: Data, seed: int) -> Sample:
    """Make one pass."""
    counts = fit.moments.counts
    size = min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(data.names))
    least = max(min(_ROWS_A_CLASS, size // len(counts)), 1)
    sample = draw_sample(data, fit.rule.classes, counts, size, seed, least=least)
    if not len(sample.rows):
        raise InputError("No row has a class that the model knows.", "Is the label column right?")
    return sample


def importance_table(
    rule: Rule, sample: Sample, columns: Mapping[str, Sequence[int]], seed: int
) -> pd.DataFrame:
    found = importances(rule, sample.rows, columns, seed)
    index = pd.Index(list(found), name="column")
    table = pd.DataFrame(list(found.values()), index, ["importance", "stdError"])
    return table.sort_values("importance", ascending=False, kind="stable")
