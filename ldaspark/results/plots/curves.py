"""The curve of each column of a flexible model."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Label
from ldaspark.core.labels import label_text
from ldaspark.results.curves import MISSING_ROW
from ldaspark.results.plots.style import (
    FAINT,
    class_colours,
    name_ticks,
    shortened,
    styled,
)

# More would not be legible.
_MOST_CLASSES = 10
_MOST_CURVES = 60
_MOST_LEVELS = 12
_PANELS_A_ROW = 4


@styled
def curve_grid(curves: Mapping[str, pd.DataFrame], classes: Sequence[Label]) -> Figure | None:
    """The strongest first, all on one scale."""
    tables = [each.iloc[:, :_MOST_CLASSES] for each in curves.values() if each.index.nlevels == 1]
    tables = tables[:_MOST_CURVES]
    if not tables:
        return None
    across = min(len(tables), _PANELS_A_ROW)
    down = math.ceil(len(tables) / across)
    figure = Figure((0.6 + 2.35 * across, 0.5 + 2.2 * down), layout="constrained")
    panels = figure.subplots(down, across, sharey=True, squeeze=False)
    shown = list(tables[0].columns)
    colours = class_colours(classes)[positions(shown, classes)]
    baseline = next(label for label in classes if label not in shown)
    against = shortened(label_text(baseline), 16)
    of_class = f" of {shortened(label_text(shown[0]), 16)}" if len(shown) == 1 else ""
    for axes, table in zip(panels.flat, tables, strict=False):
        axes.axhline(0, color=FAINT, linewidth=0.6)
        axes.set_title(shortened(table.index.name, 26))
        draw = _draw_levels if isinstance(table.index[0], str) else _draw_curve
        draw(axes, table, colours)
    for axes in panels.flat[len(tables) :]:
        axes.set_visible(False)
    for axes in panels[:, 0]:
        axes.set_ylabel(f"log odds{of_class}\nagainst {against}")

    marks = [Line2D([], [], color=colour, marker="o", markersize=3) for colour in colours]
    names = [shortened(label_text(label)) for label in shown]
    figure.legend(marks, names, loc="outside upper left", ncols=min(len(names), across + 1))
    return figure


def _draw_curve(axes: Axes, table: pd.DataFrame, colours: Array) -> None:
    """The value for a missing cell is a dashed line."""
    present = table.drop(index=MISSING_ROW, errors="ignore")
    knots = present.index.to_numpy(float)
    for (_, values), colour in zip(table.items(), colours, strict=True):
        axes.plot(knots, values.iloc[: len(knots)], "o-", color=colour, markersize=2.5, lw=1.2)
        if len(values) > len(knots):
            axes.axhline(values.iloc[-1], color=colour, linestyle="--", linewidth=0.8)
    if len(knots) > 4:  # a far end would squeeze the rest
        reach = (knots[-2] - knots[1]) / 2
        if knots[0] < knots[1] - reach:
            axes.set_xlim(left=knots[1] - reach / 5)
            axes.set_xlim(right=knots[-1] + reach / 10)
        if knots[-1] > knots[-2] + reach:
            axes.set_xlim(max(knots[0], knots[1] - reach) - reach / 10, knots[-2] + reach / 5)
    axes.xaxis.set_major_locator(MaxNLocator(3))


def _draw_levels(axes: Axes, table: pd.DataFrame, colours: Array) -> None:
    """Those with the largest effects."""
    largest = np.argsort(-table.abs().max(axis=1).to_numpy(), kind="stable")[:_MOST_LEVELS]
    shown = table.iloc[largest]
    shown = shown.iloc[np.argsort(shown.iloc[:, 0].to_numpy(), kind="stable")]
    for (_, values), colour in zip(shown.items(), colours, strict=True):
        axes.plot(range(len(shown)), values, "o", color=colour, markersize=3.5)
    axes.set_xlim(-0.6, len(shown) - 0.4)
    slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor", "size": 7.5}
    name_ticks(axes.xaxis, list(shown.index), 14, **slant)
