"""The look that all plots share, and how users' names get into them."""

from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar
from unicodedata import east_asian_width

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import CSS4_COLORS, to_rgba_array
from matplotlib.figure import Figure

from ldaspark.core.arrays import Array

P = ParamSpec("P")
R = TypeVar("R")

INK, ACCENT, CONTRAST, FAINT = "#22303c", "#1f6fb2", "#d1702b", "#8a97a3"
_CJK_FONTS = ("Noto Sans CJK SC", "PingFang SC", "Microsoft YaHei", "WenQuanYi Micro Hei")
_OFFSETS = [  # in points, nearest first and starting straight above
    radius * np.array([np.sin(angle), np.cos(angle)])
    for radius in range(12, 100, 9)
    for angle in np.linspace(0, 2 * np.pi, 16, endpoint=False)
]


@cache
def settings() -> dict[Any, Any]:
    installed = set(font_manager.get_font_names())
    return {
        "font.family": ["DejaVu Sans", *(f for f in _CJK_FONTS if f in installed), "sans-serif"],
        "font.size": 9.5,
        "text.parse_math": False,  # a class called $x$ is just that
        "text.usetex": False,
        "svg.fonttype": "none",  # the browser draws the text, with its fonts for every script
        "svg.hashsalt": "ldaspark",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": FAINT,
        "axes.titlelocation": "left",
        "axes.titlesize": 10.5,
        "legend.frameon": False,
    }


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    @wraps(draw)
    def with_style(*args: P.args, **kwargs: P.kwargs) -> R:
        with mpl.rc_context(settings()):
            return draw(*args, **kwargs)

    return with_style


def new_figure(width: float, height: float, panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def class_colours(labels: Sequence[object]) -> Array:
    if all(label in CSS4_COLORS and label != "white" for label in labels):
        return to_rgba_array([str(label) for label in labels])  # a class "red" is drawn in red
    palettes = [mpl.colormaps["tab10"](np.arange(10)), mpl.colormaps["tab20b"](np.arange(20)[::2])]
    palettes += [mpl.colormaps["Dark2"](np.arange(8))]
    return np.resize(np.vstack(palettes), (len(labels), 4))


def short(name: str, most: int = 24) -> str:
    """One printable line of bounded width, which keeps both ends of a long name."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    most = most // 2 if any(map(_is_wide, name)) else most
    return (
        name
        if len(name) <= most
        else f"{name[: most * 2 // 3]}…{name[len(name) - most // 3 + 1 :]}"
    )


def name_ticks(axis: Any, names: Sequence[str], most: int = 24, **style: Any) -> None:
    axis.set_ticks(
        range(len(names)), [short(name, most) for name in names], parse_math=False, **style
    )


def name_places(axes: Axes, names: Sequence[str], places: Array, colours: Array) -> None:
    """Label classes where they lie, which stays legible where a legend of many colours would not.

    Call it once the limits are final. A label that would cover another moves out, on a leader.
    """
    size = np.array(axes.get_position().size) * axes.figure.bbox.size * 72 / axes.figure.dpi
    anchors = axes.transLimits.transform(places) * size
    taken = [(anchor, np.array([3.0, 3.0])) for anchor in anchors]
    for name, place, anchor, colour in zip(
        map(short, names), places, anchors, colours, strict=True
    ):
        half = np.array([4 + sum(4.4 if _is_wide(letter) else 2.9 for letter in name), 7])
        free = (
            offset
            for offset in _OFFSETS
            if all((np.abs(anchor + offset - at) >= half + reach).any() for at, reach in taken)
        )
        offset = next(free, _OFFSETS[0])
        taken.append((anchor + offset, half))
        box = {
            "boxstyle": "round,pad=0.15",
            "facecolor": "white",
            "edgecolor": colour,
            "alpha": 0.9,
        }
        leader = {"arrowstyle": "-", "color": INK, "linewidth": 0.4, "shrinkA": 0, "shrinkB": 2}
        axes.annotate(
            name,
            tuple(place),
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            color=INK,
            fontsize=8.5,
            bbox=box,
            arrowprops=leader,
            in_layout=False,
            zorder=5,
        )


def _is_wide(letter: str) -> bool:
    return east_asian_width(letter) in "WF"
