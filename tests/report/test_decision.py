import re

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from sklearn.metrics import recall_score

import ldaspark
from ldaspark.cli.main import main
from ldaspark.results.plots.decisions import reliability_points
from tests.ml.test_decisions import IS_BAD, MODEL, P_BAD, RAW, SCORED, TABLE
from tests.report.test_report import Parsed


@pytest.fixture(scope="module")
def report():
    return ldaspark.Report(MODEL, TABLE)


def test_it_opens_with_the_cost_against_the_best_rule_with_no_model(report):
    cost = ((SCORED.prediction != TABLE.label) * np.where(IS_BAD, 5, 1)).mean()
    guessed = 1 - IS_BAD.mean()
    assert report.findings[0].startswith(
        f"The model predicts bad from a probability of 0.167, as its costs ask. That costs "
        f"{cost:.3g} a row, against {guessed:.3g} for the best rule with no model, which is always "
        f"to predict bad: it saves {1 - cost / guessed:.0%}."
    )


def test_the_plots_of_the_decision_show_the_rows(report):
    thresholds, costs = report.figures["cost"].axes[0].lines[0].get_data()
    for threshold, cost in zip(thresholds[::50], costs[::50], strict=True):
        is_called = threshold <= P_BAD
        assert cost == pytest.approx(np.mean(5 * (IS_BAD & ~is_called) + (~IS_BAD & is_called)))
    taken, found = report.figures["gains"].axes[0].lines[0].get_data()
    is_in_first_fifth = np.quantile(P_BAD, 0.8) < P_BAD
    assert np.interp(0.2, taken, found) == pytest.approx(
        recall_score(IS_BAD, is_in_first_fifth), abs=0.005
    )
    drawn = report.figures["reliability"].axes[0].lines[0].get_data()
    np.testing.assert_allclose(
        drawn, reliability_points(P_BAD, IS_BAD.to_numpy(float), np.ones(len(TABLE))), atol=1e-6
    )


def test_one_row_has_a_report():
    assert "of 1 row wrong" in ldaspark.Report(MODEL, TABLE[:1]).findings[0]


def test_reliability_shows_overconfidence_even_for_a_rare_class():
    random = np.random.default_rng(0)
    probabilities = random.beta(0.1, 5, 400_000)
    hits = random.random(len(probabilities)) < probabilities / 2
    said, found = reliability_points(probabilities, hits * 1.0, np.ones(len(hits)))
    assert said.max() > 0.2
    np.testing.assert_allclose(found, said / 2, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("positive", "colour"), [("bad", "tab:blue"), ("good", "tab:orange")])
def test_a_flexible_models_report_is_its_own_and_a_class_has_one_colour(positive, colour):
    estimator = ldaspark.FlexibleDiscriminantAnalysis(**RAW, positiveLabel=positive, knots=40)
    model = estimator.fit(TABLE)
    report = ldaspark.Report(model, TABLE)
    for name in ("cost", "gains", "reliability", "roc", "precisionRecall", "curves"):
        axes = report.figures[name].axes[0]
        assert to_rgba(axes.lines[name == "curves"].get_color()) == pytest.approx(to_rgba(colour))
        assert positive in axes.get_xlabel() + axes.get_ylabel()

    text = Parsed(report.html()).text
    assert "What separates them" not in text and "canonical coefficients" not in text
    assert report.figures["loadings"].get_suptitle() == "Plain LDA on the same rows"
    scorecard = text[text.index("Scorecard") : text.index("Statistical tests")]
    for value in (model.constant[positive], *model.curves["income"][positive]):
        assert f"{value:.4g}" in scorecard


@pytest.mark.slow
def test_the_job_takes_costs_and_names_its_data_and_date(tmp_path, capsys):
    TABLE.to_csv(tmp_path / "loans.csv", index=False)
    flags = ["--input", str(tmp_path / "loans.csv"), "--model", str(tmp_path / "model")]
    assert main(["fit", *flags]) == 0
    assert main(["report", *flags, "--costs", "0,4;1,0", "--output", str(tmp_path / "r.html")]) == 0
    assert "predicts bad from a probability of 0.2, as its costs ask" in capsys.readouterr().out
    sources = re.findall(r"loans\.csv on \d{4}-\d\d-\d\d", (tmp_path / "r.html").read_text())
    assert len(sources) == 2
