import html
import re

import numpy as np
import pandas as pd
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


def test_weights_are_not_called_rows(tmp_path, monkeypatch, capsys):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"label": np.arange(600) % 3, "shop": np.arange(600) % 2})
    table["x"] = random.normal(table.label)
    table["w"] = np.where(table.label == 0, 3.5, 1.0)
    lda = ldaspark.LinearDiscriminantAnalysis(
        featuresCols=["x"], weightCol="w", weightKind="relative"
    )
    model = ldaspark.SegmentedDiscriminantAnalysis(lda, ["shop"]).fit(table)
    wrong = table.w[model.transform(table).prediction != table.label].sum()
    report = ldaspark.Report(model, table)
    assert f"It gets {wrong / 1100:.1%} of the weight of 600 rows wrong" in report.findings[0]
    assert "(rows of weight " in " ".join(report.findings)

    monkeypatch.chdir(tmp_path)
    model.save("model")
    table.to_csv("rows.csv", index=False)
    assert main(["evaluate", "--model", "model", "--input", "rows.csv", "--weight", "w"]) == 0
    printed = capsys.readouterr().out
    assert f"Errors of weight {wrong:g} in 600 rows of weight 1,100 " in printed
    for text in (printed, report._repr_html_(), report.evaluation._repr_html_()):
        assert "errors' weight" in html.unescape(text) and "1,100 rows" not in text
    plain = ldaspark.Report(lda.fit(table), table)._repr_html_()
    assert re.search(r">weight</th>\s*<th[^>]*>prior", plain)


def test_weights_that_average_one_are_weights_too():
    table = TABLE[:100].assign(w=np.resize([0.5, 1.5], 100))
    finding = ldaspark.Report(MODEL.copy().setWeightCol("w"), table).findings[0]
    assert "of the weight of 100 rows wrong" in finding


def test_no_kernel_is_advised_for_remembering_the_copies_of_a_row():
    def gaussian(seed):
        random = np.random.default_rng(seed)
        label = random.random(400) < 0.2
        table = pd.DataFrame(random.normal(1.5 * label[:, None], size=(400, 2)), columns=["a", "b"])
        return table.assign(label=label, w=random.integers(1, 50, 400))

    lda = ldaspark.LinearDiscriminantAnalysis(weightCol="w", weightKind="frequency")
    assert "kernel" not in " ".join(ldaspark.Report(lda.fit(gaussian(0)), gaussian(1)).findings)


def test_a_very_common_row_silences_no_advice_and_a_few_rows_get_none():
    random = np.random.default_rng(0)
    label = np.arange(3000) % 2
    values = random.normal(0, 1 + 2 * label[:, None], (3000, 8)) * (random.random((3000, 1)) > 0.4)
    table = pd.DataFrame(values).add_prefix("x").assign(label=label)
    model = ldaspark.LinearDiscriminantAnalysis().fit(table)
    assert "Try QDA" in " ".join(ldaspark.Report(model, table).findings)
    few = pd.concat([table[table.x0 != 0].groupby("label").head(2)[:3]] * 3)
    assert "Try" not in " ".join(ldaspark.Report(model, few).findings)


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


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "method",
    [
        ldaspark.LinearDiscriminantAnalysis(selection="stepwise", selectionLevel=0.99),
        ldaspark.QuadraticDiscriminantAnalysis(),
        ldaspark.ShrunkenCentroidsClassifier(delta=0),
    ],
)
def test_a_segmented_model_is_reported_by_its_own_predictions(method, classes, tmp_path):
    """The stores' classes lie in opposite orders, so the overall model can only guess."""
    random = np.random.default_rng(0)
    y = random.integers(classes, size=1200)
    store = random.choice(["north", "<south>"], len(y))
    x = random.normal(np.where(store == "north", 3, -3) * (y - y.mean()))
    table = pd.DataFrame({"x": x, "noise": random.normal(size=len(y)), "store": store, "label": y})
    segmented = ldaspark.SegmentedDiscriminantAnalysis(method, ["store"]).fit(table)
    errors = (segmented.transform(table).prediction != y).sum()
    report = ldaspark.Report(segmented, table)
    assert f"It gets {errors} of 1,200 rows wrong" in report.findings[0]
    assert any(re.search("leans most on (x|store)", each) for each in report.findings)
    assert {"importance", "reliability"} <= report.figures.keys()
    assert report.figures.keys().isdisjoint({"spaces", "plane", "loadings", "quantiles"})
    assert "<th>&lt;south&gt;</th>" in report.html()

    segmented.save(tmp_path / "model")
    table.to_csv(tmp_path / "rows.csv", index=False)
    flags = f"--model {tmp_path}/model --input {tmp_path}/rows.csv --output {tmp_path}/page.html"
    assert main(["report", *flags.split()]) == 0
    assert f"It gets {errors} of" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("flags", ["--method centroids", "--method lda --seed 5"])
def test_the_reports_seed_is_not_the_models(flags, tmp_path):
    TABLE.to_csv(tmp_path / "rows.csv", index=False)
    both = f"--model {tmp_path}/model --input {tmp_path}/rows.csv"
    assert main(f"fit {both} {flags} --categorical auto --fill-missing".split()) == 0
    assert main(f"report {both} --output {tmp_path}/page.html --seed 7".split()) == 0
