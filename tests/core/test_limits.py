"""Where each limit and each param's range ends, and the sizes that the refusals state."""

from dataclasses import replace

import numpy as np
import pytest

from ldaspark import DataWarning, InputError
from ldaspark.core.limits import check_size, expected_cells
from ldaspark.core.methods.centroids import CentroidsMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.moments.accumulator import moments_of
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.decision import checked_costs
from ldaspark.core.solve.scatter_operator import ScatterOperator
from ldaspark.core.solve.whitening import informative_features
from tests.helpers import Memory, blobs, fit, probabilities

RANGES = [
    (LinearMethod, "shrinkage", [0, 1], [-0.01, 1.01]),
    (LinearMethod, "k", [1], [0, -1]),
    (LinearMethod, "classifier_rank", [1], [0]),
    (LinearMethod, "selection_level", [1e-9, 1], [0, -1, 1.01]),
    (LinearMethod, "seed", [0, 2**63 - 1], [-1, 2**63]),
    (LinearMethod, "priors", [[0, 0.1]], [[0, 0], [1, np.inf], "even"]),
    (QuadraticMethod, "pooling", [0, 1], [-0.01, 1.01]),
    (QuadraticMethod, "shrinkage", ["auto"], ["ledoit-wolf"]),
    (KernelMethod, "landmarks", [2, 8192], [1, 8193]),
    (KernelMethod, "gamma", [1e-9], [0, -1, np.inf]),
    (KernelMethod, "degree", [1, 10], [0, 11]),
    (KernelMethod, "ridge", [1e-9], [0, -1, np.inf]),
    (MixtureMethod, "subclasses", [1, 1000], [0, 1001]),
    (MixtureMethod, "max_iter", [1], [0, -1]),
    (MixtureMethod, "tol", [0], [-0.01]),
    (NeighborsMethod, "neighbors", [1], [0, -1]),
    (NeighborsMethod, "max_points", [5], [4]),
]


@pytest.mark.parametrize(("kind", "param", "taken", "refused"), RANGES)
def test_a_params_range_ends_where_the_manual_says(kind, param, taken, refused):
    assert all(getattr(kind(**{param: value}), param) == value for value in taken)
    for value in refused:
        with pytest.raises(InputError, match=param.partition("_")[0]):
            kind(**{param: value})


@pytest.mark.parametrize(
    ("largest", "beyond", "message"),
    [
        (("pooled", 1, 8192), ("pooled", 1, 8193), "8,193 features need a 0.5 GB"),
        (("pooled", 1, 8192), ("pooled", 1, 100_000), "need a 80.0 GB"),
        (("pooled", 100_000, 1), ("pooled", 100_001, 1), "more than 100,000 classes"),
        (("diagonal", 119, 10**6), ("diagonal", 120, 10**6), r"limit is 1\.0 GB\. Use fewer"),
        (("pooled", 19_000, 5000), ("pooled", 19_001, 5000), "19,001 classes with 5,000"),
        (("per-class", 119, 1000), ("per-class", 5000, 1000), r"take 40\.0 GB.*Use LDA"),
    ],
)
def test_moments_have_the_stated_limits(largest, beyond, message):
    check_size(*largest)
    with pytest.raises(InputError, match=message):
        check_size(*beyond)


def test_summaries_are_sized_for_many_classes():
    assert expected_cells("pooled", 30) == 30**2 + 20_000 * 30
    assert expected_cells("per-class", 30) == 100 * (30**2 + 30)


@pytest.mark.parametrize(
    "option", [{}, {"robust": True}, {"selection": "forward"}, {"criterion": "trace-ratio"}]
)
def test_what_needs_the_whole_matrix_is_refused_with_its_size(option):
    method = LinearMethod(shrinkage=0.5 * bool(option), **option)
    with pytest.raises(InputError, match=r"takes 3\.2 GB for 20,000 features"):
        method.fit(Memory(*blobs(6, 2)[:1], np.arange(6) % 2).choose([0] * 20_000))


