"""Plots of the model's numbers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ldaspark.core.analysis.tuning import METRICS, Trial
from ldaspark.report.evidence import Evidence
from ldaspark.report.style import (
    ACCENT,
    CONTRAST,
    FAINT,
    INK,
    class_colours,
    name_ticks,
    new_figure,
    short,
    styled,
)

MOST_FEATURES, MOST_CLASSES = 15, 40
_MOST_DISCRIMINANTS, _CURVE_STEPS = 30, 500


@styled
def scree(evidence: Evidence) -> Figure | None:
    shares = evidence.projecting.shares[:_MOST_DISCRIMINANTS]
    if len(shares) < 2:
        return None
    figure, (axes,) = new_figure(4.9, 3.8)
    numbers = np.arange(1, len(shares) + 1)
    axes.bar(numbers, shares, width=0.6, color=ACCENT, label="each")
    axes.plot(
        numbers, np.cumsum(shares), "o-", color=INK, markersize=3, linewidth=1, label="together"
    )
    axes.set(xlabel="discriminant", ylabel="share of the separation", ylim=(0, 1.04))
    axes.set_xticks(numbers[:: -(-len(shares) // 16)])
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend(loc="center right")
    return figure


@styled
def loadings(evidence: Evidence) -> Figure:
    """The features most correlated with the first discriminants, or else most heavily weighted."""
    table, unit = evidence.summary.structureMatrix, "correlation within classes"
    if table is None:
        table, unit = evidence.summary.standardizedCanonicalCoefficients, "standardized coefficient"
    table = table.iloc[:, :3].fillna(0)
    table = table.iloc[np.argsort(-table.abs().max(axis=1).to_numpy())[:MOST_FEATURES]]
    table = table.iloc[np.argsort(table.iloc[:, 0].abs().to_numpy())]
    figure, panels = new_figure(10, 1.2 + 0.24 * len(table), panels=table.shape[1])
    reach = 1.08 * (table.abs().to_numpy().max() or 1)
    for axes, (name, values) in zip(panels, table.items(), strict=True):
        axes.barh(
            range(len(values)), values, height=0.65, color=np.where(values < 0, CONTRAST, ACCENT)
        )
        axes.axvline(0, color=FAINT, linewidth=0.8)
        axes.set(title=name, xlabel=unit, xlim=(-reach, reach), yticks=[])
    name_ticks(panels[0].yaxis, list(table.index), 30)
    return figure


@styled
def confusion(evidence: Evidence) -> Figure:
    """Shaded by each true class's shares, for the largest classes."""
    found = evidence.evaluation
    counts = found.byClass["rows"].to_numpy()
    shown = np.sort(np.argsort(-counts, kind="stable")[:MOST_CLASSES])
    matrix = np.array([[found.pairs[true, said] for said in shown] for true in shown], dtype=float)
    shares = matrix / np.where(counts > 0, counts, 1)[shown, None]
    names, side = (
        [evidence.class_names[code] for code in shown],
        np.clip(2.4 + 0.3 * len(shown), 3.8, 9.5),
    )
    figure, (axes,) = new_figure(side + 1.1, side)
    axes.imshow(shares, "Blues", norm=PowerNorm(0.5, 0, 1))
    for true, said in zip(*np.nonzero(matrix), strict=True):
        colour = "white" if shares[true, said] > 0.35 else INK
        size = 9.5 if len(shown) <= 12 else 7
        axes.text(
            said,
            true,
            _compact(matrix[true, said]),
            ha="center",
            va="center",
            color=colour,
            size=size,
        )
    slanted = max(map(len, names)) * len(names) > 30
    name_ticks(
        axes.xaxis,
        names,
        18,
        **({"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}),
    )
    name_ticks(axes.yaxis, names, 18)
    axes.set(xlabel="predicted class", ylabel="true class")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    return figure


@styled
def roc(evidence: Evidence) -> Figure | None:
    found = evidence.evaluation
    if found.curve is None:
        return None
    figure, axes = _curve(evidence, "falsePositiveRate", "recall", f"AUC {found.auc:.3f}")
    axes.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=1)
    axes.set_xlabel("false positive rate")
    axes.legend(loc="lower right")
    return figure


@styled
def precision_recall(evidence: Evidence) -> Figure | None:
    found = evidence.evaluation
    if found.curve is None:
        return None
    area = f"average precision {found.averagePrecision:.3f}"
    figure, axes = _curve(evidence, "recall", "precision", area)
    axes.axhline(found.curve["precision"].iloc[-1], linestyle=":", color=FAINT, linewidth=1)
    axes.legend(loc="best")
    return figure


def _curve(evidence: Evidence, across: str, up: str, area: str) -> tuple[Figure, Axes]:
    """The curve, with the point where the model decides and that of least cost."""
    found, best = evidence.evaluation, evidence.cheapest
    assert found.curve is not None and best is not None
    figure, (axes,) = new_figure(4.9, 3.8)
    curve = found.curve
    steps = (curve[[across, up]] * _CURVE_STEPS).round()
    curve = curve[steps.diff().fillna(1).any(axis=1)]
    start = 0 if up == "recall" else curve[up].iloc[0]
    style = "default" if up == "recall" else "steps-pre"
    axes.plot([0, *curve[across]], [start, *curve[up]], color=ACCENT, drawstyle=style, label=area)
    first, second = found.byClass.to_dict("records")
    own = {**second, "falsePositiveRate": 1 - first["recall"]}
    axes.plot(own[across], own[up], "o", color=INK, zorder=4, label="the model's decision")
    least = f"least {'error' if found.costs is None else 'cost'}, from p = {best['threshold']:.3g}"
    axes.plot(best[across], best[up], "D", color=CONTRAST, label=least, ms=9, mfc="none", mew=1.6)
    name = short(evidence.class_names[1])
    axes.set(
        xlabel=f"{across} for {name}",
        ylabel=f"{up} for {name}",
        xlim=(-0.03, 1.03),
        ylim=(-0.03, 1.03),
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, 0))
    return figure, axes


