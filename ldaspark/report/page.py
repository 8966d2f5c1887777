"""The report as one HTML file. Every text that goes in is escaped here."""

import io
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from html import escape
from numbers import Real

import pandas as pd
from matplotlib.figure import Figure

from ldaspark.core.analysis.summary import format_number
from ldaspark.core.labels import label_text
from ldaspark.report.style import styled

# Of a table, so that it fits on a screen.
_MOST_ROWS = 30
_MOST_COLUMNS = 10
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #22303c; background: white;
  max-width: 1000px; margin: 2.5rem auto; padding: 0 1.2rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; margin: 0 }
h2 { font-size: 1.25rem; margin-top: 2.4rem; border-bottom: 1px solid #dde3e8 }
h3 { font-size: 1rem; margin: 1rem 0 .1rem }
.note { color: #5b6875; font-size: .88rem; margin: .1rem 0 .6rem }
.findings { background: #f2f6fa; padding: .3rem 1.2rem; margin-top: 1.2rem; border-radius: 6px }
.figures { display: flex; flex-wrap: wrap; gap: 0 1.5rem }
figure { margin: 0 0 .8rem; flex: 1 1 100%; min-width: 0 }
figure.half { flex: 1 1 400px }
svg { max-width: 100%; height: auto; overflow: visible }
code { white-space: nowrap }
summary { cursor: pointer; font-weight: 600; padding: .35rem 0 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: .86rem; font-variant-numeric: tabular-nums;
  margin-bottom: .8rem }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e8ecef }
th:first-child { text-align: left; padding-left: 0 }
tbody th { font-weight: normal }
</style>"""

_CAPTIONS = {
    "spaces": (
        "How the classes lie",
        "A sample of each class, with its centroid. An ellipse holds 95% of a Gaussian class, or "
        "half of it where there are over ten classes. Principal components ignore the classes.",
    ),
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
_OPEN_TABLES = 3  # the others are folded


def render(
    title: str,
    subtitle: str,
    findings: Sequence[str],
    advice: Sequence[str],
    figures: Mapping[str, Figure],
    comparison: pd.DataFrame | None,
    tables: Mapping[str, pd.DataFrame],
) -> str:
    lines = [_HEAD, _tag("title", title), _tag("h1", title), _tag("p", subtitle, "note")]
    lines += _findings_section(findings, advice)
    if comparison is not None:
        lines += _comparison_section(comparison)
    lines += _plots_section(figures)
    lines += _tables_section(tables)
    return "\n".join([*lines, "</html>\n"])


def _findings_section(findings: Sequence[str], advice: Sequence[str]) -> list[str]:
    lines = [_tag("p", paragraph) for paragraph in findings]
    if advice:
        lines += [_tag("h3", "What to try next"), "<ul>", *map(_advice, advice), "</ul>"]
    return ['<div class="findings">', *lines, "</div>"]


def _comparison_section(comparison: pd.DataFrame) -> list[str]:
    note = "Each is fitted on the same three quarters of the rows, and checked on the rest."
    shown = comparison.assign(errorRate=comparison["errorRate"].map("{:.1%}".format))
    return [_tag("h2", "Held-out errors"), _tag("p", note, "note"), _table(shown)]


def _plots_section(figures: Mapping[str, Figure]) -> list[str]:
    lines = [_tag("h2", "Plots"), '<div class="figures">']
    for name, figure in figures.items():
        heading, caption = _CAPTIONS[name]
        style = ' class="half"' if name in _HALF_WIDTH else ""
        lines.append(f'<figure id="{name}"{style}>')
        lines += [_tag("h3", heading), _tag("figcaption", caption, "note"), _svg(figure)]
        lines.append("</figure>")
    return [*lines, "</div>"]


def _tables_section(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    note = (
        "From the training rows, for linear discriminants. On many rows every p is near 0, so read "
        "the effect sizes. Canonical coefficients project; they are not the "
        "classification functions."
    )
    lines = [_tag("h2", "Tables"), _tag("p", note, "note")]
    for index, (heading, table) in enumerate(tables.items()):
        lines.append("<details open>" if index < _OPEN_TABLES else "<details>")
        lines += [_tag("summary", heading), _table(table)]
        lines += [_tag("p", caveat, "note") for caveat in table.attrs.values()]
        lines.append("</details>")
    return lines


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _advice(sentence: str) -> str:
    """With its flags set as code, so that no line breaks inside one."""
    return re.sub(r"\((--[a-z0-9. -]+)\)", r"(<code>\1</code>)", _tag("li", sentence))


def _table(table: pd.DataFrame) -> str:
    shown = table.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
    columns_are_classes = bool(shown.columns.name)
    names = map(label_text if columns_are_classes else _words, shown.columns)
    head = "".join(_tag("th", name) for name in (str(shown.index.name or ""), *names))
    body = ""
    for label, *values in shown.itertuples(name=None):
        cells = "".join(_tag("td", _cell(value)) for value in values)
        body += f"<tr>{_tag('th', label_text(label))}{cells}</tr>"
    markup = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    sizes = zip(shown.shape, table.shape, ("rows", "columns"), strict=True)
    cuts = [f"{part} of {whole:,} {what}" for part, whole, what in sizes if part < whole]
    note = f"The first {' and '.join(cuts)}; model.summary has all."
    return f'<div class="scroll">{markup}</div>' + (_tag("p", note, "note") if cuts else "")


def _words(name: str) -> str:
    """A column's name in camel case, as a heading."""
    if name == "f":
        return "F"
    return re.sub("(?<=[a-z])[A-Z]", lambda capital: f" {capital[0].lower()}", name)


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(value)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    return format_number(float(value)) if isinstance(value, Real) else str(value)


@styled
def _svg(figure: Figure) -> str:
    text = io.StringIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", dpi=150, metadata=no_metadata)
    return "<svg" + text.getvalue().partition("<svg")[2]
