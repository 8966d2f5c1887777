"""What all estimators share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, overload

import numpy as np
from pyspark.ml import Estimator

from ldaspark.core.accumulator import gather_moments
from ldaspark.core.analysis.tuning import Trial
from ldaspark.core.fit import Fit
from ldaspark.core.labels import label_text, warn_of_lookalikes
from ldaspark.core.limits import TooWideError
from ldaspark.core.methods.method import Method, MomentMethod
from ldaspark.engine.table import Table
from ldaspark.features.layout import Layout
from ldaspark.ml.inputs import (
    Dataset,
    are_relative,
    as_table,
    indexed_classes,
    origin_of,
    training_rows,
)
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.params import ClassifierParams, InputParams, ParamMap, PriorsParam
from ldaspark.ml.persistence import Stage
from ldaspark.store.values import Fitted
from ldaspark.tables.names import find_column

if TYPE_CHECKING:
    from ldaspark.ml.statistics import ClassStatistics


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
        return super().fit(as_table(dataset), params)  # type: ignore[call-overload]

    def _method(self) -> Method:
        return self._method_class.from_params(self._values())

    def _fit(self, dataset: Dataset) -> M:
        method, table = self._method(), as_table(dataset)
        rows = training_rows(self, table)
        return self._model(method.fit(rows), rows.layout, origin_of(table, rows), table)

    def _model(
        self,
        fit: Fit,
        layout: Layout,
        origin: Mapping[str, Any],
        table: Table | None = None,
        trials: tuple[Trial, ...] = (),
    ) -> M:
        warn_of_lookalikes(fit.rule.classes)
        layout = layout.choose(fit.chosen)
        params = self._explicit() | layout_params(layout)
        params.pop("priors", None)
        if fit.outlier_rows is not None:
            dropped = fit.outlier_rows.astype(int).tolist()
            outliers = dict(zip(map(label_text, fit.rule.classes), dropped, strict=True))
            origin = {**origin, "rows": origin["rows"] - sum(dropped), "outliers": outliers}
        label = self._value("labelCol")
        indexed = None if table is None else indexed_classes(table, label, fit.rule.classes)
        model = self._model_class(Fitted(fit, layout, origin, trials, indexed), **params)
        model._costed_rule()  # costs of the wrong shape are refused now, not when scoring
        return model._resetUid(self.uid)


class MomentEstimator(DiscriminantEstimator[M]):
    """A method that can be solved from moments that were gathered before."""

    _method_class: ClassVar[type[MomentMethod]]

    def _method(self) -> MomentMethod:
        return self._method_class.from_params(self._values())

    def fitStatistics(self, statistics: "ClassStatistics") -> M:
        """Fit from `ClassStatistics`, reading no data. `featuresCols` picks some of theirs."""
        value = statistics._value
        moments, layout, wanted = value.moments, value.layout, self._value("featuresCols")
        if wanted is not None:
            features = [layout.names.index(find_column(layout.names, n, "feature")) for n in wanted]
            features += range(layout.numbers or 0, moments.width)
            moments, layout = moments.select(np.array(features)), layout.choose(features)
        if (relative := are_relative(self)) is not None:
            moments = replace(moments, relative=relative)
        fit = self._method().fit_moments(moments, layout.names)
        estimator = self if self.isSet("labelCol") else self.copy().setParams(labelCol=value.label)
        return estimator._model(fit, layout, statistics.origin)

    def fitMultiple(
        self, dataset: Dataset, paramMaps: Sequence[ParamMap]
    ) -> Iterator[tuple[int, M]]:
        """Fit a model for each param map, from one pass if they all read the same columns."""
        dataset, variants = as_table(dataset), [self.copy(params) for params in paramMaps]
        methods = [variant._method() for variant in variants]
        if not variants or not share_inputs(variants) or any(method.rereads for method in methods):
            return super().fitMultiple(dataset, paramMaps)  # type: ignore[arg-type]
        rows = training_rows(variants[0], dataset)
        try:
            moments = gather_moments(rows, methods[0].form)
        except TooWideError:
            return super().fitMultiple(dataset, paramMaps)  # type: ignore[arg-type]
        origin = origin_of(dataset, rows)

        def model_at(place: int) -> tuple[int, M]:
            fit = methods[place].fit_moments(moments, rows.names)
            return place, variants[place]._model(fit, rows.layout, origin, dataset)

        return map(model_at, range(len(variants)))  # a generator would not be safe in threads


def share_inputs(estimators: Sequence[DiscriminantEstimator[Any]]) -> bool:
    inputs = [[each._value(name) for name in InputParams.declared()] for each in estimators]
    return all(each == inputs[0] for each in inputs)


def layout_params(layout: Layout) -> dict[str, Any]:
    """The params that name exactly the columns of a layout."""
    return {
        "featuresCol": layout.columns[0] if layout.packed else None,
        "featuresCols": None if layout.packed else list(layout.columns),
        "categoricalCols": list(layout.levels) or None,
    }
