"""Fitting a method on the normal scores of the numbers."""

from collections.abc import Callable
from dataclasses import replace

from ldaspark.core.bases.normal_scores import NormalScores, ScaledData
from ldaspark.core.data import Data
from ldaspark.core.limits import check_size
from ldaspark.core.rules.fit import Fit
from ldaspark.core.sampling.overview import Overview
from ldaspark.core.sampling.sample import draw_sample
from ldaspark.core.validation.ridge_choice import validation_size


def fit_on_normal_scores(fit: Callable[[Data], Fit], data: Data, seed: int) -> Fit:
    """Two passes more, for the classes and for the sample that gives the quantiles."""
    overview = Overview.gather(data)
    width = len(data.names)
    check_size("pooled", len(overview.classes), width)
    size, least = validation_size(width, len(overview.classes))
    sample = draw_sample(data, overview.classes, overview.counts, size, seed, least=least)
    scaling = NormalScores.of(sample.as_table().rows, data.variables)
    fitted = fit(ScaledData(data, scaling))
    return replace(fitted, scaling=scaling.select(fitted.chosen))
