"""What results show in a notebook. Without matplotlib, they have their tables alone."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ldaspark.core.validation.guessing import Guess
from ldaspark.core.validation.tuning import Trial
from ldaspark.errors import counted, listing
from ldaspark.origin import Origin
from ldaspark.results.counts import errors_in_words, with_weights_named
from ldaspark.results.markup import folded_tables, fragment, table, tag
from ldaspark.results.trials import describe_choice, describe_guess, trial_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ldaspark.results.evaluation import Evaluation
    from ldaspark.results.summary import Summary

_MOST_CURVES = 12
_MOST_SEGMENTS = 12
_MEASURES = ("errorRate", "balancedError", "logLoss", "meanCost", "auc", "averagePrecision")


def summary_html(summary: "Summary") -> str:
    parts = folded_tables(summary.tables())
    if _can_plot():
        from ldaspark.results.plots import charts

        parts += _figures(charts.loadings(summary))
    return fragment(parts)


def evaluation_html(evaluation: "Evaluation") -> str:
    measures = pd.DataFrame({name: [getattr(evaluation, name)] for name in _MEASURES}, ["all"])
    guess = evaluation.guessing
    measures = measures.dropna(axis=1)
    measures.loc["guessing"] = [getattr(guess, name, np.nan) for name in measures]
    by_class = with_weights_named(evaluation.byClass, evaluation)
    parts = [tag("h3", errors_in_words(evaluation)), table(measures), table(by_class)]
    if evaluation.bySegment is not None:
        worst = evaluation.bySegment.nlargest(_MOST_SEGMENTS, "errors")
        parts.append(table(with_weights_named(worst, evaluation)))
    if _can_plot():
        from ldaspark.results.plots import charts, decisions

        curves = (decisions.roc(evaluation), decisions.precision_recall(evaluation))
        parts += _figures(charts.confusion(evaluation), *curves)
    return fragment(parts)


def model_html(
    title: str,
    summary: "Summary",
    features: Sequence[str],
    origin: Origin,
    trials: Sequence[Trial],
    curves: Mapping[str, pd.DataFrame] | None,
    is_linear: bool,
) -> str:
    size = f"{counted(origin['rows'], 'row')} and {counted(len(features), 'feature')}"
    parts = [tag("h3", title), tag("p", f"Fitted on {size}: {listing(features)}.", "note")]
    parts.append(table(summary.classes))
    if "choice" in origin:
        parts += [tag("h3", "Candidates"), table(shown_trials(trials))]
        parts += [tag("p", sentence) for sentence in describe_choice(origin["choice"])]
    if _can_plot():
        from ldaspark.results.plots import charts
        from ldaspark.results.plots import curves as curve_plots
        from ldaspark.results.plots.products import product_grid

        if curves:
            strongest = dict(islice(curves.items(), _MOST_CURVES))
            classes = list(summary.classes.index)
            parts += _figures(curve_plots.curve_grid(strongest, classes), product_grid(strongest))
        elif is_linear:
            parts += _figures(charts.loadings(summary))
    return fragment(parts)


def tuning_html(best: Mapping[str, Any], trials: Sequence[Trial], guess: Guess) -> str:
    params = ", ".join(f"{name}={value!r}" for name, value in best.items())
    parts = [tag("h3", f"The best by {trials[0].metric}: {params}"), table(shown_trials(trials))]
    parts.append(tag("p", describe_guess(guess), "note"))
    if _can_plot():
        from ldaspark.results.plots import charts

        parts += _figures(charts.tuning(trials))
    return fragment(parts)


def shown_trials(trials: Sequence[Trial]) -> pd.DataFrame:
    return trial_table(trials).dropna(axis=1, how="all")


def _can_plot() -> bool:
    return find_spec("matplotlib") is not None


def _figures(*figures: "Figure | None") -> list[str]:
    from ldaspark.results.plots.style import as_svg

    drawn = [f"<div>{as_svg(figure)}</div>" for figure in figures if figure is not None]
    return ['<div class="figures">', *drawn, "</div>"]
