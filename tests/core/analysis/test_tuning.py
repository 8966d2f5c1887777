import numpy as np
import pytest

from ldaspark import DataWarning, InputError
from ldaspark.core.analysis.evaluation import evaluate
from ldaspark.core.analysis.tuning import Candidate, Folds, cross_validate
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.helpers import Memory, blobs, fit

GRIDS = [
    [LinearMethod(shrinkage=s, classifier_rank=r) for s in (0.0, 0.5, "auto") for r in (1, 3)],
    [QuadraticMethod(pooling=p, shrinkage=s, priors="equal") for p in (0, 0.6) for s in (0, 0.2)],
]


def tune(data, methods, folds=4, metric="error"):
    return cross_validate(
        data, [Candidate({}, method) for method in methods], Folds(folds, 7), metric
    )


@pytest.mark.parametrize("methods", GRIDS)
def test_two_passes_equal_explicit_refits(methods):
    X, y = blobs(400, 6, 4, gap=0.6)
    data = Memory(X, y)
    moments, trials, best = tune(data, methods, metric="log-loss")
    assert data.passes == 2 and moments.total == 400

    folds = Folds(4, 7).of(data.block())
    for method, trial in zip(methods, trials, strict=True):
        held = [folds == fold for fold in range(4)]
        parts = [evaluate(fit(method, X[~h], y[~h]), Memory(X[h], y[h])) for h in held]
        assert trial.error_rate == sum(part.errors for part in parts) / 400
        assert trial.log_loss == pytest.approx(sum(part.total_loss for part in parts) / 400, 1e-10)
    assert best == np.argmin([trial.log_loss for trial in trials])


def test_folds_ignore_partitions_and_order():
    X, y = blobs(gap=0.6)
    first, second = (
        [trial.error_rate for trial in tune(data, GRIDS[1])[1]]
        for data in (Memory(X, y, partitions=1), Memory(X[::-1], y[::-1], partitions=40))
    )
    assert first == second


def test_a_class_within_one_fold_is_counted_as_wrong():
    X, y = blobs(gap=20)
    X[0], y[0] = 99.0, 9
    trials = tune(Memory(X, y), [LinearMethod(priors=[1, 1, 1, 1])])[1]
    assert trials[0].error_rate == 1 / 300


def test_a_candidate_that_cannot_be_fitted_is_reported_and_passed_over():
    data = Memory(*blobs(24, 8))
    with pytest.warns(DataWarning, match="singular"):
        _, trials, best = tune(data, [QuadraticMethod(), QuadraticMethod(pooling=0.5)])
    assert best == 1 and "singular" in trials[0].failure
    with pytest.raises(InputError, match="No candidate"):
        tune(data, [QuadraticMethod()])


@pytest.mark.parametrize(("fold", "message"), [(0.0, "one fold"), (0.5, "integers from 0")])
def test_a_bad_fold_column_is_refused(fold, message):
    with pytest.raises(InputError, match=message):
        tune(Memory(*blobs(), folds=np.full(300, fold)), GRIDS[1])
