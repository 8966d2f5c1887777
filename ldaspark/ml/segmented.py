"""One LDA, QDA or centroids model for each segment of the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, overload

import pandas as pd
from pyspark.ml import Estimator

from ldaspark.core.data import Label
from ldaspark.core.labels import label_text, warn_of_lookalikes
from ldaspark.core.rules.fit import Fit
from ldaspark.core.segments.evaluation import evaluate_segments
from ldaspark.core.segments.fits import fit_segments
from ldaspark.core.segments.rules import SegmentedRule
from ldaspark.errors import InputError, require, warn
from ldaspark.features.decoding.unfamiliar import UNSEEN_SEGMENTS
from ldaspark.features.segments import Segments, segment_kind
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.estimator import DiscriminantEstimator, MomentEstimator, params_naming
from ldaspark.ml.inputs import Training, evaluation_data
from ldaspark.ml.methods import ESTIMATORS, MODELS
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.options import OUTPUT_PARAMS, SegmentOptions
from ldaspark.ml.params import SegmentedModelParams, SegmentParams
from ldaspark.ml.persistence import Stage
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.ml.typed_params import ParamMap
from ldaspark.results.evaluation import Evaluation
from ldaspark.store import stored
from ldaspark.store.folders import Folder
from ldaspark.store.segments import SegmentedState
from ldaspark.store.states import ModelState


class SegmentedDiscriminantAnalysisModel(ScoringModel[SegmentedRule], SegmentedModelParams):
    """A fitted `SegmentedDiscriminantAnalysis`. Its outputs have an entry for every class.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 8, 9] * 2, "label": list("aabbbbaa")})
    >>> table["store"] = ["north"] * 4 + ["south"] * 4
    >>> model = SegmentedDiscriminantAnalysis(LinearDiscriminantAnalysis(), ["store"]).fit(table)
    >>> model.evaluate(table).bySegment["errors"].tolist()
    [0.0, 0.0]
    """

    @property
    def segments(self) -> pd.DataFrame:
        """Each one's `rows` and `classes`, which `model` scores it, and for what `reason`."""
        return self._parts.table()

    @property
    def overall(self) -> DiscriminantModel[Any]:
        """The model of all rows."""
        return self._plain_model(self._parts.state_of(-1))

    def modelFor(self, *key: Any) -> DiscriminantModel[Any]:
        """The model that scores the segment with the values `key`: its own, or the overall one."""
        parts = self._parts
        return self._plain_model(parts.state_of(parts.number_of(key)))

    def evaluate(self, dataset: Dataset, *, positiveLabel: Label | None = None) -> Evaluation:
        """Measure the predictions in one pass: of all rows, and in `bySegment` of each segment.

        The latter has the overall model's figures too. If that does better, a warning says so.

        Args:
            dataset: any table that `fit` takes.
            positiveLabel: the class that the AUC and the curve are about, if not the model's.
        """
        table = as_table(dataset)
        data = evaluation_data(self, table, self._fitted)
        found = evaluate_segments(self._state.fit.rule, data, self._positive(positiveLabel))
        evaluation = self._evaluation(found.whole, table, data)
        if found.is_worse_than_overall:
            own, overall = found.log_losses
            remedy = (
                "" if self.getPartialPooling() else " Set partialPooling=True (--partial-pooling)."
            )
            warn(
                f"The segments' models have a log loss of {own:.4f} on these rows, and the "
                f"overall model has {overall:.4f}.{remedy}"
            )
        evaluation.bySegment = self._parts.evaluation_table(found.sums)
        return evaluation

    def __repr__(self) -> str:
        return f"{super().__repr__()}, numSegments={len(self._rule.intercepts) - 1}"

    @property
    def _parts(self) -> SegmentedState:
        return SegmentedState(self._state)

    def _outputs(self) -> dict[str, str]:
        outputs = super()._outputs()
        if outputs.keys() & {"set", "novelty"}:
            raise InputError(
                "A segmented model holds out no rows, so it has no setCol or noveltyCol.",
                "Calibrate the model that its modelFor or overall gives.",
            )
        for output in outputs:
            param = OUTPUT_PARAMS[output]
            if param not in self._estimator_class._declared():
                raise InputError(f"{self._estimator_class.__name__} has no {param}.")
        return outputs

    @property
    def _estimator_class(self) -> type[DiscriminantEstimator[Any]]:
        assert self._fitted.segments is not None
        by_method = {each._method_class: each for each in ESTIMATORS.values()}
        return by_method[type(self._fitted.segments.method)]

    def _plain_model(self, state: ModelState) -> DiscriminantModel[Any]:
        assert self._fitted.segments is not None
        rule = state.fit.rule
        model_class = self._estimator_class._model_class
        params = self._fitted.segments.method.to_params() | self._given_params()
        params["costs"] = None if rule.costs is None else rule.costs.tolist()
        params["thresholds"] = None if rule.thresholds is None else rule.thresholds.tolist()
        if label_text(self.getPositiveLabel()) not in map(label_text, rule.classes):
            params["positiveLabel"] = None  # the segment has no row of it
        if state.fit.chosen is not None:  # then it may read fewer columns
            params |= params_naming(state.layout)
        known = {name: value for name, value in params.items() if name in model_class._declared()}
        return model_class(state, **known)


