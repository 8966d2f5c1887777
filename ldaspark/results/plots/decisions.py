"""Plots of what follows from each threshold. Each gives None where it does not apply."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ldaspark.core.arrays import Array
from ldaspark.core.labels import label_text
from ldaspark.results.plots.style import (
    ACCENT,
    FAINT,
    INK,
    class_colours,
    new_figure,
    shortened,
    styled,
)
from ldaspark.results.thresholds import cheapest_point, own_threshold, threshold_in_words

if TYPE_CHECKING:  # they show themselves through this module
    from ldaspark.results.evaluation import Evaluation
    from ldaspark.results.evidence import Evidence

_CURVE_STEPS = 500  # along each axis, which is finer than a screen shows
_RELIABILITY_BINS = 10
_MOST_SET_ASIDE = 0.8  # beyond it the rows that are left are too few to go by
_RING: dict[str, Any] = {"color": INK, "ms": 9, "mfc": "none", "mew": 1.2}


@styled
def cost(evidence: "Evidence") -> Figure | None:
    evaluation = evidence.evaluation
    curve = evaluation.curve
    best = cheapest_point(evaluation)
    if curve is None or best is None or len(evaluation.classes) > 2:
        return None
    guess = evaluation.guessing
    is_error = evaluation.meanCost is None
    own = evaluation.errorRate if evaluation.meanCost is None else evaluation.meanCost
    figure, (axes,) = new_figure(4.9, 3.8)
    thresholds = np.linspace(0, 1, _CURVE_STEPS + 1)
    reached = np.searchsorted(-curve["threshold"], -thresholds, "right") - 1
    axes.plot(thresholds, curve["cost"].to_numpy()[reached], color=_colour_of(evaluation))
    guessed = guess.errorRate if guess.meanCost is None else guess.meanCost
    axes.axhline(guessed, linestyle=":", color=FAINT, label="the best rule with no model")
    threshold = own_threshold(evidence.fit.rule, evaluation.positiveLabel)
    if threshold is not None:
        axes.plot(threshold, own, "o", color=INK, zorder=4, label="the model's decision")
    axes.plot(best["threshold"], best["cost"], "D", label="least on these rows", **_RING)
    axes.set_xlabel(f"probability from which {_name_of(evaluation)} is predicted")
    axes.set_ylabel("error rate" if is_error else "mean cost")
    axes.set_ylim(bottom=min(best["cost"], 0))
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    if is_error:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="best")
    return figure


@styled
def gains(evaluation: "Evaluation") -> Figure | None:
    curve = evaluation.curve
    if curve is None:
        return None
    share = curve["precision"].iloc[-1]
    curve["called"] = share * curve["recall"] + (1 - share) * curve["falsePositiveRate"]
    name = _name_of(evaluation)
    figure, (axes,) = new_figure(4.9, 3.8)
    axes.plot(*_visible_points(curve, "called", "recall"), color=_colour_of(evaluation))
    axes.plot([0, share, 1], [0, 1, 1], "--", color=FAINT, linewidth=0.8, label="a perfect model")
    axes.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=1, label="no model")
    found = np.interp(0.1, curve["called"], curve["recall"])
    axes.plot(0.1, found, "o", color=INK, label=f"the first 10% hold {found:.0%}")
    axes.set(xlabel=f"rows taken, from the likeliest {name} down", ylabel=f"share of {name} found")
    _in_percent(axes)
    axes.legend(loc="lower right")
    return figure


@styled
def reliability(evidence: "Evidence") -> Figure:
    """For the positive class on all rows or, with none, for the likeliest class on the sample."""
    evaluation = evidence.evaluation
    curve = evaluation.curve
    figure, (axes,) = new_figure(4.9, 3.8)
    if curve is None:
        rows = evidence.rows
        parts = rows.split(evidence.fit.rule.cells_per_row)
        scores = np.vstack([evidence.fit.rule.probabilities(part.features) for part in parts])
        hits = rows.row_weights * (scores.argmax(axis=1) == rows.codes)
        points = reliability_points(scores.max(axis=1), hits, rows.row_weights)
        axes.plot(*points, "o-", color=ACCENT, markersize=4)
        axes.set(xlabel="probability of the likeliest class", ylabel="rows that are of that class")
    else:
        share = curve["precision"].iloc[-1]
        hits = share * np.diff(curve["recall"])
        weights = hits + (1 - share) * np.diff(curve["falsePositiveRate"])
        points = reliability_points(curve["threshold"].to_numpy()[1:], hits, weights)
        axes.plot(*points, "o-", color=_colour_of(evaluation), markersize=4)
        name = _name_of(evaluation)
        axes.set(xlabel=f"probability of {name}", ylabel=f"rows that are {name}")
    axes.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=1)
    _in_percent(axes)
    return figure


def reliability_points(probabilities: Array, hits: Array, weights: Array) -> tuple[Array, Array]:
    """The mean probability and the share of hits, in bins of rising probability.

    The bins share out both the rows and the expected hits, so a rare class has some of its own.
    """
    order = np.argsort(probabilities)
    expected = weights * probabilities
    claims = (weights / weights.sum() + expected / (expected.sum() or 1))[order] / 2
    middles = np.cumsum(claims) - claims / 2
    _, bins = np.unique((middles * _RELIABILITY_BINS).astype(int), return_inverse=True)
    totals = np.bincount(bins, weights[order])
    return np.bincount(bins, expected[order]) / totals, np.bincount(bins, hits[order]) / totals


@styled
def set_aside(evaluation: "Evaluation") -> Figure | None:
    if evaluation.costs is not None:  # then errors are not what it minimises
        return None
    figure, (axes,) = new_figure(4.9, 3.8)
    styles = {
        "probability": ("-", "the least sure predictions first"),
        "novelty": ("--", "the most novel first"),
    }
    for by, curve in evaluation.setAside.groupby("by", sort=False):
        line, label = styles[by]
        shown = curve[curve["share"] <= _MOST_SET_ASIDE]
        axes.plot(shown["share"], shown["errorRate"], line, color=ACCENT, label=label)
    axes.axhline(evaluation.errorRate, linestyle=":", color=FAINT, label="at random")
    axes.set(xlabel="rows that are set aside", ylabel="error rate of the others")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="best")
    return figure


@styled
def roc(evaluation: "Evaluation") -> Figure | None:
    if evaluation.curve is None:
        return None
    figure, (axes,) = new_figure(4.9, 3.8)
    x, y = _visible_points(evaluation.curve, "falsePositiveRate", "recall")
    axes.plot(x, y, color=_colour_of(evaluation), label=f"AUC {evaluation.auc:.3f}")
    _mark_decisions(axes, evaluation, "falsePositiveRate", "recall")
    axes.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=1)
    axes.set_xlabel(f"false positive rate for {_name_of(evaluation)}")
    axes.legend(loc="lower right")
    return figure


@styled
def precision_recall(evaluation: "Evaluation") -> Figure | None:
    if evaluation.curve is None:
        return None
    figure, (axes,) = new_figure(4.9, 3.8)
    x, y = _visible_points(evaluation.curve, "recall", "precision")
    label = f"average precision {evaluation.averagePrecision:.3f}"
    axes.plot(x, [y[1], *y[1:]], color=_colour_of(evaluation), drawstyle="steps-pre", label=label)
    _mark_decisions(axes, evaluation, "recall", "precision")
    class_share = evaluation.curve["precision"].iloc[-1]
    axes.axhline(class_share, linestyle=":", color=FAINT, linewidth=1)
    axes.legend(loc="best")
    return figure


def _visible_points(curve: pd.DataFrame, x: str, y: str) -> tuple[Array, Array]:
    """Without those that would be drawn on the one before."""
    steps = (curve[[x, y]] * _CURVE_STEPS).round()
    visible = curve[steps.diff().fillna(1).any(axis=1)]
    return visible[x].to_numpy(), visible[y].to_numpy()


def _mark_decisions(axes: Axes, evaluation: "Evaluation", x: str, y: str) -> None:
    """The point where the model decides and that of least cost, on axes of these two measures."""
    code = evaluation.classes.index(evaluation.positiveLabel)
    pairs = evaluation.pairs
    negatives = [pair for pair in pairs if pair[0] != code]
    false_positives = sum(pairs[pair] for pair in negatives if pair[1] == code)
    own = evaluation.byClass.iloc[code].to_dict()
    own["falsePositiveRate"] = false_positives / sum(pairs[pair] for pair in negatives)
    axes.plot(own[x], own[y], "o", color=INK, zorder=4, label="the model's decision")

    best = cheapest_point(evaluation)
    assert best is not None
    loss = "error" if evaluation.costs is None or len(evaluation.classes) > 2 else "cost"
    when = f"from {threshold_in_words(best)}" if best["recall"] else "if never predicted"
    label = f"least {loss}, {when}"
    axes.plot(best[x], best[y], "D", label=label, **_RING)

    name = _name_of(evaluation)
    axes.set(xlabel=f"{x} for {name}", ylabel=f"{y} for {name}")
    _in_percent(axes)


def _in_percent(axes: Axes) -> None:
    axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, 0))


def _name_of(evaluation: "Evaluation") -> str:
    return shortened(label_text(evaluation.positiveLabel))


def _colour_of(evaluation: "Evaluation") -> Array:
    colour: Array = class_colours(evaluation.classes)[
        evaluation.classes.index(evaluation.positiveLabel)
    ]
    return colour
