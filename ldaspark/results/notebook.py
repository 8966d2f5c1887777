"""What results show in a notebook. Without matplotlib, they have their tables alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pandas as pd

from ldaspark.core.validation.evaluation import Evaluation
from ldaspark.core.validation.tuning import Trial
from ldaspark.errors import counted, listing
from ldaspark.results.markup import folded_tables, fragment, table, tag
from ldaspark.results.summary import Summary
from ldaspark.results.trials import describe_choice, trial_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 12
_MOST_SEGMENTS = 12
_MEASURES = ("errorRate", "balancedError", "logLoss", "meanCost", "auc", "averagePrecision")


class ShownSummary(Summary):
    def _repr_html_(self) -> str:
        parts = folded_tables(self.tables())
        if _can_plot():
            from ldaspark.results.plots import charts

            parts += _figures(charts.loadings(self))
        return fragment(parts)


@dataclass(frozen=True, eq=False, repr=False)
class ShownEvaluation(Evaluation):
    @classmethod
    def of(cls, evaluation: Evaluation, origin: Mapping[str, Any]) -> "ShownEvaluation":
        parts = {part.name: getattr(evaluation, part.name) for part in fields(evaluation)}
        return cls(**parts | {"origin": origin})

    def _repr_html_(self) -> str:
        measures = pd.DataFrame({name: [getattr(self, name)] for name in _MEASURES}, ["all"])
        title = f"{counted(self.errors, 'error')} of {counted(self.weight, 'row')}"
        parts = [tag("h3", title), table(measures.dropna(axis=1)), table(self.byClass)]
        if self.bySegment is not None:
            parts.append(table(self.bySegment.nlargest(_MOST_SEGMENTS, "errors")))
        if _can_plot():
            from ldaspark.results.plots import charts

            curves = (charts.roc(self), charts.precision_recall(self))
            parts += _figures(charts.confusion(self), *curves)
        return fragment(parts)


def model_html(
    title: str,
    summary: Summary,
    features: Sequence[str],
    origin: Mapping[str, Any],
    trials: Sequence[Trial],
    curves: Mapping[str, pd.DataFrame] | None,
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

        if curves:
            parts += _figures(curve_plots.curve_grid(curves, _MOST_CURVES))
        else:
            parts += _figures(charts.loadings(summary))
    return fragment(parts)


def tuning_html(best: Mapping[str, Any], trials: Sequence[Trial]) -> str:
    params = ", ".join(f"{name}={value!r}" for name, value in best.items())
    parts = [tag("h3", f"The best by {trials[0].metric}: {params}"), table(shown_trials(trials))]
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
