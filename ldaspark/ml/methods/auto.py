"""The automatic choice of columns, method and params."""

from collections.abc import Sequence
from typing import Any

from ldaspark.core.auto.method import AutoMethod
from ldaspark.core.rules.priors import Priors
from ldaspark.core.rules.rule import ByClass, Costs
from ldaspark.core.sampling.overview import Overview
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.inputs import Training
from ldaspark.ml.methods.flexible import FlexibleDiscriminantAnalysis
from ldaspark.ml.methods.kernel import KernelDiscriminantAnalysis
from ldaspark.ml.methods.linear import LinearDiscriminantAnalysis
from ldaspark.ml.methods.quadratic import QuadraticDiscriminantAnalysis
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.param_types import flag, names
from ldaspark.ml.params import GroupParam, InputParams, SeedParam
from ldaspark.ml.typed_params import TypedParam, takes_params

_WINNERS: dict[str, type[DiscriminantEstimator[Any]]] = {
    "lda": LinearDiscriminantAnalysis,
    "flexible": FlexibleDiscriminantAnalysis,
    "qda": QuadraticDiscriminantAnalysis,
    "kernel": KernelDiscriminantAnalysis,
}


class AutoDiscriminantAnalysis(
    DiscriminantEstimator[DiscriminantModel[Any]], GroupParam, SeedParam
):
    """A good model from a table as it is, in three passes. It needs only the label.

    It chooses the columns, fills missing cells, and cross-validates LDA, flexible, QDA and kernel
    on a sample. `fit` gives the winner's own model, calibrated and fitted on all rows. Its `trials`
    are the candidates, and its ``origin["choice"]`` has the reason and the estimated error.

    The params that all methods share are on `LinearDiscriminantAnalysis`.

    Args:
        methods: some of 'lda', 'flexible', 'qda' and 'kernel'; by default all.
        categoricalCols: these keep all their levels, beside the categories that it finds.
        groupCol: rows with one value here stay in one fold, such as a customer's.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1.5, 2, None, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> AutoDiscriminantAnalysis().fit(table).predict([14])
    'b'
    """

    __module__ = "ldaspark"
    _method_class = AutoMethod

    fillMissing = TypedParam(InputParams.fillMissing.doc, flag, True)
    methods = TypedParam("the candidates: some of lda, flexible, qda and kernel", names)
    getMethods, setMethods = methods.accessors()

    @takes_params
    def __init__(
        self,
        *,
        featuresCol: str | None = "features",
        featuresCols: Sequence[str] | None = None,
        categoricalCols: Sequence[str] | str | None = None,
        excludeCols: Sequence[str] | None = None,
        fillMissing: bool = True,
        labelCol: str = "label",
        weightCol: str | None = None,
        weightKind: str = "auto",
        priors: Priors = None,
        costs: Costs | None = None,
        thresholds: ByClass | None = None,
        methods: Sequence[str] | None = None,
        groupCol: str | None = None,
        seed: int = 0,
        handleInvalid: str = "error",
        aggregationDepth: int = 2,
        predictionCol: str = "prediction",
        probabilityCol: str = "probability",
        rawPredictionCol: str = "rawPrediction",
    ) -> None: ...

    def method(self) -> AutoMethod:
        return AutoMethod.from_params(self._all_params())

    def _fit(self, dataset: Dataset) -> DiscriminantModel[Any]:
        method = self.method()
        training = Training.of(self, as_table(dataset), group=self.getGroupCol(), is_automatic=True)
        data = training.data
        with data.naming_skipped_rows():
            # There is none only if no row can be used, for which a pass gives the reason.
            overview = training.binding.settled.overview
            choice = method.choose(data, overview or Overview.gather(data))
        verdict = choice.verdict
        winner_class = _WINNERS[verdict.winner.method]
        given = self._given_params()
        shared = {name: given[name] for name in given if name in winner_class.declared()}
        winner = winner_class(**shared, **verdict.winner.params)._resetUid(self.uid)
        record = {
            "method": verdict.winner.method,
            "params": dict(verdict.winner.params),
            "reason": verdict.reason,
            "sample_rows": choice.sample_rows,
            "estimated_error": verdict.estimate.error_rate,
            "estimated_error_se": verdict.estimate.error_rate_se,
            "estimated_log_loss": verdict.estimate.log_loss,
            "estimated_mean_cost": verdict.estimate.mean_cost,
        }
        origin = training.origin | {"choice": record}
        return winner._model(choice.fit, data.layout, origin, training.table, verdict.trials)
