"""What all estimators share."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, overload

from pyspark.ml import Estimator
from pyspark.sql import DataFrame
from pyspark.sql.streaming import DataStreamWriter

from ldaspark.core.labels import label_text, positive_code, warn_of_lookalikes
from ldaspark.core.limits import TooWideError
from ldaspark.core.methods.method import Method, MomentMethod
from ldaspark.core.moments.accumulator import gather_moments
from ldaspark.core.rules.fit import Fit
from ldaspark.core.validation.tuning import Trial
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, require_instance
from ldaspark.features.layout import Layout
from ldaspark.ml.datasets import ONE_TABLE, Dataset, as_table
from ldaspark.ml.from_statistics import bind_statistics
from ldaspark.ml.inputs import Training, columns_of, indexed_classes, roles_of
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.params import ClassifierParams, InputParams, PriorsParam
from ldaspark.ml.persistence import Stage
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.ml.streaming import stream_writer
from ldaspark.ml.typed_params import ParamMap
from ldaspark.origin import Origin
from ldaspark.store.states import ModelState

if TYPE_CHECKING:  # with a default, users' annotations need no argument
    import typing_extensions

    M = typing_extensions.TypeVar(
        "M", bound=DiscriminantModel, default=DiscriminantModel, covariant=True
    )
else:
    M = TypeVar("M")


class DiscriminantEstimator(Stage, ClassifierParams, PriorsParam, Estimator[M]):  # type: ignore[type-var]
    """What the estimators of all methods share. Use it in annotations.

    >>> def error_of(estimator: DiscriminantEstimator, table) -> float:
    ...     return estimator.fit(table).evaluate(table).errorRate
    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 8, 9], "label": list("aabb")})
    >>> error_of(LinearDiscriminantAnalysis(), table)
    0.0
    """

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
                "fit takes one table that has the label as a column, and not X and y.",
                f"Call it as in {ONE_TABLE}.",
            )
        return super().fit(as_table(dataset), params)  # type: ignore[call-overload]

    @property
    def _method(self) -> Method:
        """The mathematics that these params ask for. A bad value is refused, without any data."""
        return self._method_class.from_params(self._all_params())

    def _fit(self, dataset: Dataset) -> M:
        method = self._method
        training = Training.of(self, as_table(dataset), **roles_of(method))
        with training.data.naming_skipped_rows():
            fit = method.fit(training.data)
        return self._model(fit, training.data.layout, training.origin, training.table)

    def _model(
        self,
        fit: Fit,
        layout: Layout,
        origin: Origin,
        table: Table | None = None,
        trials: tuple[Trial, ...] = (),
    ) -> M:
        """The model of a fit, with this estimator's params and uid."""
        classes = fit.rule.classes
        warn_of_lookalikes(classes)
        layout = replace(layout.choose(fit.chosen), scaling=fit.scaling)
        fit = replace(fit, scaling=None)  # from here on, the layout applies it
        params = self._given_params() | params_naming(layout)
        params.pop("priors", None)  # a model has the values themselves, in its rule
        if fit.outlier_rows is not None:
            counts = fit.outlier_rows.astype(int).tolist()
            outliers = dict(zip(map(label_text, classes), counts, strict=True))
            origin = {**origin, "rows": origin["rows"] - sum(counts), "outliers": outliers}
        indexed = None if table is None else indexed_classes(table, self.getLabelCol(), classes)
        positive_code(self.getPositiveLabel(), classes)  # so that an unknown one is refused now
        model = self._model_class(ModelState(fit, layout, origin, trials, indexed), **params)
        _ = model._state  # costs of the wrong shape are refused now, not when scoring
        return model._resetUid(self.uid)


class MomentEstimator(DiscriminantEstimator[M]):
    """LDA, QDA or shrunken centroids, which also fit from statistics, tune and segment.

    >>> isinstance(QuadraticDiscriminantAnalysis(), MomentEstimator)
    True
    """

    _method_class: ClassVar[type[MomentMethod]]

    @property
    def _method(self) -> MomentMethod:
        return self._method_class.from_params(self._all_params())

    def fitStatistics(self, statistics: ClassStatistics) -> M:
        """Fit from `statistics`, reading no data.

        `featuresCols` picks some of their numbers, and `excludeCols` drops any of their columns.
        """
        require_instance("statistics", statistics, ClassStatistics)
        said = replace(columns_of(self), **roles_of(self._method))
        moments, layout, origin = bind_statistics(statistics, said)
        fit = self._method.fit_moments(moments, layout.names, layout.variables_in_use)
        label = statistics._state.label
        estimator = self if self.isSet("labelCol") else self.copy().setLabelCol(label)
        return estimator._model(fit, layout, origin)

    def fitStream(
        self, stream: DataFrame, path: str | os.PathLike[str], halfLife: float | None = None
    ) -> DataStreamWriter:
        """A writer that keeps ``path/model`` fitted on all rows so far, once it is started.

        Args:
            stream: a streaming DataFrame. Each of its rows counts once, also through restarts.
            path: a folder for the model, the statistics and Spark's checkpoint.
            halfLife: after so many batches, a row counts half. By default it never fades.
        """
        return stream_writer(self.copy(), stream, path, halfLife)

    def fitMultiple(
        self, dataset: Dataset, paramMaps: Sequence[ParamMap]
    ) -> Iterator[tuple[int, M]]:
        """Fit a model of `dataset` for each of the `paramMaps`, with its position among them.

        That takes one pass if they all read the same columns.
        """
        table = as_table(dataset)
        variants = [self.copy(params) for params in paramMaps]
        methods = [variant._method for variant in variants]
        are_alike = len({method.most_levels for method in methods}) == 1 and share_inputs(variants)
        if not are_alike or any(method.rereads for method in methods):
            return super().fitMultiple(table, paramMaps)  # type: ignore[arg-type]
        training = Training.of(variants[0], table, **roles_of(methods[0]))
        data = training.data
        try:
            moments = gather_moments(data, methods[0].form)
        except TooWideError:
            return super().fitMultiple(table, paramMaps)  # type: ignore[arg-type]
        origin = training.origin

        def fit_variant(index: int) -> tuple[int, M]:
            fit = methods[index].fit_moments(moments, data.names, data.variables)
            return index, variants[index]._model(fit, data.layout, origin, table)

        return map(fit_variant, range(len(variants)))  # a generator would not be safe in threads


def share_inputs(estimators: Sequence[DiscriminantEstimator[Any]]) -> bool:
    """Whether they all read the same rows in the same way."""
    first = estimators[0]
    return all(
        other.getOrDefault(name) == first.getOrDefault(name)
        for other in estimators
        for name in InputParams._declared()
    )


def params_naming(layout: Layout) -> dict[str, Any]:
    """The params that name exactly the columns of a layout, and say if it fills."""
    return {
        "featuresCol": layout.columns[0] if layout.packed else None,
        "featuresCols": None if layout.packed else list(layout.columns),
        "categoricalCols": [name for name in layout.levels if name not in layout.dates] or None,
        "dateCols": list(dict.fromkeys(date.column for date in layout.dates.values())) or None,
        "fillMissing": True if layout.fills else None,
    }
