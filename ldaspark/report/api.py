"""The report on a fitted model, as an object for notebooks and for the job."""

import os
import re
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ldaspark.engine.spark.classic import Classic
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.errors import InputError, counted, quietly, require
from ldaspark.files.places import Place, locate
from ldaspark.files.publish import staged
from ldaspark.ml.access import fitted_of
from ldaspark.ml.inputs import Dataset, as_table, labelled_rows
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.tuning import trial_table
from ldaspark.report import advice, charts, findings, page, scatter_plots
from ldaspark.report.evidence import Evidence
from ldaspark.report.rivals import held_out_errors

_PLOTS = {
    "spaces": scatter_plots.spaces,
    "plane": scatter_plots.plane,
    "roc": charts.roc,
    "precisionRecall": charts.precision_recall,
    "loadings": charts.loadings,
    "scree": charts.scree,
    "quantiles": scatter_plots.quantiles,
    "confusion": charts.confusion,
    "tuning": charts.tuning,
}


class Report:
    """Findings, plots and tables for a model and some labelled rows, from two passes.

    Errors are counted on all rows, and points come from a sample by class that `seed` decides.
    `compare` also fits LDA, QDA and MLlib's logistic regression on a split of the rows.

    Example::

        Report(model, held_out).save("report.html")
    """

    __module__ = "ldaspark"

    def __init__(
        self,
        model: DiscriminantModel[Any],
        dataset: Dataset,
        *,
        compare: bool = False,
        seed: int = 0,
    ) -> None:
        require(0 <= seed < 2**63, "seed", seed, "from 0 to 2^63 - 1")
        fitted, table = fitted_of(model), as_table(dataset)
        self._model, self._runner = model, table.runner
        if compare and not isinstance(table.runner, SparkRunner):
            raise InputError(
                "compare fits MLlib's logistic regression, so it needs a Spark DataFrame."
            )
        self.evaluation, rows = model.evaluate(table), labelled_rows(model, table, fitted.layout)
        params = {param.name: value for param, value in model.extractParamMap().items()}
        with quietly():  # the evaluation has warned of these rows
            self._evidence = Evidence.gather(
                fitted.fit, fitted.trials, params, self.evaluation, rows, seed
            )
        self.comparison: pd.DataFrame | None = None
        if compare:
            few_rows = rows.tally.used < 5 * len(rows.names)
            self.comparison = held_out_errors(rows, model.classes, seed, few_rows)

    @property
    def findings(self) -> list[str]:
        """How well the classes separate, by which features, and what to try next."""
        return findings.describe(self._evidence) + self._advice

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The matplotlib figures that apply, by name."""
        drawn = {name: draw(self._evidence) for name, draw in _PLOTS.items()}
        return {name: figure for name, figure in drawn.items() if figure is not None}

    def html(self) -> str:
        """The whole report as a page that needs no network."""
        model, evidence, origin = self._model, self._evidence, self._model.origin
        title = re.sub(
            "(?<=.)([A-Z])", r" \1", type(model).__name__.removesuffix("Model")
        ).capitalize()
        skipped = self.evaluation.origin["skipped_rows"]
        subtitle = (
            f"Fitted on {counted(origin['rows'], 'row')} to predict {model.getLabelCol()} "
            f"from {counted(len(evidence.names), 'feature')}. "
            f"Checked on {counted(self.evaluation.rows, 'row')}"
            + f", with {skipped:,} more skipped as invalid" * bool(skipped)
            + f"; {len(evidence.sample):,} distinct rows are drawn."
        )
        tables = evidence.summary.tables()
        if evidence.trials:
            tables["Cross-validation"] = trial_table(evidence.trials).dropna(axis=1, how="all")
        described = findings.describe(evidence)
        return page.render(
            title, subtitle, described, self._advice, self.figures, self.comparison, tables
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        spark = self._runner.spark if isinstance(self._runner, Classic) else None
        place, html = locate(path, spark), self.html()
        with staged(place, overwrite, report_obstacle) as fresh:
            fresh.write(html.encode(errors="replace"))

    @cached_property
    def _advice(self) -> list[str]:
        return advice.advise(self._evidence)


def report_obstacle(place: Place) -> str | None:
    if place.is_folder():
        return "is a folder"
    return None if place.read(15).lower() in (b"", b"<!doctype html>") else "is not a web page"
