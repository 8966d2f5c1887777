import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from ldaspark import FlexibleDiscriminantAnalysis, InputError
from ldaspark.core.bases.normal_scores import NormalScores
from ldaspark.core.bases.splines import Basis
from ldaspark.core.methods.flexible import FlexibleMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.variables import Variable, plain_variables
from tests.frames import raw_table
from tests.helpers import Memory, blobs, fit, log_loss, probabilities

RAW = {"categoricalCols": "auto", "fillMissing": True, "excludeCols": ["id", "note", "day"]}


def knots_of(values, pieces):
    sample = Memory(np.c_[values], np.zeros(len(values))).block()
    return Basis.of(sample, plain_variables(["x"]), pieces).curves[0].knots


def test_knots_lie_at_the_quantiles_and_a_common_value_takes_one_piece():
    np.testing.assert_allclose(
        knots_of(np.arange(1000), 4), [0, 50, 250, 500, 750, 950, 999], atol=1
    )
    mostly_zero = np.r_[np.zeros(9000), np.arange(1, 301)]
    np.testing.assert_allclose(knots_of(mostly_zero, 4), [0, 1, 100, 200, 280, 300], atol=1)
    assert knots_of([5, 1, 1, 9], 4).tolist() == [1, 5, 9]


def test_it_is_lda_on_the_ramps_with_a_ridge_on_their_rises():
    X, y = blobs(120, 2, gap=0.7)
    rule = fit(FlexibleMethod(knots=3, ridge=0.5), X, y)
    ramps = np.column_stack(
        [
            np.interp(X[:, column], curve.knots[piece : piece + 2], [0, 1])
            for column, curve in enumerate(rule.basis.curves)
            for piece in range(len(curve.knots) - 1)
        ]
    )
    means = np.array([ramps[y == label].mean(axis=0) for label in range(3)])
    within = (ramps - means[y]).T @ (ramps - means[y]) + 0.5 * np.eye(ramps.shape[1])
    gaps = ramps[:, None] - means
    expected = -(gaps @ np.linalg.inv(within / 117) * gaps).sum(axis=2) / 2
    found = rule.own_log_likelihoods(X)
    np.testing.assert_allclose(special.softmax(found, 1), special.softmax(expected, 1), atol=1e-10)


def test_with_one_piece_and_no_ridge_it_is_lda():
    X, y = blobs(200, gap=0.7)
    X = np.sign(X)
    rule = fit(FlexibleMethod(knots=1, ridge=1e-10), X, y)
    expected = probabilities(fit(LinearMethod(), X, y), X)
    np.testing.assert_allclose(
        special.softmax(rule.own_log_likelihoods(X) + rule.log_priors, 1), expected, atol=1e-8
    )


def test_it_nears_the_truth_of_an_additive_model_and_ranks_its_columns():
    random = np.random.default_rng(0)
    X = random.uniform(-2, 2, (12_000, 3))
    parts = np.column_stack([0 * X[:, 0], np.sin(2 * X[:, 1]), 2 * np.abs(X[:, 2]) - 2])
    y = (random.random(12_000) < special.expit(parts.sum(axis=1))).astype(int)
    model = FlexibleDiscriminantAnalysis().fit(pd.DataFrame(X, columns=list("abc")).assign(label=y))
    assert list(model.curves) == ["c", "b", "a"]
    found = [model.curves[name].attrs["importance"] for name in "abc"]
    np.testing.assert_allclose(found, parts.std(axis=0), atol=0.12)
    np.testing.assert_allclose(model.curves["b"][1], np.sin(2 * model.curves["b"].index), atol=0.35)


def test_the_curves_add_up_to_the_log_odds_and_no_level_is_special():
    table = raw_table().dropna(subset="soil")[3:]
    model = FlexibleDiscriminantAnalysis(**RAW).fit(table)
    total = model.curves["soil"].loc[table.soil, "oak"].to_numpy()
    for name in ("height", "girth", "age"):
        curve = model.curves[name]["oak"]
        knots = curve.drop("(missing)", errors="ignore")
        values = np.interp(table[name], knots.index.to_numpy(float), knots)
        total = total + np.where(table[name].isna(), curve.get("(missing)", 0), values)
    raw = np.stack(model.transform(table).rawPrediction)
    odds = raw[:, 2] - raw[:, 0]
    np.testing.assert_allclose(total, odds - odds.mean(), atol=1e-9)

    renamed = table.replace({"soil": {"clay": "zeolite"}})
    other = FlexibleDiscriminantAnalysis(**RAW).fit(renamed).transform(renamed)
    np.testing.assert_allclose(np.stack(other.rawPrediction), raw, atol=1e-8)


def test_too_many_pieces_are_refused():
    with pytest.raises(InputError, match="Lower knots"):
        fit(FlexibleMethod(knots=1000), *blobs(1000, 9))


def test_normal_scores_are_the_gaussian_quantiles_of_the_mean_ranks_of_present_values():
    random = np.random.default_rng(0)
    X = np.column_stack(
        [random.lognormal(size=2000), random.poisson(1, 2000), np.arange(2000) < 500]
    )
    variables = [Variable("a", 0, flag=2), Variable("b", 1)]
    found = NormalScores.of(Memory(X, np.zeros(2000)).block(), variables)(X)
    for values, scores in ((X[500:, 0], found[500:, 0]), (X[:, 1], found[:, 1])):
        expected = stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))
        np.testing.assert_allclose(scores, expected, atol=1 / 8)  # the step between two bends
        assert np.abs(scores - expected).mean() < 0.01
    assert (found[:, 2] == X[:, 2]).all()


@pytest.mark.parametrize("selection", ["none", "forward"])
def test_qda_on_normal_scores_does_as_well_on_skewed_columns_as_on_their_logarithms(selection):
    X, y = blobs(4000, gap=0.5)
    method = QuadraticMethod(scaling="normal-scores", selection=selection)
    found = method.fit(Memory(np.exp(2 * X[:2000]), y[:2000]))
    features = found.scaling(np.exp(2 * X[2000:, found.chosen or slice(None)]))
    best = log_loss(fit(QuadraticMethod(), X[:2000], y[:2000]), X[2000:], y[2000:])
    assert log_loss(found.rule, features, y[2000:]) < best + 0.02
