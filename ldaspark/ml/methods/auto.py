"""The automatic choice of columns, method and params."""

from dataclasses import asdict, replace
from typing import Any

from ldaspark.core.auto.method import AutoMethod
from ldaspark.core.sampling.overview import Overview
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.inputs import Training, roles_of
from ldaspark.ml.methods.flexible import FlexibleDiscriminantAnalysis
from ldaspark.ml.methods.kernel import KernelDiscriminantAnalysis
from ldaspark.ml.methods.linear import LinearDiscriminantAnalysis
from ldaspark.ml.methods.quadratic import QuadraticDiscriminantAnalysis
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.params import AutoParams
from ldaspark.ml.typed_params import takes_its_params
from ldaspark.origin import AutomaticChoice, Origin

_WINNERS: dict[str, type[DiscriminantEstimator[Any]]] = {
    "lda": LinearDiscriminantAnalysis,
    "flexible": FlexibleDiscriminantAnalysis,
    "qda": QuadraticDiscriminantAnalysis,
    "kernel": KernelDiscriminantAnalysis,
}


@takes_its_params
class AutoDiscriminantAnalysis(DiscriminantEstimator[DiscriminantModel[Any]], AutoParams):
    """A good model from a table as it is. It needs only the label.

    It chooses the columns, fills missing cells, and cross-validates LDA, flexible, QDA and
    kernel. `fit` gives the winner's own model, calibrated and fitted on all rows. Its `trials`
    are the candidates, and its ``origin["choice"]`` has the reason and the estimated error.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1.5, 2, None, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> AutoDiscriminantAnalysis().fit(table).predict([14])
    'b'
    """

    _method_class = AutoMethod

    @property
    def _method(self) -> AutoMethod:
        method = AutoMethod.from_params(self._all_params())
        if self.getContributionsCol() and method.methods is None:
            return replace(method, methods=["lda", "flexible"])
        return method

    def _fit(self, dataset: Dataset) -> DiscriminantModel[Any]:
        method = self._method
        training = Training.of(self, as_table(dataset), **roles_of(method), is_automatic=True)
        data = training.data
        with data.naming_skipped_rows():
            # There is none only if no row can be used, for which a pass gives the reason.
            overview = training.decided.overview
            choice = method.choose(data, overview or Overview.gather(data))
        verdict = choice.verdict
        winner_class = _WINNERS[verdict.winner.method]
        given = self._given_params()
        shared = {name: given[name] for name in given if name in winner_class._declared()}
        winner = winner_class(**shared, **verdict.winner.params)._resetUid(self.uid)
        record: AutomaticChoice = {
            "method": verdict.winner.method,
            "params": dict(verdict.winner.params),
            "reason": verdict.reason,
            "sample_rows": choice.sample_rows,
            "estimated_error": verdict.estimate.value_of("error"),
            "estimated_error_se": verdict.estimate.error_rate_se or 0.0,
            "estimated_log_loss": verdict.estimate.value_of("log-loss"),
            "estimated_mean_cost": verdict.estimate.mean_cost,
            "guessing": asdict(verdict.guess),
        }
        if choice.strongest:
            record["strongest_column"] = choice.strongest.column
            record["strongest_column_error"] = choice.strongest.error
        origin: Origin = {**training.origin, "choice": record}
        return winner._model(choice.fit, data.layout, origin, training.table, verdict.trials)
