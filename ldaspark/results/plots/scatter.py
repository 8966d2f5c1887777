"""Plots of the sampled rows. Each gives None where it does not apply."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from scipy import special

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.rule import Rule
from ldaspark.results.evidence import Evidence
from ldaspark.results.plots.style import (
    ACCENT,
    FAINT,
    INK,
    class_colours,
    evenly_spaced,
    name_points,
    new_figure,
    shortened,
    styled,
)

# More would not be legible.
_MOST_NAMED = 40
_MOST_PROJECTED = 150
_MOST_FULL_ELLIPSES = 10  # with more classes, an ellipse holds only half of its class
_GRID_STEPS = 300  # along each axis of the decision regions


@styled
def spaces(evidence: Evidence) -> Figure:
    """The classes on the first discriminants, beside the first principal components."""
    figure, (left, right) = new_figure(10, 4.6, panels=2)
    left.set_title("Discriminant space" if evidence.projects else "Discriminant space of plain LDA")
    right.set_title("Principal components, for comparison")
    _draw_space(left, "LD", evidence.scores, evidence.projecting.shares, evidence)
    _draw_space(right, "PC", *evidence.components, evidence)
    rule = evidence.fit.rule
    # A refined rule does not decide along the discriminant.
    if len(rule.classes) == 2 and isinstance(rule, LinearRule) and rule.refined is None:
        _draw_threshold(left, _threshold(evidence.linear, rule.costs))
    return figure


@styled
def plane(evidence: Evidence) -> Figure | None:
    """For two features: the rows, the decision regions, and the first discriminant as a line."""
    points = evidence.rows.features
    linear = evidence.linear
    if points.shape[1] != 2 or not linear.rank:
        return None
    figure, (axes,) = new_figure(7, 5.6)
    spans = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0)
    units = np.ones(2) if spans.max() < 4 * spans.min() else spans
    axes.set_aspect(units[0] / units[1])  # so that the projections meet the line at right angles

    direction = linear.discriminants[:, 0]
    along = direction * units**2 / (direction**2 @ units**2)  # one unit of score, on the page
    shown = evenly_spaced(np.arange(len(points)), _MOST_PROJECTED)
    feet = linear.center + np.outer((points[shown] - linear.center) @ direction, along)
    colours = class_colours(evidence.class_names)[evidence.rows.codes[shown]]
    drops = np.stack([points[shown], feet], axis=1)
    axes.add_collection(LineCollection(list(drops), colors=colours, linewidths=0.5, alpha=0.6))
    x, y = feet.T
    axes.scatter(x, y, s=14, facecolors="white", edgecolors=list(colours), linewidths=0.9, zorder=4)

    _draw_clouds(axes, points, evidence, with_ellipses=False)
    axes.axline(tuple(linear.center), tuple(linear.center + along), color=INK, linewidth=1)
    decision_regions(axes, evidence.fit.rule)
    axes.set(xlabel=shortened(evidence.names[0], 60), ylabel=shortened(evidence.names[1], 60))
    return figure


@styled
def quantiles(evidence: Evidence) -> Figure | None:
    """Each row's squared distance to its class, against the chi-square that Gaussians follow."""
    if evidence.distances is None:
        return None
    distances, dof = evidence.distances
    order = np.argsort(distances)
    weights = evidence.rows.row_weights[order]
    expected = special.chdtri(dof, 1 - (np.cumsum(weights) - weights / 2) / weights.sum())
    figure, (axes,) = new_figure(4.9, 3.8)
    axes.axline((0, 0), slope=1, color=FAINT, linewidth=1)
    axes.scatter(expected, distances[order], s=9, color=ACCENT, linewidths=0, rasterized=True)
    axes.set_xlabel(f"chi-square quantile, {dof} degrees of freedom")
    axes.set_ylabel("squared distance to own class")
    return figure


def decision_regions(axes: Axes, rule: Rule) -> None:
    """Shade what the axes show by the class that a rule on two features predicts there."""
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    x = np.linspace(left, right, _GRID_STEPS)
    y = np.linspace(bottom, top, _GRID_STEPS)
    grid = np.stack(np.meshgrid(x, y), axis=-1)
    codes = [rule.decide(rule.probabilities(row)) for row in grid]
    axes.imshow(
        codes,
        ListedColormap(class_colours(rule.classes)),
        vmin=-0.5,
        vmax=len(rule.classes) - 0.5,
        alpha=0.16,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect=axes.get_aspect(),
        interpolation="nearest",
        zorder=0,
    )


