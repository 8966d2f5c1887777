"""What all estimators share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar, overload

import numpy as np
from pyspark.ml import Estimator

from ldaspark.core.accumulator import gather_moments
from ldaspark.core.analysis.tuning import Trial
from ldaspark.core.fit import Fit
from ldaspark.core.labels import label_text, warn_of_lookalikes
from ldaspark.core.limits import TooWideError
from ldaspark.core.methods.method import Method, MomentMethod
from ldaspark.engine.table import Table
from ldaspark.engine.table_data import warn_of_weight_kind
from ldaspark.errors import InputError
from ldaspark.features.layout import Layout
from ldaspark.ml.datasets import ONE_TABLE, Dataset, as_table
from ldaspark.ml.inputs import are_weights_relative, indexed_classes, training_data
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.origin import origin_of
from ldaspark.ml.params import ClassifierParams, InputParams, ParamMap, PriorsParam
from ldaspark.ml.persistence import Stage
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.store.states import ModelState
from ldaspark.tables.names import find_column

M = TypeVar("M", bound=DiscriminantModel[Any])


class DiscriminantEstimator(Stage, ClassifierParams, PriorsParam, Estimator[M]):
    """A subclass names its method in `core`, whose fields are its params in snake case."""

    _kind = "estimator"
    _method_class: ClassVar[type[Method]]
    _model_class: type[M]

    @overload
    def fit(self, dataset: Dataset, params: ParamMap | None = None) -> M: ...
    @overload
    def fit(self, dataset: Dataset, params: list[ParamMap] | tuple[ParamMap]) -> list[M]: ...
    def fit(self, dataset: Any, params: Any = None) -> M | list[M]:
        """Fit a model.

        Args:
            dataset: a Spark DataFrame, `scan_parquet(...)`, or a table of pandas, Polars or
                pyarrow, which needs no Spark session.
            params: params for this fit alone; with a list of such maps, there is a model for each.
        """
        maps = params if isinstance(params, list | tuple) else [params]
        if params is not None and not all(isinstance(each, dict) for each in maps):
            raise InputError(
                "fit takes one table that has the label as a column, and not X and y. "
                f"Call it as in {ONE_TABLE}."
            )
        return super().fit(as_table(dataset), params)  # type: ignore[call-overload]

    def method(self) -> Method:
        """The mathematics that these params ask for. A bad value is refused, without any data."""
        return self._method_class.from_params(self._all_params())

    def _fit(self, dataset: Dataset) -> M:
        method = self.method()
        table = as_table(dataset)
        data = training_data(self, table, group=self._all_params().get("groupCol"))
        fit = method.fit(data)
        return self._model(fit, data.layout, origin_of(table, data), table)

    def _model(
        self,
        fit: Fit,
        layout: Layout,
        origin: Mapping[str, Any],
        table: Table | None = None,
        trials: tuple[Trial, ...] = (),
    ) -> M:
        """The model of a fit, with this estimator's params and uid."""
        classes = fit.rule.classes
        warn_of_lookalikes(classes)
        layout = layout.choose(fit.chosen)
        params = self._given_params() | _params_naming(layout)
        params.pop("priors", None)  # a model has the values themselves, in its rule
        if fit.outlier_rows is not None:
            counts = fit.outlier_rows.astype(int).tolist()
            outliers = dict(zip(map(label_text, classes), counts, strict=True))
            origin = {**origin, "rows": origin["rows"] - sum(counts), "outliers": outliers}
        indexed = None if table is None else indexed_classes(table, self.getLabelCol(), classes)
        model = self._model_class(ModelState(fit, layout, origin, trials, indexed), **params)
        model.state()  # costs of the wrong shape are refused now, not when scoring
        return model._resetUid(self.uid)


class MomentEstimator(DiscriminantEstimator[M]):
    """A method that can be solved from moments that were gathered before."""

    _method_class: ClassVar[type[MomentMethod]]

    def method(self) -> MomentMethod:
        return self._method_class.from_params(self._all_params())

    def fitStatistics(self, statistics: ClassStatistics) -> M:
        """Fit from `ClassStatistics`, reading no data. `featuresCols` picks some of theirs."""
        state = statistics.state()
        moments = state.moments
        layout = state.layout
        if self.getFeaturesCols() is not None:
            names = layout.names
            wanted = [find_column(names, name, "feature") for name in self.getFeaturesCols()]
            indicators = range(layout.numbers or 0, moments.width)
            features = [*map(names.index, wanted), *indicators]
            moments = moments.select(np.array(features))
            layout = layout.choose(features)
        relative = are_weights_relative(self)
        if relative is not None:
            moments = replace(moments, relative=relative)
        elif any(part.get("doubtful_weights") for part in state.slices):
            warn_of_weight_kind(moments.relative)
        fit = self.method().fit_moments(moments, layout.names)
        estimator = self if self.isSet("labelCol") else self.copy().setLabelCol(state.label)
        return estimator._model(fit, layout, statistics.origin)

    def fitMultiple(
        self, dataset: Dataset, paramMaps: Sequence[ParamMap]
    ) -> Iterator[tuple[int, M]]:
        """Fit a model for each param map, from one pass if they all read the same columns."""
        table = as_table(dataset)
        variants = [self.copy(params) for params in paramMaps]
        methods = [variant.method() for variant in variants]
        if not variants or not share_inputs(variants) or any(method.rereads for method in methods):
            return super().fitMultiple(table, paramMaps)  # type: ignore[arg-type]
        data = training_data(variants[0], table)
        try:
            moments = gather_moments(data, methods[0].form)
        except TooWideError:
            return super().fitMultiple(table, paramMaps)  # type: ignore[arg-type]
        origin = origin_of(table, data)

        def fit_variant(index: int) -> tuple[int, M]:
            fit = methods[index].fit_moments(moments, data.names)
            return index, variants[index]._model(fit, data.layout, origin, table)

        return map(fit_variant, range(len(variants)))  # a generator would not be safe in threads


def share_inputs(estimators: Sequence[DiscriminantEstimator[Any]]) -> bool:
    """Whether they all read the same rows in the same way."""
    first = estimators[0]
    return all(
        other.getOrDefault(name) == first.getOrDefault(name)
        for other in estimators
        for name in InputParams.declared()
    )


def _params_naming(layout: Layout) -> dict[str, Any]:
    """The params that name exactly the columns of a layout."""
    return {
        "featuresCol": layout.columns[0] if layout.packed else None,
        "featuresCols": None if layout.packed else list(layout.columns),
        "categoricalCols": list(layout.levels) or None,
    }
