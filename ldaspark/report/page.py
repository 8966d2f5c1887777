"""The report as HTML."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from ldaspark.results.markup import folded_tables, fragment, table, tag
from ldaspark.results.plots.style import as_svg

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>body > div { margin: 2rem auto }</style>"""
_ABOUT_TABLES = (
    "From the training rows, for linear discriminants; model.summary has them whole. On many rows "
    "every p is near 0, so read the effect sizes. Canonical coefficients project; they are not the "
    "classification functions."
)

_CAPTIONS = {
    "spaces": (
        "How the classes lie",
        "A sample of each class, with its centroid. An ellipse holds 95% of a Gaussian class, or "
        "half of it where there are over ten classes. Principal components ignore the classes.",
    ),
    "importance": (
        "Which columns matter",
        "How far each column's curve moves the log odds over the training rows, for up to thirty.",
    ),
    "curves": (
        "What each column adds",
        "To each class's log odds against the first class, strongest first. A row's log odds are "
        "the sum of these and a constant. A dashed line is the value for a missing cell.",
    ),
    "candidates": ("Candidates", "Each method with its best params, calibrated."),
    "plane": (
        "The two features",
        "The line is the first linear discriminant, and the open circles are rows projected onto "
        "it. The shading shows the predicted class.",
    ),
    "loadings": (
        "What separates them",
        "The features that go most with the first linear discriminants, up to fifteen.",
    ),
    "scree": ("How many directions matter", "Each discriminant's eigenvalue, as a share of all."),
    "quantiles": (
        "Normality and outliers",
        "Gaussian classes follow the line. Points far above it are outliers.",
    ),
    "confusion": (
        "Which classes are confused",
        "All rows, shaded by their share of the true class, for up to the forty largest classes.",
    ),
    "roc": ("ROC curve", "All rows, at every threshold. The dotted line is a guess."),
    "precisionRecall": (
        "Precision and recall",
        "The dotted line is the class's share of the rows.",
    ),
    "tuning": ("Tuning", "A band is one standard error, from the spread between the folds."),
}
_HALF_WIDTH = ("roc", "precisionRecall", "scree", "quantiles")


def render(
    title: str,
    subtitle: str,
    findings: Sequence[str],
    advice: Sequence[str],
    figures: Mapping[str, Figure],
    comparison: pd.DataFrame | None,
    tables: Mapping[str, pd.DataFrame],
) -> str:
    """As one element, for a notebook or for `as_page`."""
    lines = [tag("h1", title), tag("p", subtitle, "note")]
    lines += _findings_section(findings, advice)
    if comparison is not None:
        lines += _comparison_section(comparison)
    lines += _plots_section(figures)
    lines += [tag("h2", "Tables"), tag("p", _ABOUT_TABLES, "note"), *folded_tables(tables)]
    return fragment(lines)


def as_page(title: str, element: str) -> str:
    return "\n".join([_HEAD, tag("title", title), element, "</html>\n"])


def _findings_section(findings: Sequence[str], advice: Sequence[str]) -> list[str]:
    lines = [tag("p", paragraph) for paragraph in findings]
    if advice:
        lines += [tag("h3", "What to try next"), "<ul>", *map(_advice, advice), "</ul>"]
    return ['<div class="findings">', *lines, "</div>"]


def _comparison_section(comparison: pd.DataFrame) -> list[str]:
    note = "Each is fitted on the same three quarters of the rows, and checked on the rest."
    shown = comparison.assign(errorRate=comparison["errorRate"].map("{:.1%}".format))
    return [tag("h2", "Held-out errors"), tag("p", note, "note"), table(shown)]


def _plots_section(figures: Mapping[str, Figure]) -> list[str]:
    lines = [tag("h2", "Plots"), '<div class="figures">']
    for name, figure in figures.items():
        heading, caption = _CAPTIONS[name]
        style = ' class="half"' if name in _HALF_WIDTH else ""
        lines.append(f'<figure id="{name}"{style}>')
        lines += [tag("h3", heading), tag("figcaption", caption, "note"), as_svg(figure)]
        lines.append("</figure>")
    return [*lines, "</div>"]


def _advice(sentence: str) -> str:
    """With its flags set as code, so that no line breaks inside one."""
    return re.sub(r"\((--[a-z0-9. -]+)\)", r"(<code>\1</code>)", tag("li", sentence))