@styled
def tuning(evidence: Evidence) -> Figure | None:
    """The metric against the param with most values, with a line for each setting of the others."""
    trials = [trial for trial in evidence.trials if not trial.failure]
    values = {
        p: list(dict.fromkeys(_text(t.params.get(p)) for t in trials))
        for t in trials
        for p in t.params
    }
    if not values:
        return None
    varied = max(values, key=lambda param: len(values[param]))
    lines: dict[str, list[Trial]] = {}
    for trial in trials:
        others = ", ".join(f"{p} {_text(v)}" for p, v in trial.params.items() if p != varied)
        lines.setdefault(others, []).append(trial)
    best_lines = sorted(lines, key=lambda line: min(trial.sort_key for trial in lines[line]))[:6]
    metric = trials[0].metric

    figure, (axes,) = new_figure(7, 3.6)
    for others, colour in zip(best_lines, class_colours(best_lines), strict=True):
        places = [values[varied].index(_text(trial.params.get(varied))) for trial in lines[others]]
        rates = np.array([vars(trial)[METRICS[metric]] for trial in lines[others]])
        errors = np.array([trial.error_rate_se for trial in lines[others]]) * (metric == "error")
        axes.plot(places, rates, "o-", color=colour, markersize=4, label=others)
        axes.fill_between(
            places,
            np.maximum(rates - errors, 0),
            rates + errors,
            color=colour,
            alpha=0.12,
            linewidth=0,
        )
    name_ticks(axes.xaxis, values[varied], rotation=45 if len(values[varied]) > 12 else 0)
    axes.set(xlabel=varied, ylabel=f"cross-validated {metric.replace('-', ' ')}")
    if "error" in metric:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if len(lines) > 1:
        axes.legend()
    return figure


def _text(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _compact(count: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if count >= 10 * size:
            return f"{count / size:.0f}{suffix}"
    return f"{count:.0f}" if count >= 1 else f"{count:.1f}"
