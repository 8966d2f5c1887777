"""The report on a fitted model, as an object for notebooks and for the job."""

import os
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

from matplotlib.figure import Figure

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.methods.shared_options import SEEDS
from ldaspark.engine.spark.classic import ClassicRunner
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, counted, quietly, require, require_instance
from ldaspark.files.locating import locate
from ldaspark.files.places import Place
from ldaspark.files.publish import staged
from ldaspark.ml.access import model_state
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.inputs import evaluation_data
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.segmented import SegmentedDiscriminantAnalysisModel
from ldaspark.origin import Origin
from ldaspark.report import advice, findings, page
from ldaspark.report.rivals import held_out_errors
from ldaspark.results.evaluation import Evaluation
from ldaspark.results.evidence import Evidence
from ldaspark.results.importances import on_support
from ldaspark.results.plots import charts, decisions
from ldaspark.results.plots import scatter as scatter_plots
from ldaspark.results.plots.curves import curve_grid
from ldaspark.results.plots.products import product_grid
from ldaspark.results.trials import describe_choice

AnyModel: TypeAlias = DiscriminantModel[Any] | SegmentedDiscriminantAnalysisModel

_PLOTS: dict[str, Callable[[Evidence], Figure | None]] = {
    "cost": decisions.cost,
    "gains": lambda each: decisions.gains(each.evaluation),
    "reliability": decisions.reliability,
    "setAside": lambda each: decisions.set_aside(each.evaluation),
    "roc": lambda each: decisions.roc(each.evaluation),
    "precisionRecall": lambda each: decisions.precision_recall(each.evaluation),
    "confusion": lambda each: charts.confusion(each.evaluation),
    "importance": lambda each: charts.importance(each.importances),
    "curves": lambda each: curve_grid(each.curves, each.fit.rule.classes),
    "products": lambda each: product_grid(each.curves),
    "loadings": lambda each: charts.loadings(each.summary),
    "spaces": scatter_plots.spaces,
    "plane": scatter_plots.plane,
    "scree": lambda each: charts.scree(each.projecting.shares),
    "quantiles": scatter_plots.quantiles,
    "tuning": lambda each: None if each.is_automatic else charts.tuning(each.trials),
    "candidates": lambda each: charts.candidates(each.trials) if each.is_automatic else None,
}
_OF_ONE_SPACE = ("loadings", "spaces", "plane", "scree", "quantiles")


