import numpy as np
import pytest
from scipy import sparse

from ldaspark import InputError
from ldaspark.core.labels import label_kind
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.rules.rule import IndexedRule
from tests.helpers import blobs, fit

X, y = blobs(90, gap=0.5)
RULE = fit(LinearMethod(), X, 2 * y)
CHANCES = RULE.probabilities(X)
COSTS = np.array([[0, 1, 9], [4, 0, 1], [1, 2, 0]])


@pytest.mark.parametrize("thresholds", [[0.2, 0.5, 0.3], {4: 0.3, "0": 0.2, 2.0: 0.5}])
def test_thresholds_divide_the_probabilities(thresholds):
    rule = RULE.with_thresholds(thresholds)
    expected = (CHANCES / [0.2, 0.5, 0.3]).argmax(axis=1)
    assert (rule.decide(CHANCES) == expected).all()
    assert ((CHANCES @ rule.gains).argmax(axis=1) == expected).all()
    assert rule.with_thresholds(None).gains is None


def test_one_threshold_of_zero_always_wins():
    assert (RULE.with_thresholds([1, 0, 1]).decide(CHANCES) == 1).all()


@pytest.mark.parametrize("thresholds", [[1, 1], [1, 1, 1, 1], [0, 0, 1], [1, -0.5, 1]])
def test_bad_thresholds_are_refused(thresholds):
    with pytest.raises(InputError, match="thresholds must be 3 numbers"):
        RULE.with_thresholds(thresholds)


def test_costs_by_label_decide_and_exclude_thresholds():
    rule = RULE.with_costs(
        {2 * row: {2 * c: COSTS[row, c] for c in (2, 0, 1)} for row in (1, 2, 0)}
    )
    assert (rule.gains == -COSTS).all()
    assert (rule.decide(CHANCES) == (CHANCES @ COSTS).argmin(axis=1)).all()
    with pytest.raises(InputError, match="Set only one"):
        rule.with_thresholds([1, 1, 1])
    with pytest.raises(InputError, match="finite"):
        RULE.with_costs(COSTS + np.inf)


def test_an_indexed_rule_has_an_entry_for_each_absent_class():
    rule = IndexedRule.around(RULE, 6)
    scores = rule.score(X, ["rawPrediction", "probability", "prediction", "projection"])
    assert (scores["probability"][:, ::2] == CHANCES).all()
    assert (scores["probability"][:, 1::2] == 0).all()
    assert (scores["rawPrediction"][:, 1::2] == -np.inf).all()
    assert (scores["prediction"] == 2 * CHANCES.argmax(axis=1)).all()
    np.testing.assert_allclose(rule.probabilities(X), scores["probability"])
    assert (rule.dimensions, rule.cells_per_row, rule.takes_sparse) == (2, 6, True)


def test_the_kinds_of_labels():
    kinds = [label_kind(label) for label in ("1", True, 1, 1.5)]
    assert kinds == ["text", "boolean", "numeric", "numeric"]


def test_sparse_rows_score_as_dense_ones_beside_a_feature_far_from_zero():
    rows = np.where(np.abs(X) < 0.8, 0, X) + np.array([1e6, 0, 0, 0])
    rule = fit(LinearMethod(), rows, y)
    expected = (rows - rows.mean(axis=0)) @ rule.scalings
    np.testing.assert_allclose(rule.project(sparse.csr_array(rows)), expected, atol=1e-8)
    assert not rule.is_near_zero and RULE.is_near_zero