class SegmentedDiscriminantAnalysis(
    Stage, SegmentParams, Estimator[SegmentedDiscriminantAnalysisModel]
):
    """A model for each store, region or device, from one pass and with no shuffle.

    Each is the fit on its segment's rows alone, with the levels and imputation of all rows. The
    model of all rows scores a segment that is unseen, too small or of one class.

    Args:
        estimator: LDA, QDA or shrunken centroids, with the columns and the other params.
        segmentCols: the columns whose values together name a row's segment.
        minRows: the rows that a segment needs; by default its varying features plus its classes.
        partialPooling: each segment borrows from the overall model, as far as they are alike.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 8, 9] * 2, "label": list("aabbbbaa")})
    >>> table["store"] = ["north"] * 4 + ["south"] * 4
    >>> lda = LinearDiscriminantAnalysis(featuresCols=["x"])
    >>> model = SegmentedDiscriminantAnalysis(lda, segmentCols=["store"]).fit(table)
    >>> model.modelFor("south").predict([1.5])
    'b'
    """

    _kind = "estimator"

    def __init__(
        self,
        estimator: MomentEstimator[Any],
        segmentCols: Sequence[str] | None = None,
        *,
        minRows: int | None = None,
        partialPooling: bool | None = None,
    ) -> None:
        if not isinstance(estimator, MomentEstimator):
            raise InputError(
                "Only LDA, QDA and shrunken centroids can be fitted for each segment, not "
                f"{type(estimator).__name__}."
            )
        super().__init__(segmentCols=segmentCols, minRows=minRows, partialPooling=partialPooling)
        self.estimator = estimator

    @overload
    def fit(
        self, dataset: Dataset, params: ParamMap | None = None
    ) -> SegmentedDiscriminantAnalysisModel: ...
    @overload
    def fit(
        self, dataset: Dataset, params: list[ParamMap] | tuple[ParamMap]
    ) -> list[SegmentedDiscriminantAnalysisModel]: ...
    def fit(
        self, dataset: Any, params: Any = None
    ) -> SegmentedDiscriminantAnalysisModel | list[SegmentedDiscriminantAnalysisModel]:
        """Fit on any `dataset` that the estimator takes. `params` may be the estimator's too."""
        return super().fit(as_table(dataset), params)  # type: ignore[call-overload]

    def copy(self, extra: ParamMap | None = None) -> Self:
        """A copy, with the params in `extra` set on it or on its estimator."""
        copied = super().copy(extra)
        copied.estimator = self.estimator.copy(extra)
        return copied

    @property
    def _state(self) -> Mapping[str, Any]:
        """The estimator, which is saved with it."""
        inner = self.estimator
        return {"class": type(inner).__name__, "params": inner._given_params(), "uid": inner.uid}

    def _is_all_stored(self) -> bool:
        return super()._is_all_stored() and self.estimator._is_all_stored()

    def _fit(self, dataset: Dataset) -> SegmentedDiscriminantAnalysisModel:
        method = self.estimator._method
        method.check_needs_no_rows()
        wanted = self.getSegmentCols()
        require(bool(wanted), "segmentCols", wanted, "one column or more")
        options = SegmentOptions.from_params(self._all_params())

        table = as_table(dataset)
        training = Training.of(self.estimator, table, segments=wanted)
        with training.data.naming_skipped_rows():
            found = fit_segments(method, training.data, options.min_rows, options.partial_pooling)
        if all(found.fits.reasons):
            warn(f"No segment has a model of its own, for {found.fits.reasons[0]} or the like.")

        columns = tuple(training.roles.segments)
        kinds = tuple(segment_kind(training.table.fields.field(name).type) for name in columns)
        segments = Segments(columns, kinds, tuple(found.keys))
        for name in columns:
            warn_of_lookalikes(segments.values_of(name).to_pylist(), f"Segments of {name!r}")
        layout = replace(training.data.layout, segments=segments)
        origin = training.origin
        # As many rows as were alone in their segment can be expected in new ones (Good, 1953).
        alone = int((found.fits.moments.rows.sum(axis=1) == 1).sum())
        origin["unfamiliar"][UNSEEN_SEGMENTS] = dict.fromkeys([*columns, ", ".join(columns)], alone)
        fit = Fit(found.rule, found.fits.overall.moments)
        # As a model of every feature, which gives the params that name the columns.
        plain = self.estimator._model(fit, layout, origin, table)
        model_class = SegmentedDiscriminantAnalysisModel
        given = plain._given_params()
        params = {name: given[name] for name in given if name in model_class._declared()}
        if not plain.hasParam("outputCol"):
            params["outputCol"] = ""
        state = replace(plain._fitted, segments=found.fits)
        return model_class(state, **params, **self._given_params())._resetUid(self.uid)

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], params: dict[str, Any]) -> Self:
        by_name = {each.__name__: each for each in ESTIMATORS.values()}
        estimator = by_name[state["class"]](**state["params"])
        assert isinstance(estimator, MomentEstimator)
        return cls(estimator._resetUid(state.get("uid", estimator.uid)), **params)


def load_any_model(folder: Folder) -> ScoringModel[Any]:
    """A saved model of whichever method, segmented or not."""
    content = stored.load(folder, "model")
    classes: list[type[ScoringModel[Any]]] = [*MODELS, SegmentedDiscriminantAnalysisModel]
    return {each.__name__: each for each in classes}[content.class_name]._restore(content)
