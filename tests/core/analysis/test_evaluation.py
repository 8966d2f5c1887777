from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics

from ldaspark import InputError
from ldaspark.core.analysis.evaluation import evaluate
from ldaspark.core.analysis.leave_one_out import held_out_probabilities, leave_one_out
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.helpers import Memory, blobs, fit, predictions, probabilities


@pytest.mark.parametrize("classes", [2, 4])
def test_the_measures_equal_scikit_learns(classes):
    X, y = blobs(500, classes=classes, gap=0.5)
    weights = {"sample_weight": np.random.default_rng(0).uniform(0.5, 2, 500)}
    rule = fit(LinearMethod(), X, y)
    found, said = evaluate(rule, Memory(X, y, *weights.values())), predictions(rule, X)
    np.testing.assert_allclose(found.confusion, metrics.confusion_matrix(y, said, **weights))
    assert found.error_rate == pytest.approx(1 - metrics.accuracy_score(y, said, **weights))
    assert found.log_loss == pytest.approx(metrics.log_loss(y, probabilities(rule, X), **weights))
    np.testing.assert_allclose(
        [found.per_class()[name] for name in ("precision", "recall", "f1", "rows")],
        metrics.precision_recall_fscore_support(y, said, **weights),
    )
    if classes == 2:
        expected = metrics.roc_auc_score(y, probabilities(rule, X)[:, 1], **weights)
        assert found.auc == pytest.approx(expected, abs=1e-4)
    else:
        assert found.auc is None


def test_a_class_that_the_rule_never_saw_is_an_error():
    X, y = blobs(gap=20)
    found = evaluate(fit(LinearMethod(), X[y < 2], y[y < 2]), Memory(X, y))
    assert (found.rows, found.errors, found.unseen) == (300, 100, {2: 100})


@pytest.mark.parametrize("method", [LinearMethod(), QuadraticMethod()])
@pytest.mark.parametrize("weighted", [False, True])
def test_leave_one_out_equals_fifty_refits(method, weighted):
    X, y = blobs(50, gap=0.0)
    weights = 1.0 + weighted * (np.arange(50) % 4)
    data = Memory(X, y, weights)
    whole = method.fit(data)
    fixed, expected = replace(method, priors=whole.rule.priors.tolist()), []
    for row in range(50):
        rest = weights - (np.arange(50) == row)
        refit = fit(fixed, X[rest > 0], y[rest > 0], weights=rest[rest > 0])
        expected.append(probabilities(refit, X[[row]])[0])
    np.testing.assert_allclose(held_out_probabilities(whole, data.block(), y), expected, atol=1e-12)
    assert leave_one_out(whole, data).errors == weights @ (np.argmax(expected, axis=1) != y)
    assert data.passes == 2


def test_leaving_out_a_classs_only_row_is_an_error_for_that_row():
    X, y = blobs(gap=20)
    X[0], y[0] = 100.0, 5
    assert leave_one_out(LinearMethod().fit(Memory(X, y)), Memory(X, y)).errors == 1


def test_leave_one_out_refuses_other_rows():
    X, y = blobs()
    with pytest.raises(InputError, match="the 300 rows that the model was fitted on"):
        leave_one_out(LinearMethod().fit(Memory(X, y)), Memory(X[:200], y[:200]))
