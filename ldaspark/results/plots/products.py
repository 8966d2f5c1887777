"""What columns that act together add in a flexible model, beyond their own curves."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ldaspark.core.labels import label_text
from ldaspark.results.plots.style import name_ticks, shortened, styled

_PANELS_A_ROW = 3
_MOST_PANELS = 12
_MOST_TICKS = 10


@styled
def product_grid(curves: Mapping[str, pd.DataFrame]) -> Figure | None:
    """The strongest first and on one scale, each for the class whose log odds it moves most."""
    tables = [table for table in curves.values() if table.index.nlevels > 1][:_MOST_PANELS]
    if not tables:
        return None
    across = min(len(tables), _PANELS_A_ROW)
    down = math.ceil(len(tables) / across)
    figure = Figure((0.4 + 3.2 * across, 0.8 + 2.6 * down), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False)
    shown = [table[(table.max() - table.min()).idxmax()] for table in tables]
    reach = max(values.abs().max() for values in shown)
    images = [_draw(axes, values, reach) for axes, values in zip(panels.flat, shown, strict=False)]
    for axes in panels.flat[len(tables) :]:
        axes.set_visible(False)
    figure.colorbar(images[0], ax=panels, location="top", aspect=20 * across, label="log odds")
    return figure


def _draw(axes: Axes, values: pd.Series, reach: float) -> AxesImage:
    """The last column runs across, and the others upwards."""
    *upwards, last = values.index.names
    across = _texts(values.index.unique(last))
    rows = itertools.product(*(_texts(values.index.unique(name)) for name in upwards))
    cells = values.to_numpy().reshape(-1, len(across))
    image = axes.imshow(cells, "RdBu_r", aspect="auto", origin="lower", vmin=-reach, vmax=reach)
    axes.set_title(f"for {shortened(label_text(values.name), 22)}")
    axes.set_xlabel(shortened(str(last), 30))
    axes.set_ylabel(",\n".join(shortened(str(name), 26) for name in upwards))
    axes.grid(visible=False)
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    name_ticks(axes.xaxis, _thinned(across), 14, size=7.5, **slant)
    labels = [", ".join(row) for row in rows]
    name_ticks(axes.yaxis, _thinned(labels), 24, size=7.5)
    return image


def _texts(values: pd.Index) -> list[str]:
    """The first and the last number stand for all beyond them."""
    numbers = [f"{value:.6g}" for value in values if not isinstance(value, str)]
    if len(numbers) > 1:
        numbers[0] = f"\N{LESS-THAN OR EQUAL TO} {numbers[0]}"
        numbers[-1] = f"\N{GREATER-THAN OR EQUAL TO} {numbers[-1]}"
    return numbers + [shortened(value, 12) for value in values if isinstance(value, str)]


def _thinned(labels: Sequence[str]) -> list[str]:
    is_shown = np.arange(len(labels)) % math.ceil(len(labels) / _MOST_TICKS) == 0
    return np.where(is_shown, labels, "").tolist()