def _draw_space(axes: Axes, prefix: str, points: Array, shares: Array, evidence: Evidence) -> None:
    axes.set_xlabel(f"{prefix}1 ({shares[0]:.0%})")
    if points.shape[1] == 1:
        _draw_histograms(axes, points[:, 0], evidence)
    else:
        _draw_clouds(axes, points[:, :2], evidence)
        axes.set_ylabel(f"{prefix}2 ({shares[1]:.0%})")


def _draw_clouds(axes: Axes, points: Array, evidence: Evidence, with_ellipses: bool = True) -> None:
    codes = evidence.rows.codes
    colours = class_colours(evidence.class_names)
    order = np.argsort(np.random.default_rng(0).random(len(codes)))  # so that no class lies on top
    are_few = len(codes) < 500
    repeats = np.minimum(np.sqrt(evidence.sample.draws[order]), 25)  # a repeated row is larger
    axes.scatter(
        points[order, 0],
        points[order, 1],
        s=(18 if are_few else 7) * repeats,
        c=colours[codes[order]],
        alpha=0.75 if are_few else 0.4,
        linewidths=0,
        rasterized=True,
    )
    centres = {}
    is_crowded = len(colours) > _MOST_FULL_ELLIPSES
    for code, rows in _largest_classes(codes):
        weights = evidence.rows.row_weights[rows]
        centre = np.average(points[rows], axis=0, weights=weights)
        axes.plot(*centre, "o", color=colours[code], markeredgecolor=INK, markersize=5, zorder=4)
        if with_ellipses and len(rows) > 2:
            covariance = np.cov(points[rows].T, aweights=weights)
            axes.add_patch(_ellipse(centre, covariance, colours[code], is_crowded))
        centres[code] = centre
    axes.margins(0.06)
    _name_classes(axes, centres, evidence.class_names)


def _ellipse(centre: Array, covariance: Array, colour: Array, is_crowded: bool) -> Ellipse:
    variances, directions = np.linalg.eigh(covariance)
    squared_radius = special.chdtri(2, 0.5 if is_crowded else 0.05)
    width, height = 2 * np.sqrt(np.maximum(variances, 0) * squared_radius)
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    outline = {"fill": False, "color": colour, "linewidth": 0.6 if is_crowded else 0.9}
    return Ellipse(tuple(centre), width, height, angle=angle, **outline)


def _draw_histograms(axes: Axes, values: Array, evidence: Evidence) -> None:
    colours = class_colours(evidence.class_names)
    bin_count = int(np.clip(np.sqrt(len(values)) * 1.5, 10, 50))
    bins = np.histogram_bin_edges(values, bin_count).tolist()
    peaks = {}
    for code, rows in _largest_classes(evidence.rows.codes):
        weights = evidence.rows.row_weights[rows]
        shares = weights / weights.sum()
        heights, *_ = axes.hist(values[rows], bins, weights=shares, color=colours[code], alpha=0.55)
        peaks[code] = np.array([np.average(values[rows], weights=weights), np.max(heights)])
    axes.set_ylabel("share of its class")
    axes.margins(y=0.15)
    _name_classes(axes, peaks, evidence.class_names)


def _draw_threshold(axes: Axes, threshold: float) -> None:
    if not np.isfinite(threshold):  # one class is always predicted
        return
    axes.axvline(threshold, color=INK, linestyle="--", linewidth=1.2)
    axes.annotate(
        "threshold",
        xy=(threshold, 1),
        xytext=(4, -2),
        xycoords=("data", "axes fraction"),
        textcoords="offset points",
        va="top",
    )


def _threshold(rule: LinearRule, costs: Array | None) -> float:
    """Where the decision between two classes changes, on the centred discriminant."""
    direction, threshold = rule.fisher_line()
    if costs is not None:
        with np.errstate(all="ignore"):
            odds = (costs[0, 1] - costs[0, 0]) / (costs[1, 0] - costs[1, 1])
            threshold += np.log(odds) / (rule.centroids[1, 0] - rule.centroids[0, 0])
    return float(threshold - direction @ rule.center)


def _name_classes(axes: Axes, points: Mapping[int, Array], names: Sequence[str]) -> None:
    """`points` says where each class's name belongs."""
    axes.autoscale_view()
    colours = class_colours(names)[list(points)]
    name_points(axes, [names[code] for code in points], np.array(list(points.values())), colours)


def _largest_classes(codes: Array) -> Sequence[tuple[int, Array]]:
    return sorted(rows_by_code(codes), key=lambda group: -len(group[1]))[:_MOST_NAMED]
