"""The report as HTML."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ldaspark.core.methods.flexible import FlexibleRule
from ldaspark.results.counts import with_weights_named
from ldaspark.results.curves import baseline_of, constant_of
from ldaspark.results.evidence import Evidence
from ldaspark.results.markup import folded_tables, fragment, table, tag
from ldaspark.results.notebook import shown_trials
from ldaspark.results.plots.style import as_svg
from ldaspark.results.summary import OF_THE_ROWS

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>body > div { margin: 2rem auto }</style>"""
_ABOUT_TESTS = (
    "From the training rows; model.summary has these tables whole. On many rows every p is near 0, "
    "so read the effect sizes."
)

_CAPTIONS = {
    "cost": ("What each threshold costs", "All rows."),
    "gains": ("Gains", "All rows: what acting on only the likeliest finds."),
    "reliability": (
        "Are the probabilities true?",
        "Rows in bins by their probability. True ones lie on the dotted line.",
    ),
    "setAside": (
        "Setting rows aside",
        "All rows: what passing the doubtful ones to a person gains.",
    ),
    "spaces": (
        "How the classes lie",
        "A sample of each class, with its centroid. An ellipse holds 95% of a Gaussian class, or "
        "half of it where there are over ten classes. Principal components ignore the classes.",
    ),
    "importance": (
        "Which columns matter",
        "To this model, on a sample, for up to thirty. A line is one standard error each way.",
    ),
    "curves": (
        "What each column adds",
        "To the log odds, strongest first. A dashed line is the value for a missing cell.",
    ),
    "products": (
        "Columns that act together",
        "What they add beyond their own curves, for the twelve strongest. Between the cells, it "
        "changes evenly.",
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
_HALF_WIDTH = 5  # inches, up to which two figures share a line
_OF_DECISION = ("cost", "gains", "reliability", "setAside", "roc", "precisionRecall", "confusion")
_OF_MODEL = ("importance", "curves", "products", "loadings", "tuning", "candidates")


@dataclass(frozen=True, eq=False)
class Content:
    title: str
    subtitles: Sequence[str]
    findings: Sequence[str]
    advice: Sequence[str]
    figures: Mapping[str, Figure]
    evidence: Evidence
    comparison: pd.DataFrame | None = None


def render(content: Content) -> str:
    """As one element, for a notebook or for `as_page`."""
    evidence = content.evidence
    foreign = of_plain_lda(evidence)
    figures = {name: each for name, each in content.figures.items() if name not in foreign}
    lines = [tag("h1", content.title), *(tag("p", each, "note") for each in content.subtitles)]
    lines += _findings_section(content.findings, content.advice)
    lines += [tag("h2", "The decision"), *_plots(figures, _OF_DECISION)]
    if content.comparison is not None:
        lines += _comparison_section(content.comparison, evidence.evaluation.guessing.errorRate)
    lines += [tag("h2", "The model"), *_plots(figures, _OF_MODEL)]
    lines += _scorecard(evidence)
    if evidence.trials:
        lines += folded_tables({"Cross-validation": shown_trials(evidence.trials)})
    if evidence.segments is not None:  # its classes and their tests differ by segment
        by_segment = with_weights_named(evidence.segments, evidence.evaluation)
        return fragment(lines + _segments_section(by_segment))
    others = [name for name in figures if name not in (*_OF_DECISION, *_OF_MODEL)]
    lines += [tag("h2", "The classes"), *_plots(figures, others)]
    lines += [tag("h2", "Statistical tests"), tag("p", _ABOUT_TESTS, "note")]
    lines += folded_tables(_tests(evidence))
    return fragment(lines)


def of_plain_lda(evidence: Evidence) -> set[str]:
    """The figures that are not of this model, and so stay off its page."""
    is_own = {"loadings": evidence.is_linear, "scree": evidence.projects}
    return {name for name in is_own if not is_own[name]}


def as_page(title: str, element: str) -> str:
    return "\n".join([_HEAD, tag("title", title), element, "</html>\n"])


def _findings_section(findings: Sequence[str], advice: Sequence[str]) -> list[str]:
    lines = [tag("p", paragraph) for paragraph in findings]
    if advice:
        lines += [tag("h3", "What to try next"), "<ul>", *map(_advice, advice), "</ul>"]
    return ['<div class="findings">', *lines, "</div>"]


def _comparison_section(comparison: pd.DataFrame, guessed: float) -> list[str]:
    note = (
        "Each is fitted on the same three quarters of the rows, and checked on the rest. Guessing "
        f"has an error of {guessed:.1%}."
    )
    shown = comparison.assign(errorRate=comparison["errorRate"].map("{:.1%}".format))
    return [tag("h2", "Held-out errors"), tag("p", note, "note"), table(shown)]


def _segments_section(by_segment: pd.DataFrame) -> list[str]:
    note = "The largest first. The overall figures are of the model of all rows, on the same rows."
    largest = by_segment.sort_values("rows", ascending=False, kind="stable")
    return [tag("h2", "The segments"), tag("p", note, "note"), table(largest)]


def _scorecard(evidence: Evidence) -> list[str]:
    rule = evidence.fit.rule
    if not isinstance(rule, FlexibleRule):
        return []
    positive = evidence.evaluation.positiveLabel
    baseline = evidence.class_names[baseline_of(rule.classes, positive)]
    note = (
        f"A row's log odds against {baseline} are the constant plus a value from each table. "
        "Between two numbers it lies on the straight line, and beyond the ends it stays as it is."
    )
    constant = constant_of(rule, positive).to_frame().T
    curves = [each.rename(index=_knot_text) for each in evidence.curves.values()]
    cards = [table(each, is_whole=True) for each in (constant, *curves)]
    style = ' class="cards"' if len(rule.classes) == 2 else ""
    return [tag("h3", "Scorecard"), tag("p", note, "note"), f"<div{style}>", *cards, "</div>"]


def _knot_text(knot: float | str) -> str:
    return knot if isinstance(knot, str) else f"{knot:.10g}"


def _tests(evidence: Evidence) -> dict[str, pd.DataFrame]:
    """Without the coefficients of plain LDA, which would pass for another method's."""
    tables = evidence.summary.tables()
    moments = evidence.fit.moments
    if not np.allclose(moments.counts, moments.table_rows):
        tables["Classes"] = tables["Classes"].rename(columns={"rows": "weight"})
    return {title: tables[title] for title in tables if evidence.is_linear or title in OF_THE_ROWS}


def _plots(figures: Mapping[str, Figure], names: Sequence[str]) -> list[str]:
    lines = ['<div class="figures">']
    for name in filter(figures.__contains__, names):
        heading, caption = _CAPTIONS[name]
        style = ' class="half"' if figures[name].get_figwidth() <= _HALF_WIDTH else ""
        lines.append(f'<figure id="{name}"{style}>')
        lines += [tag("h3", heading), tag("figcaption", caption, "note"), as_svg(figures[name])]
        lines.append("</figure>")
    return [*lines, "</div>"]


def _advice(sentence: str) -> str:
    """With its flags set as code, so that no line breaks inside one."""
    return re.sub(r"\((--[a-z0-9. -]+)\)", r"(<code>\1</code>)", tag("li", sentence))
