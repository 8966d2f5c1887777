"""Plots of the sampled rows."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from scipy import special

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.linear_rule import LinearRule
from ldaspark.core.rule import Rule
from ldaspark.report.evidence import Evidence
from ldaspark.report.style import (
    ACCENT,
    FAINT,
    INK,
    class_colours,
    name_places,
    new_figure,
    short,
    styled,
)

_MOST_NAMED = 40
_MOST_PROJECTED = 150


@styled
def spaces(evidence: Evidence) -> Figure:
    figure, (left, right) = new_figure(10, 4.6, panels=2)
    left.set_title("Discriminant space")
    right.set_title("Principal components, for comparison")
    two_classes = len(evidence.class_names) == 2 and isinstance(evidence.fit.rule, LinearRule)
    panels = (
        (left, "LD", evidence.scores, evidence.projecting.shares),
        (right, "PC", *evidence.components),
    )
    for axes, prefix, points, shares in panels:
        labels = [f"{prefix}{axis + 1} ({share:.0%})" for axis, share in enumerate(shares[:2])]
        axes.set_xlabel(labels[0])
        if points.shape[1] == 1:
            _histograms(axes, points[:, 0], evidence)
        else:
            _clouds(axes, points[:, :2], evidence)
            axes.set_ylabel(labels[1])
    if two_classes and np.isfinite(cut := _threshold(evidence.linear, evidence.fit.rule.costs)):
        left.axvline(cut, color=INK, linestyle="--", linewidth=1.2)
        left.annotate(
            "threshold",
            (cut, 1),
            (4, -2),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            va="top",
        )
    return figure


@styled
def plane(evidence: Evidence) -> Figure | None:
    """For two features: the rows, the decision regions, and the first discriminant as a line."""
    points, linear = evidence.sample.features, evidence.linear
    if points.shape[1] != 2 or not linear.rank:
        return None
    figure, (axes,) = new_figure(7, 5.6)
    spans = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0)
    units = np.ones(2) if spans.max() < 4 * spans.min() else spans
    axes.set_aspect(units[0] / units[1])  # so that the projections meet the line at right angles

    direction = linear.discriminants[:, 0]
    along = direction * units**2 / (direction**2 @ units**2)
    shown = np.arange(len(points))[:: -(-len(points) // _MOST_PROJECTED)]
    feet = linear.center + np.outer((points[shown] - linear.center) @ direction, along)
    colours = class_colours(evidence.class_names)[evidence.sample.codes[shown]]
    drops = np.stack([points[shown], feet], axis=1)
    axes.add_collection(LineCollection(list(drops), colors=colours, linewidths=0.5, alpha=0.6))
    axes.scatter(
        feet[:, 0],
        feet[:, 1],
        s=14,
        facecolors="white",
        edgecolors=list(colours),
        linewidths=0.9,
        zorder=4,
    )
    _clouds(axes, points, evidence, ellipses=False)
    axes.axline(tuple(linear.center), tuple(linear.center + along), color=INK, linewidth=1)
    decision_regions(axes, evidence.fit.rule)
    axes.set(xlabel=short(evidence.names[0], 60), ylabel=short(evidence.names[1], 60))
    return figure


@styled
def quantiles(evidence: Evidence) -> Figure | None:
    if evidence.distances is None:
        return None
    distances, dof = evidence.distances
    order = np.argsort(distances)
    weights = evidence.sample.row_weights[order]
    expected = special.chdtri(dof, 1 - (np.cumsum(weights) - weights / 2) / weights.sum())
    figure, (axes,) = new_figure(4.9, 3.8)
    axes.axline((0, 0), slope=1, color=FAINT, linewidth=1)
    axes.scatter(expected, distances[order], s=9, color=ACCENT, linewidths=0, rasterized=True)
    axes.set(
        xlabel=f"chi-square quantile, {dof} degrees of freedom",
        ylabel="squared distance to own class",
    )
    return figure


def decision_regions(axes: Axes, rule: Rule) -> None:
    """Shade what the axes show by the class that a rule on two features predicts there."""
    limits = axes.get_xlim(), axes.get_ylim()
    grid = np.stack(np.meshgrid(*(np.linspace(*limit, 300) for limit in limits)), axis=-1)
    codes = [rule.score(row, ["prediction"])["prediction"] for row in grid]
    colours = ListedColormap(class_colours(rule.classes))
    axes.imshow(
        codes,
        colours,
        vmin=-0.5,
        vmax=len(rule.classes) - 0.5,
        alpha=0.16,
        origin="lower",
        extent=(*limits[0], *limits[1]),
        aspect=axes.get_aspect(),
        interpolation="nearest",
        zorder=0,
    )


def _clouds(axes: Axes, points: Array, evidence: Evidence, ellipses: bool = True) -> None:
    codes, names = evidence.sample.codes, evidence.class_names
    colours, many = class_colours(names), len(names) > 10
    order = np.argsort(np.random.default_rng(0).random(len(codes)))  # so that no class lies on top
    size, alpha = (18, 0.75) if len(codes) < 500 else (7, 0.4)
    axes.scatter(
        points[order, 0],
        points[order, 1],
        s=size * np.minimum(np.sqrt(evidence.drawn.draws[order]), 25),  # a repeated row is larger
        c=colours[codes[order]],
        alpha=alpha,
        linewidths=0,
        rasterized=True,
    )
    centres = {}
    for code, rows in _largest_classes(codes):
        weights = evidence.sample.row_weights[rows]
        centres[code] = centre = np.average(points[rows], axis=0, weights=weights)
        axes.plot(*centre, "o", color=colours[code], markeredgecolor=INK, markersize=5, zorder=4)
        if ellipses and len(rows) > 2:
            variances, directions = np.linalg.eigh(np.cov(points[rows].T, aweights=weights))
            reach = special.chdtri(2, 0.5 if many else 0.05)
            width, height = 2 * np.sqrt(np.maximum(variances, 0) * reach)
            angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
            outline = {"fill": False, "color": colours[code], "linewidth": 0.6 if many else 0.9}
            axes.add_patch(Ellipse(tuple(centre), width, height, angle=angle, **outline))
    axes.margins(0.06)
    _name_classes(axes, centres, names)


def _histograms(axes: Axes, values: Array, evidence: Evidence) -> None:
    colours, weights, peaks = class_colours(evidence.class_names), evidence.sample.row_weights, {}
    bins = np.histogram_bin_edges(values, int(np.clip(np.sqrt(len(values)) * 1.5, 10, 50))).tolist()
    for code, rows in _largest_classes(evidence.sample.codes):
        heights, *_ = axes.hist(
            values[rows],
            bins,
            weights=weights[rows] / weights[rows].sum(),
            color=colours[code],
            alpha=0.55,
        )
        peaks[code] = np.array([np.average(values[rows], weights=weights[rows]), np.max(heights)])
    axes.set_ylabel("share of its class")
    axes.margins(y=0.15)
    _name_classes(axes, peaks, evidence.class_names)


def _name_classes(axes: Axes, places: Mapping[int, Array], names: Sequence[str]) -> None:
    axes.autoscale_view()
    colours = class_colours(names)[list(places)]
    name_places(axes, [names[code] for code in places], np.array(list(places.values())), colours)


def _threshold(rule: LinearRule, costs: Array | None) -> float:
    """Where the decision between two classes changes, on the centred discriminant."""
    direction, threshold = rule.fisher_line()
    if costs is not None:
        with np.errstate(all="ignore"):
            odds = (costs[0, 1] - costs[0, 0]) / (costs[1, 0] - costs[1, 1])
            threshold += np.log(odds) / (rule.centroids[1, 0] - rule.centroids[0, 0])
    return float(threshold - direction @ rule.center)


def _largest_classes(codes: Array) -> Sequence[tuple[int, Array]]:
    return sorted(rows_by_code(codes), key=lambda group: -len(group[1]))[:_MOST_NAMED]
