"""What the models of all methods share."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from pyspark.ml import PipelineModel

import ldaspark
from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.outputs.doubts import Doubter
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.linear import ExtendedRule, LinearRule
from ldaspark.core.validation.evaluation import evaluate
from ldaspark.core.validation.leave_one_out import leave_one_out
from ldaspark.core.validation.recalibration import calibrated_fit
from ldaspark.engine.extra_outputs import ExtraOptions
from ldaspark.engine.scorer import Scorer
from ldaspark.errors import InputError, require_instance
from ldaspark.export.linear import export_layout
from ldaspark.export.mllib import to_mllib
from ldaspark.export.sql import to_sql
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.inputs import evaluation_data, features_of, options_of
from ldaspark.ml.params import PriorsParam
from ldaspark.ml.scoring_model import R, ScoringModel
from ldaspark.ml.session_folders import folder_at
from ldaspark.ml.typed_params import ParamMap
from ldaspark.results.evaluation import Evaluation
from ldaspark.results.notebook import model_html
from ldaspark.results.summary import Summary
from ldaspark.results.trials import trial_table
from ldaspark.store import stored

# The values of these params with which leave-one-out is exact.
_PLAIN_FIT = {
    "shrinkage": 0,
    "pooling": 0,
    "robust": False,
    "refine": False,
    "selection": "none",
    "classifierRank": None,
    "scaling": "standard",
}


class DiscriminantModel(ScoringModel[R]):
    """What the models of all methods share, and the type of the automatic choice's.

    Column names, `handleInvalid`, `costs`, `thresholds` and the priors can change with no refit.
    A param that shaped the fit cannot. The shapes are for K classes and d features.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model: DiscriminantModel = AutoDiscriminantAnalysis().fit(table)
    >>> model.classes, model.means.tolist()
    (['a', 'b'], [[2.5], [12.75]])
    """

    @property
    def priors(self) -> Array:
        """K prior probabilities, in the order of `classes`."""
        return self._rule.priors.copy()

    @property
    def means(self) -> Array:
        """K x d class means."""
        return self._widened(self._fitted.fit.moments.means)

    @property
    def withinScatter(self) -> Array:
        """S_w, d x d."""
        self._check_not_wide()
        return self._fitted.fit.moments.within.copy()

    @property
    def betweenScatter(self) -> Array:
        """S_b, d x d."""
        self._check_not_wide()
        return self._fitted.fit.moments.between

    @property
    def numFeatures(self) -> int:
        """The length of the vectors that it takes, or else the number of `featureNames`."""
        layout = self._fitted.layout
        takes_only_vectors = layout.packed and not layout.levels
        return layout.length if takes_only_vectors and layout.length else len(layout.names)

    @property
    def hasSummary(self) -> bool:
        """Always true, also after loading."""
        return True

    @property
    def summary(self) -> Summary:
        """Tests and tables that explain the model. It reads no data."""
        return Summary(self._fitted.fit, self.featureNames, self.getPositiveLabel())

    @property
    def trials(self) -> pd.DataFrame | None:
        """A row for each candidate, if the tuner or the automatic choice made this model."""
        return trial_table(self._fitted.trials) if self._fitted.trials else None

    def evaluate(
        self, dataset: Dataset, leaveOneOut: bool = False, positiveLabel: Label | None = None
    ) -> Evaluation:
        """Measure the predictions on labelled rows, in one pass.

        Args:
            dataset: any table that `fit` takes. Rows are weighted by `weightCol`, if it has that.
            leaveOneOut: judge each row by a fit without it. The table must be the training rows
                of plain LDA or QDA.
            positiveLabel: the class that the AUC, the average precision and the curve are about;
                by default the model's, or else the second of two.
        """
        if np.ndim(leaveOneOut):
            raise InputError(
                "evaluate takes one table that has the label as a column, not X and y."
            )
        if leaveOneOut:
            self._check_leave_one_out()
        coverage = ExtraOptions.from_params(self._all_params()).coverage
        table = as_table(dataset)
        fit = self._state.fit
        data = evaluation_data(self, table, self._fitted)
        positive = self._positive(positiveLabel)
        if leaveOneOut:
            outcomes = leave_one_out(fit, data, positive)
        else:
            outcomes = evaluate(fit.rule, data, positive, doubter=Doubter.of(fit, coverage))
        return self._evaluation(outcomes, table, data)

    def calibrate(self, dataset: Dataset) -> Self:
        """A copy whose probabilities fit the labelled `dataset`, which the fit must not have seen.

        It takes one pass. The copy's priors are the classes' shares of these rows. With few rows
        or few errors it goes only part of the way, and a class with no rows keeps its place.
        These rows also decide `setCol` and `noveltyCol`.
        """
        data = evaluation_data(self, as_table(dataset), self._fitted)
        copied = self.copy()
        copied._fitted = replace(self._fitted, fit=calibrated_fit(self._fitted.fit, data))
        return copied

    def toSQL(self, table: str | Sequence[str], dialect: str = "spark", prefix: str = "") -> str:
        """One SELECT that adds ld1, ld2, ..., p_CLASS for each class and the prediction to a table.

        Args:
            table: its name, such as ``sales.orders``; or the parts of that, if one has a dot.
            dialect: 'spark', 'duckdb', 'postgres' or 'sqlite'.
            prefix: goes before each added column's name, for a table that has such names already.
        """
        fitted = self._fitted.layout
        features = features_of(self, fitted)
        if isinstance(features, str) and fitted.slots:  # SQL has no vectors
            features = fitted.slots
        return to_sql(self._export_scorer(features), table, dialect, prefix)

    def toMLlib(self) -> PipelineModel:
        """Stock MLlib stages with the same outputs, which load without ldaspark."""
        return to_mllib(self._export_scorer(features_of(self, self._fitted.layout)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open the folder `path`. ``DiscriminantModel.load`` opens a model of any method."""
        if cls is not DiscriminantModel:
            return super().load(path)
        content = stored.load(folder_at(path), "model")
        model: Self = getattr(ldaspark, content.class_name)._restore(content)
        require_instance(f"The model at {os.fspath(path)}", model, cls)
        return model

    def getPriors(self) -> list[float]:
        """The `priors`, as a list."""
        return self._rule.priors.tolist()

    def setPriors(self, value: Iterable[float] | Mapping[Any, float] | str | None) -> Self:
        """Change the priors to `value`, with no refit. None restores the classes' shares."""
        given: Any = PriorsParam.priors.typeConverter(value)
        priors = resolve_priors(given, self._fitted.fit.moments_for_priors)
        self._fitted = self._fitted.with_rule(replace(self._rule, priors=priors))
        return self

    def setParams(self, **params: Any) -> Self:
        """Set `params` by name, the priors among them. None restores a param's default."""
        if "priors" in params:
            self.setPriors(params.pop("priors"))
        return super().setParams(**params)

    def copy(self, extra: ParamMap | None = None) -> Self:
        """A copy, with the params in `extra` set."""
        copied = super().copy(extra)
        for param, value in (extra or {}).items():
            if param.name == "priors" and param.parent == self.uid:  # its estimator's param
                copied.setPriors(value)
        return copied

    def _repr_html_(self) -> str:
        state = self._fitted
        curves = getattr(self, "curves", None)
        title = type(self).__name__
        is_linear = isinstance(self._rule, LinearRule)
        return model_html(
            title, self.summary, self.featureNames, state.origin, state.trials, curves, is_linear
        )

    def _check_leave_one_out(self) -> None:
        if not self.hasParam("robust"):
            raise InputError("Leave-one-out is for LDA and QDA.")
        for name, plain in _PLAIN_FIT.items():
            if self.hasParam(name) and self.getOrDefault(name) != plain:
                raise InputError(
                    f"With {name}, leaving out a row is no rank-one change, so leave-one-out "
                    "would not be exact.",
                    "ldaspark tune and DiscriminantTuner cross-validate such a model.",
                )

    def _export_scorer(self, features: Sequence[str] | str) -> Scorer:
        layout = export_layout(self._fitted.layout, features)
        return Scorer(
            self._scoring_rule(), layout, self._outputs(), options_of(self).handle_invalid
        )

    def _widened(self, values: Array) -> Array:
        """A copy, with zeros along the last axis for the features that never occurred."""
        support = self._fitted.fit.support
        if support is None:
            return values.copy()
        whole = np.zeros((*values.shape[:-1], len(self.featureNames)))
        whole[..., support] = values
        return whole


class ProjectingModel(DiscriminantModel[R]):
    @property
    def _linear(self) -> LinearRule:
        return cast(LinearRule | ExtendedRule, self._rule).linear

    @property
    def scalings(self) -> Array:
        """W, with a column for each of the k dimensions of the projection."""
        return self._widened(self._linear.scalings.T).T

    @property
    def eigenvalues(self) -> Array:
        """The k largest eigenvalues of S_b w = lambda S_w w."""
        return self._linear.eigenvalues[: self._linear.dimensions].copy()

    @property
    def explainedVariance(self) -> Array:
        """Those eigenvalues as shares of the sum of all."""
        return self._linear.shares[: self._linear.dimensions]

    @property
    def rank(self) -> int:
        """How many directions separate the classes. Further columns of `scalings` are zero."""
        return self._linear.rank
