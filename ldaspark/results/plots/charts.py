"""Plots of the model's numbers. Each gives None where it does not apply."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ldaspark.core.arrays import Array
from ldaspark.core.labels import label_text
from ldaspark.core.validation.tuning import Trial
from ldaspark.results.plots.style import (
    ACCENT,
    FAINT,
    INK,
    class_colours,
    evenly_spaced,
    name_ticks,
    new_figure,
    styled,
)
from ldaspark.results.trials import candidate_name

if TYPE_CHECKING:  # they show themselves through this module
    from ldaspark.results.evaluation import Evaluation
    from ldaspark.results.summary import Summary

# More would not be legible.
_MOST_FEATURES = 15
_MOST_RANKED = 30
_MOST_CLASSES = 40
_MOST_DISCRIMINANTS = 30
_MOST_TUNING_LINES = 6


@styled
def scree(shares: Array) -> Figure | None:
    shares = shares[:_MOST_DISCRIMINANTS]
    if len(shares) < 2:
        return None
    figure, (axes,) = new_figure(4.9, 3.8)
    numbers = np.arange(1, len(shares) + 1)
    together = np.cumsum(shares)
    axes.bar(numbers, shares, width=0.6, color=ACCENT, label="each")
    axes.plot(numbers, together, "o-", color=INK, markersize=3, linewidth=1, label="together")
    axes.set(xlabel="discriminant", ylabel="share of the separation", ylim=(0, 1.04))
    axes.set_xticks(evenly_spaced(numbers, most=16))
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend(loc="center right")
    return figure


@styled
def loadings(summary: "Summary") -> Figure:
    """The features most correlated with the first discriminants, or else most heavily weighted."""
    table = summary.structureMatrix
    unit = "correlation within classes"
    if table is None:
        table = summary.standardizedCanonicalCoefficients
        unit = "standardized coefficient"
    table = table.iloc[:, :3].fillna(0)
    strongest = np.argsort(-table.abs().max(axis=1).to_numpy())[:_MOST_FEATURES]
    table = table.iloc[strongest]
    table = table.iloc[np.argsort(table["LD1"].abs().to_numpy())]

    figure, panels = new_figure(10, 1.2 + 0.24 * len(table), panels=table.shape[1])
    limit = 1.08 * (table.abs().to_numpy().max() or 1)
    for axes, (name, values) in zip(panels, table.items(), strict=True):
        colours = np.where(values < 0, FAINT, ACCENT)
        axes.barh(range(len(values)), values, height=0.65, color=colours)
        axes.axvline(0, color=FAINT, linewidth=0.8)
        axes.set(title=name, xlabel=unit, xlim=(-limit, limit), yticks=[])
    name_ticks(panels[0].yaxis, list(table.index), 30)
    return figure


@styled
def importance(table: pd.DataFrame | None) -> Figure | None:
    if table is None:
        return None
    shown = table.iloc[:_MOST_RANKED][::-1]
    figure, (axes,) = new_figure(7, 0.9 + 0.22 * len(shown))
    errors = {"xerr": shown["stdError"], "ecolor": INK, "error_kw": {"linewidth": 0.8}}
    axes.barh(range(len(shown)), shown["importance"], height=0.65, color=FAINT, **errors)
    axes.set(xlabel="rise in log loss when the column is shuffled")
    axes.margins(y=0.01)
    name_ticks(axes.yaxis, list(shown.index), 30)
    return figure


@styled
def confusion(evaluation: "Evaluation") -> Figure:
    """Shaded by each true class's shares, for the largest classes."""
    pairs = evaluation.pairs
    counts = evaluation.byClass["rows"].to_numpy()
    shown = np.sort(np.argsort(-counts, kind="stable")[:_MOST_CLASSES])
    matrix = np.array([[pairs[true, predicted] for predicted in shown] for true in shown], float)
    shares = matrix / np.where(counts > 0, counts, 1)[shown, None]

    side = np.clip(2.4 + 0.3 * len(shown), 3.8, 9.5)
    figure, (axes,) = new_figure(side + 1.1, side)
    axes.imshow(shares, "Greys", norm=PowerNorm(0.5, 0, 1))
    size = 9.5 if len(shown) <= 12 else 7
    for row, column in zip(*np.nonzero(matrix), strict=True):
        text = _compact(matrix[row, column])
        colour = "white" if shares[row, column] > 0.35 else INK
        axes.text(column, row, text, ha="center", va="center", color=colour, size=size)

    names = [label_text(evaluation.classes[code]) for code in shown]
    is_crowded = max(map(len, names)) * len(names) > 30
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    name_ticks(axes.xaxis, names, 18, **slant)
    name_ticks(axes.yaxis, names, 18)
    axes.set(xlabel="predicted class", ylabel="true class")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    return figure


@styled
def tuning(trials: Sequence[Trial]) -> Figure | None:
    """The metric against the param with most values, with a line for each setting of the others."""
    trials = [trial for trial in trials if not trial.failure]
    params = dict.fromkeys(param for trial in trials for param in trial.params)
    if not params:
        return None
    values = {param: _distinct_values(trials, param) for param in params}
    varied = max(values, key=lambda param: len(values[param]))
    lines: dict[str, list[Trial]] = {}
    for trial in trials:
        others = [
            f"{name} {_text(value)}" for name, value in trial.params.items() if name != varied
        ]
        lines.setdefault(", ".join(others), []).append(trial)
    best_first = sorted(lines, key=lambda line: min(trial.sort_key for trial in lines[line]))
    shown = best_first[:_MOST_TUNING_LINES]

    figure, (axes,) = new_figure(7, 3.6)
    for line, colour in zip(shown, class_colours(shown), strict=True):
        x = [values[varied].index(_text(trial.params.get(varied))) for trial in lines[line]]
        _plot_trials(axes, x, lines[line], colour, line)
    name_ticks(axes.xaxis, values[varied], rotation=45 if len(values[varied]) > 12 else 0)
    metric = trials[0].metric
    axes.set(xlabel=varied, ylabel=f"cross-validated {metric.replace('-', ' ')}")
    if "error" in metric:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if len(lines) > 1:
        axes.legend()
    return figure


@styled
def candidates(trials: Sequence[Trial]) -> Figure:
    """The log loss of each method that the automatic choice tried."""
    trials = [trial for trial in reversed(trials) if not trial.failure]
    figure, (axes,) = new_figure(7, 0.9 + 0.3 * len(trials))
    losses = np.array([trial.log_loss for trial in trials])
    axes.barh(range(len(trials)), losses, height=0.6, color=ACCENT)
    axes.set(xlabel="cross-validated log loss")
    name_ticks(axes.yaxis, [candidate_name(trial) for trial in trials], 70)
    return figure


def _plot_trials(
    axes: Axes, x: Sequence[int], trials: Sequence[Trial], colour: Array, label: str
) -> None:
    """A line, with a band of one standard error where that is known."""
    y = np.array([trial.value_of(trial.metric) for trial in trials])
    errors = np.array([trial.error_rate_se if trial.metric == "error" else 0 for trial in trials])
    axes.plot(x, y, "o-", color=colour, markersize=4, label=label)
    axes.fill_between(x, np.maximum(y - errors, 0), y + errors, color=colour, alpha=0.12, lw=0)


def _distinct_values(trials: Sequence[Trial], param: str) -> list[str]:
    return list(dict.fromkeys(_text(trial.params.get(param)) for trial in trials))


def _text(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _compact(count: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if count >= 10 * size:
            return f"{count / size:.0f}{suffix}"
    return f"{count:.0f}" if count >= 1 else f"{count:.1f}"
