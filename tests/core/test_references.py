"""Real data sets against the results of R's MASS, klaR and mda."""

import numpy as np
import pytest

from ldaspark import InputError
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.validation.leave_one_out import held_out_posterior, leave_one_out
from ldaspark.errors import quietly
from ldaspark.results.summary import Summary
from tests.helpers import (
    MASS_SETS,
    Memory,
    assert_equal_up_to_sign,
    awkward_set,
    errors,
    evaluation,
    fit,
    in_reference_order,
    log_loss,
    probabilities,
    real_set,
)

METHODS = {
    "lda": LinearMethod(),
    "lda_equal_prior": LinearMethod(priors="equal"),
    "qda": QuadraticMethod(),
    "qda_equal_prior": QuadraticMethod(priors="equal"),
}
every_set = pytest.mark.parametrize("name", MASS_SETS)


def assert_matches(name, method, expected):
    reference, train, test = real_set(name)
    rule = fit(method, *train)
    # R breaks near ties at random, so each may go either way.
    assert abs(errors(rule, *train) - expected["train_errors"]) <= expected["near_ties_train"]
    if reference["test_file"]:
        assert abs(errors(rule, *test) - expected["test_errors"]) <= expected["near_ties_test"]
    posteriors = in_reference_order(reference, rule.classes, probabilities(rule, test[0][:20]))
    np.testing.assert_allclose(posteriors, expected["posterior_first20"], rtol=0, atol=1e-8)


@every_set
@pytest.mark.parametrize("method", METHODS)
def test_errors_and_posteriors_equal_mass(name, method):
    reference, train, _ = real_set(name)
    if method.startswith("qda") and "error" in reference["qda"]:
        with pytest.raises(InputError, match="singular"):
            fit(METHODS[method], *train)
        assert errors(fit(QuadraticMethod(pooling=0.1), *train), *train) < len(train[1]) / 2
    else:
        assert_matches(name, METHODS[method], reference[method])


@every_set
def test_projections_and_reduced_rank_rules_equal_mass(name):
    reference, train, test = real_set(name)
    rule, expected = fit(LinearMethod(), *train), reference["lda"]
    assert_equal_up_to_sign(rule.project(test[0][:20]), expected["scores_first20"])
    assert_equal_up_to_sign(rule.scalings, expected["scaling"])
    np.testing.assert_allclose(rule.shares, expected["proportion_of_trace"], rtol=1e-8)
    confusion = evaluation(rule, Memory(*test)).confusion
    ordered = in_reference_order(
        reference, rule.classes, in_reference_order(reference, rule.classes, confusion).T
    ).T
    assert ordered.tolist() == expected["confusion"]
    if name == "vowel":
        found = [errors(fit(LinearMethod(classifier_rank=r + 1), *train), *test) for r in range(10)]
        assert found == expected["test_errors_by_dimen"] and found[1] == 227


@pytest.mark.parametrize("name", ["vowel", "waveform", "iris", "wine"])
def test_regularised_qda_equals_klar(name):
    for case in real_set(name)[0]["klar_rda"]:
        options = {"pooling": case["lambda"], "shrinkage": case["gamma"]}
        assert_matches(name, QuadraticMethod(**options, shrinkage_target="identity"), case)


@every_set
@pytest.mark.parametrize("method", ["lda", "qda"])
def test_leave_one_out_equals_mass(name, method):
    reference, train, _ = real_set(name)
    if "loo" not in reference[method]:
        pytest.skip("MASS cannot fit this")
    expected, data = reference[method]["loo"], Memory(*train)
    whole, first = METHODS[method].fit(data), data.block().take(slice(20))
    assert leave_one_out(whole, data).errors == expected["errors"]
    found = held_out_posterior(whole, data.names, first, first.codes).probabilities
    found = in_reference_order(reference, whole.rule.classes, found)
    np.testing.assert_allclose(found, expected["posterior_first20_train"], rtol=0, atol=1e-8)


@every_set
def test_manova_equals_r(name):
    reference, train, _ = real_set(name)
    summary = Summary(LinearMethod().fit(Memory(*train)), reference["features"])
    for test in ("Wilks", "Pillai", "Hotelling-Lawley", "Roy"):
        ours, theirs = summary.manova[test.lower()], reference["manova"][test]
        found = [ours.statistic, ours.f, ours.df1, ours.df2, ours.p]
        np.testing.assert_allclose(found, list(theirs.values()), rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("name", ["vowel", "waveform", "iris", "wine"])
def test_forward_selection_equals_klar(name):
    reference, train, _ = real_set(name)
    expected, data = reference["greedy_wilks"], Memory(*train)
    data.names = reference["features"]
    steps = LinearMethod(selection="forward").fit(data).steps
    assert [step.feature for step in steps] == expected["vars"]
    np.testing.assert_allclose([step.wilks for step in steps], expected["Wilks.lambda"], 1e-8)
    np.testing.assert_allclose([step.f for step in steps], expected["F.statistics.diff"], 1e-8)


def test_shrinkage_on_srbct_in_primal_and_dual_form():
    _, train, test = real_set("srbct")
    assert errors(fit(LinearMethod(shrinkage=1.0), *train), *test) == 5
    method = LinearMethod(shrinkage="auto")
    primal, dual = fit(method, *train), method.fit_wide(Memory(*train)).rule
    assert errors(primal, *test) <= 1
    np.testing.assert_allclose(dual.project(test[0]), primal.project(test[0]), rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("satellite", 0.10), ("letter", 0.055)])
def test_a_kernel_with_2000_landmarks_matches_a_support_vector_machine(name, most):
    _, train, test = real_set(name)
    rule = fit(KernelMethod(landmarks=2000), *train, partitions=1)
    assert errors(rule, *test) / len(test[1]) <= most


@pytest.mark.parametrize(
    ("name", "svm_errors", "svm_loss"),
    [("saheart", 59, 0.57), ("wbc", 7, 0.09), ("soybean", 19, 0.5), ("spam", 109, None)],
)
def test_the_default_kernel_is_near_a_calibrated_support_vector_machine(name, svm_errors, svm_loss):
    train, test = awkward_set(name)
    with quietly():
        rule = fit(KernelMethod(), *train)
    assert errors(rule, *test) <= max(1.15 * svm_errors, svm_errors + 3)
    assert svm_loss is None or log_loss(rule, *test) <= svm_loss + 0.15


@pytest.mark.parametrize("name", ["saheart", "wbc", "soybean", "spam"])
def test_a_robust_fit_of_clean_tables_loses_under_a_point(name):
    train, test = awkward_set(name)
    with quietly():
        plain, robust = (errors(fit(LinearMethod(robust=r), *train), *test) for r in (False, True))
    assert robust - plain < len(test[1]) / 100


@pytest.mark.parametrize("name", ["vowel", "waveform"])
@pytest.mark.slow
def test_mixtures_do_no_worse_than_the_range_of_mda(name):
    reference, train, test = real_set(name)
    found = [errors(fit(MixtureMethod(seed=s), *train), *test) for s in range(5)]
    assert np.median(found) <= max(reference["mda"]["test_errors"])


def test_one_neighbour_on_letter():
    _, train, test = real_set("letter")
    assert errors(fit(NeighborsMethod(neighbors=1), *train), *test) <= 185
