"""Text, tables and figures as HTML. Every text that goes in is escaped here."""

import math
import re
from collections.abc import Iterable, Mapping
from html import escape
from numbers import Real

import pandas as pd

from ldaspark.core.labels import label_text

# Of a table, so that it fits on a screen.
_MOST_ROWS = 30
_MOST_COLUMNS = 10
_OPEN_TABLES = 3  # the others are folded
# Each rule holds only inside our own element, since in a notebook the page is not ours.
_RULES = {
    "": "font: 16px/1.5 system-ui, sans-serif; color: #22303c; background: white; "
    "max-width: 1000px; padding: .6rem 1.2rem; overflow-wrap: break-word",
    "h1": "font-size: 1.7em; margin: 0",
    "h2": "font-size: 1.25em; margin-top: 1.9em; border-bottom: 1px solid #dde3e8",
    "h3": "font-size: 1em; font-weight: 600; margin: 1em 0 .1em",
    ".note": "color: #5b6875; font-size: .88em; margin: .1em 0 .6em",
    ".findings": "background: #f2f6fa; padding: .3em 1.2em; margin-top: 1.2em; border-radius: 6px",
    ".figures": "display: flex; flex-wrap: wrap; gap: 0 1.5em",
    "figure": "margin: 0 0 .8em; flex: 1 1 100%; min-width: 0",
    "figure.half": "flex: 1 1 400px",
    "svg": "max-width: 100%; height: auto; overflow: visible",
    "code": "white-space: nowrap",
    "summary": "cursor: pointer; font-weight: 600; padding: .35em 0",
    ".cards": "columns: 15em; column-gap: 2em",
    ".cards > div": "break-inside: avoid",
    ".scroll": "overflow-x: auto",
    "table": "border-collapse: collapse; font-size: .86em; font-variant-numeric: tabular-nums; "
    "color: inherit; margin: 0 0 .9em",
    "tbody tr": "background: white !important",
    ":is(th, td)": "padding: .2em .8em; text-align: right; border-bottom: 1px solid #e8ecef",
    "th:first-child": "text-align: left; padding-left: 0",
    "tbody th": "font-weight: normal",
}


def fragment(parts: Iterable[str]) -> str:
    """One styled element. Its other classes keep notebooks from typesetting $x$ in users' text."""
    style = "\n".join(f"div.ldaspark {selector} {{ {rule} }}" for selector, rule in _RULES.items())
    opening = '<div class="ldaspark tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, f"<style>\n{style}\n</style>", *parts, "</div>"])


def tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def table(frame: pd.DataFrame, is_whole: bool = False) -> str:
    shown = frame if is_whole else frame.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
    columns_are_classes = bool(shown.columns.name)
    names = map(label_text if columns_are_classes else _words, shown.columns)
    corner = [str(name or "") for name in shown.index.names]
    head = "".join(tag("th", name) for name in (*corner, *names))
    body = ""
    for label, *values in shown.itertuples(name=None):
        cells = "".join(tag("td", _cell(value)) for value in values)
        labels = label if shown.index.nlevels > 1 else [label]
        headings = "".join(tag("th", label_text(each)) for each in labels)
        body += f"<tr>{headings}{cells}</tr>"
    markup = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    sizes = zip(shown.shape, frame.shape, ("rows", "columns"), strict=True)
    cuts = [f"{part} of {whole:,} {what}" for part, whole, what in sizes if part < whole]
    note = f"The first {' and '.join(cuts)}."
    return f'<div class="scroll">{markup}</div>' + (tag("p", note, "note") if cuts else "")


def folded_tables(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Each under its title, with the caveats in its `attrs`."""
    lines = []
    for index, (title, frame) in enumerate(tables.items()):
        lines.append("<details open>" if index < _OPEN_TABLES else "<details>")
        lines += [tag("summary", title), table(frame)]
        lines += [tag("p", caveat, "note") for caveat in frame.attrs.values()]
        lines.append("</details>")
    return lines


def _words(name: str) -> str:
    """A column's name in camel case, as a heading."""
    if name == "f":
        return "F"
    return re.sub("(?<=[a-z])[A-Z]", lambda capital: f" {capital[0].lower()}", name)


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    return format_number(float(value)) if isinstance(value, Real) else str(value)


def format_number(value: float) -> str:
    """Four significant digits, but whole numbers and thousands in full."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