def test_too_many_points_or_subclasses_are_refused():
    with pytest.raises(InputError, match=r"take over 1\.0 GB"):
        NeighborsMethod()._check_size(12_000_001, 4)
    NeighborsMethod()._check_size(12_000_000, 4)
    with pytest.raises(InputError, match="6 rows are too few for 6 subclasses"):
        fit(MixtureMethod(), *blobs(6, 1, 2))


def test_backward_selection_needs_a_row_for_each_feature_and_class():
    assert LinearMethod(selection="backward").fit(Memory(*blobs(9, 6))).chosen
    with pytest.raises(InputError, match="7 features, which 9 rows"):
        LinearMethod(selection="backward").fit(Memory(*blobs(9, 7)))


def test_a_flat_direction_gets_the_stated_floor():
    x = np.array([0.0, 0, 3, 3, 3])
    with pytest.warns(DataWarning):
        rule = fit(LinearMethod(), x[:, None], x)
    assert rule.scalings[0, 0] ** -2 == pytest.approx(1e-8 * x.var(ddof=1))


@pytest.mark.parametrize("criterion", ["fisher", "trace-ratio"])
def test_axes_come_strongest_first_and_point_to_the_last_class_that_is_off_the_centre(criterion):
    noise = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
    means = np.array([[9, 1], [-9, 1], [0, -2], [0, 0]])
    rule = fit(
        LinearMethod(criterion=criterion),
        (means[:, None] + noise).reshape(-1, 2),
        np.arange(16) // 4,
    )
    np.testing.assert_allclose(rule.scalings / np.abs(rule.scalings).max(), -np.eye(2), atol=1e-9)


def test_the_iterative_solver_states_what_it_would_need():
    moments = Moments(tuple(range(700)), np.ones(700), np.broadcast_to(0.0, (700, 10**5)), None)
    with pytest.raises(InputError, match=r"need 5\.6 GB to solve; the limit is 4\.8 GB"):
        ScatterOperator(None, moments, 0)


@pytest.mark.parametrize("kind", [LinearMethod, QuadraticMethod, CentroidsMethod])
def test_a_usual_grid_rises_from_no_regularisation_through_valid_values(kind):
    for param, values in kind.usual_grid.items():
        assert values[0] == 0 and (np.diff(values) > 0).all()
        assert all(getattr(kind(**{param: value}), param) == value for value in values)


def test_a_flat_combination_gets_the_stated_floor():
    X, y = blobs(60, 1, 2)
    with pytest.warns(DataWarning, match="constant within each class"):
        rule = fit(LinearMethod(), np.c_[X, X[:, 0] + 3 * y], y)
    # Along it, the variance between the classes is then 1e8 times that within them.
    assert np.var(rule.project(np.c_[X, X[:, 0] + 3 * y])) == pytest.approx(1e8, rel=1e-6)


def test_diagonal_statistics_fit_only_diagonal_lda():
    X, y = blobs()
    moments = moments_of([Memory(X, y).block()], "diagonal")
    names = list("abcd")
    found = LinearMethod(shrinkage=1.0).fit_moments(moments, names).rule
    expected = fit(LinearMethod(shrinkage=1.0), X, y)
    np.testing.assert_allclose(probabilities(found, X), probabilities(expected, X), atol=1e-12)
    with pytest.raises(InputError, match="need shrinkage=1"):
        LinearMethod(shrinkage=0.5).fit_moments(moments, names)


def test_relative_weights_determine_no_more_features_than_their_rows_do():
    X, y = blobs(12, 10)
    moments = moments_of([Memory(X, y, np.full(12, 100.5)).block()])
    assert not replace(moments, row_keys=None).is_determined
    assert replace(moments, row_keys=None).select(np.arange(9)).is_determined


def test_a_copied_column_is_the_one_that_is_not_informative():
    X, y = blobs()
    moments = moments_of([Memory(X[:, [0, 0, 1, 2]], y).block()])
    with pytest.warns(DataWarning, match="combinations of earlier columns: 'b'"):
        assert informative_features(moments, list("abcd")).tolist() == [0, 2, 3]


def test_a_row_of_costs_that_is_too_long_is_refused():
    with pytest.raises(InputError, match="costs must be 2 x 2"):
        checked_costs([[0, 1, 2], [1, 0]], ["a", "b"])