class Report:
    """Findings, plots and tables for a model and some labelled rows, from two passes.

    Errors are counted on all rows, and points come from a sample by class.

    Args:
        model: of any method, segmented or not.
        dataset: labelled rows, best of all ones that the fit has not seen.
        compare: also fit LDA, QDA and MLlib's logistic regression on a split of the rows.
        seed: decides the sample.
        positiveLabel: the class that the curves are about; by default the model's, or else the
            rarer of two.

    Attributes:
        evaluation: the model's results on the rows.
        comparison: with `compare`, a table of each rival's errors.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> report = Report(LinearDiscriminantAnalysis().fit(table), table)
    >>> report.save("report.html")
    >>> report.evaluation.errors
    0
    """

    def __init__(
        self,
        model: AnyModel,
        dataset: Dataset,
        *,
        compare: bool = False,
        seed: int = 0,
        positiveLabel: Label | None = None,
    ) -> None:
        plain = model.overall if isinstance(model, SegmentedDiscriminantAnalysisModel) else model
        require_instance("model", plain, DiscriminantModel)
        require(SEEDS.holds(seed), "seed", seed, SEEDS.expected)
        state = model_state(model)
        table = as_table(dataset)
        if compare and not isinstance(table.runner, SparkRunner):
            raise InputError(
                "compare fits MLlib's logistic regression, so it needs a Spark DataFrame."
            )
        self._model = model
        self._runner = table.runner
        self.evaluation = _evaluate(model, table, positiveLabel)
        data = evaluation_data(model, table, state)
        params = {param.name: value for param, value in model.extractParamMap().items()}
        with quietly():  # the evaluation has warned of these rows
            fit, drawn = on_support(state.fit, data)
            columns = drawn.layout.features_by_column()
            self._evidence = Evidence.gather(
                fit, state.trials, params, self.evaluation, drawn, columns, seed
            )
        self.comparison = None
        if compare:
            rows = evaluation_data(plain, table, model_state(plain))
            self.comparison = held_out_errors(rows, model.classes, seed)

    @property
    def findings(self) -> list[str]:
        """The decision against guessing, the columns that it leans on, and what to try next."""
        return self._descriptions + self._advice

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The matplotlib figures that apply, by name."""
        left_out = () if self._evidence.segments is None else _OF_ONE_SPACE
        drawn = {name: _PLOTS[name](self._evidence) for name in _PLOTS if name not in left_out}
        figures = {name: figure for name, figure in drawn.items() if figure is not None}
        for name in figures.keys() & page.of_plain_lda(self._evidence):
            figures[name].suptitle("Plain LDA on the same rows")
        return figures

    def html(self) -> str:
        """The whole report as a page that needs no network."""
        return page.as_page(self._title, self._repr_html_())

    def _repr_html_(self) -> str:
        content = page.Content(
            title=self._title,
            subtitles=self._subtitles(),
            findings=self._descriptions,
            advice=self._advice,
            figures=self.figures,
            evidence=self._evidence,
            comparison=self.comparison,
        )
        return page.render(content)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `html` to the file `path`. It replaces a web page only with `overwrite`."""
        spark = self._runner.spark if isinstance(self._runner, ClassicRunner) else None
        place = locate(path, spark)
        html = self.html()
        with staged(place, overwrite, report_obstacle) as fresh:
            fresh.write(html.encode(errors="replace"))

    @property
    def _title(self) -> str:
        method = type(self._model).__name__.removesuffix("Model")
        return re.sub("(?<=.)([A-Z])", r" \1", method).capitalize()

    @property
    def _descriptions(self) -> list[str]:
        choice = self._model.origin.get("choice")
        chosen = (
            ["It was chosen automatically: " + " ".join(describe_choice(choice))] if choice else []
        )
        return findings.describe(self._evidence) + chosen

    def _subtitles(self) -> list[str]:
        fitted_rows = counted(self._model.origin["rows"], "row")
        features = counted(len(self._evidence.names), "feature")
        checked_rows = counted(self.evaluation.rows, "row")
        skipped = self.evaluation.origin["skipped_rows"]
        skips = f", with {skipped:,} more skipped as invalid" if skipped else ""
        fitted = _source_of(self._model.origin)
        checked = _source_of(self.evaluation.origin)
        label = self._model.getLabelCol()
        drawn = f"{len(self._evidence.rows):,} distinct rows are drawn"
        return [
            f"Fitted on {fitted_rows}{fitted}, to predict {label} from {features}.",
            f"Checked on {checked_rows}{checked}{skips}; {drawn}.",
        ]

    @cached_property
    def _advice(self) -> list[str]:
        return advice.advise(self._evidence)


def _evaluate(model: AnyModel, table: Table, positive: Label | None) -> Evaluation:
    if positive is not None or model.getPositiveLabel() is not None or len(model.classes) != 2:
        return model.evaluate(table, positiveLabel=positive)

    def rarer(counts: Array) -> Label:
        return model.classes[0 if counts[0] < counts[1] else 1]

    # The class that was rarer in training is nearly always the rarer here, which saves a pass.
    evaluation = model.evaluate(table, positiveLabel=rarer(model_state(model).fit.moments.counts))
    positive = rarer(evaluation.byClass["rows"].to_numpy())
    if positive == evaluation.positiveLabel:
        return evaluation
    with quietly():
        return model.evaluate(table, positiveLabel=positive)


def _source_of(origin: Origin) -> str:
    """Its inputs and its date, to follow a count of rows."""
    inputs = origin["inputs"]
    more = " and others" if len(inputs) > 2 else ""
    named = f" of {' and '.join(inputs[:2])}{more}" if inputs else ""
    return f"{named} on {origin['created'][:10]}"


def report_obstacle(place: Place) -> str | None:
    if place.is_folder():
        return "is a folder"
    doctype = b"<!doctype html>"
    return None if place.read(len(doctype)).lower() in (b"", doctype) else "is not a web page"
