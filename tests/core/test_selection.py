import numpy as np
import pytest

from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.helpers import Memory, fit, probabilities


def table():
    """x0 and x1 matter; x2, their noisy sum, is the best alone and useless beside them."""
    random, y = np.random.default_rng(1), np.arange(3000) % 2
    X = random.normal(size=(3000, 7))
    X[:, :2] += y[:, None]
    X[:, 2] = X[:, 0] + X[:, 1] + 0.7 * X[:, 2]
    X[:, 5], X[:, 6] = X[:, 0], 3.0
    return Memory(X, y)


def wilks(data, features):
    moments = LinearMethod().fit(data.choose(features)).moments
    return np.linalg.det(moments.within) / np.linalg.det(moments.within + moments.between)


@pytest.mark.parametrize(
    ("selection", "chosen"), [("forward", (0, 1, 2)), ("stepwise", (0, 1)), ("backward", (0, 1))]
)
def test_each_direction_finds_its_set_in_one_pass(selection, chosen):
    data = table()
    result = LinearMethod(selection=selection, selection_level=0.001).fit(data)
    assert (result.chosen, data.passes) == (chosen, 1)
    assert result.steps[-1].wilks == pytest.approx(wilks(data, chosen))


def test_a_steps_f_compares_the_models_with_and_without_the_feature():
    data = table()
    steps = LinearMethod(selection="stepwise", selection_level=0.001).fit(data).steps
    assert (steps[0].feature, steps[-1].action, steps[-1].feature) == ("x2", "remove", "x2")
    assert steps[-1].f == pytest.approx((wilks(data, [0, 1]) / wilks(data, [0, 1, 2]) - 1) * 2996)


@pytest.mark.parametrize("selection", ["forward", "backward"])
@pytest.mark.parametrize("kind", [LinearMethod, QuadraticMethod])
def test_the_model_is_a_fit_on_the_chosen_features(kind, selection):
    data = table()
    result = kind(selection=selection, selection_level=1.0, max_features=2).fit(data)
    X = data.X[:, result.chosen]
    assert X.shape[1] == 2
    np.testing.assert_allclose(
        probabilities(result.rule, X), probabilities(fit(kind(), X, data.y), X)
    )
