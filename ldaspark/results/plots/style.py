"""The look that all plots share, and how users' names get into them."""

import io
import math
import warnings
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

INK = "#22303c"
ACCENT = "#566777"  # grey, since a colour always means a class
FAINT = "#8a97a3"
_CJK_FONTS = ("Noto Sans CJK SC", "PingFang SC", "Microsoft YaHei", "WenQuanYi Micro Hei")
_LABEL_OFFSETS = [  # in points, nearest first and starting straight above
    radius * np.array([np.sin(angle), np.cos(angle)])
    for radius in range(12, 100, 9)
    for angle in np.linspace(0, 2 * np.pi, 16, endpoint=False)
]


@cache
def _rc_params() -> dict[Any, Any]:
    installed = set(font_manager.get_font_names())
    cjk_fonts = [font for font in _CJK_FONTS if font in installed]
    return {
        "font.family": ["DejaVu Sans", *cjk_fonts, "sans-serif"],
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
        with mpl.rc_context(_rc_params()):
            return draw(*args, **kwargs)

    return with_style


def new_figure(width: float, height: float, panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


@styled
def as_svg(figure: Figure) -> str:
    text = io.StringIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", dpi=150, metadata=no_metadata)
    return "<svg" + text.getvalue().partition("<svg")[2]


def class_colours(labels: Sequence[object]) -> Array:
    if all(label in CSS4_COLORS and label != "white" for label in labels):
        return to_rgba_array([str(label) for label in labels])  # a class "red" is drawn in red
    palettes = [
        mpl.colormaps["tab10"](np.arange(10)),
        mpl.colormaps["tab20b"](np.arange(0, 20, 2)),
        mpl.colormaps["Dark2"](np.arange(8)),
    ]
    return np.resize(np.vstack(palettes), (len(labels), 4))


def evenly_spaced(items: Array, most: int) -> Array:
    return items[:: math.ceil(len(items) / most)]


def shortened(name: str, most: int = 24) -> str:
    """One printable line of bounded width, which keeps both ends of a long name."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    if any(map(_is_wide, name)):
        most //= 2
    if len(name) <= most:
        return name
    start = name[: most * 2 // 3]
    end = name[len(name) - most // 3 + 1 :]
    return f"{start}…{end}"


def name_ticks(axis: Any, names: Sequence[str], most: int = 24, **style: Any) -> None:
    labels = [shortened(name, most) for name in names]
    axis.set_ticks(range(len(names)), labels, parse_math=False, **style)


def name_points(axes: Axes, names: Sequence[str], points: Array, colours: Array) -> None:
    """Label classes where they lie, which stays legible where a legend of many colours would not.

    Call it once the limits are final. A label that would cover another moves out, on a leader.
    """
    # On the page, in points. What is taken is a list of boxes: a centre and half of the size.
    axes_size = np.array(axes.get_position().size) * axes.figure.bbox.size * 72 / axes.figure.dpi
    anchors = axes.transLimits.transform(points) * axes_size
    taken = [(anchor, np.array([3.0, 3.0])) for anchor in anchors]
    for name, point, anchor, colour in zip(names, points, anchors, colours, strict=True):
        text = shortened(name)
        half_size = np.array([4 + sum(4.4 if _is_wide(letter) else 2.9 for letter in text), 7])
        offset = _free_offset(anchor, half_size, taken)
        taken.append((anchor + offset, half_size))
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": colour, "alpha": 0.9}
        leader = {"arrowstyle": "-", "color": INK, "linewidth": 0.4, "shrinkA": 0, "shrinkB": 2}
        axes.annotate(
            text,
            xy=tuple(point),
            xytext=tuple(offset),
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


def _free_offset(anchor: Array, half_size: Array, taken: Sequence[tuple[Array, Array]]) -> Array:
    for offset in _LABEL_OFFSETS:
        centre = anchor + offset
        if all((np.abs(centre - other) >= half_size + half).any() for other, half in taken):
            return offset
    return _LABEL_OFFSETS[0]


def _is_wide(letter: str) -> bool:
    return east_asian_width(letter) in "WF"
