"""A positive class, costs by class, one row by name, importances and the evaluator."""

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel, ParamGridBuilder
from pyspark.sql import Row
from scipy import special, stats
from sklearn import metrics

import ldaspark
from ldaspark import DiscriminantEvaluator, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from tests.helpers import ROOT

RAW = {"categoricalCols": "auto", "fillMissing": True}


def loans(rows=1500, seed=0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "income": random.normal(size=rows),
            "noise": random.normal(size=rows),
            "job": random.choice(["fixed", "part", "none"], rows),
        }
    )
    odds = -1.5 - 2 * table.income + (table.job == "none")
    return table.assign(label=np.where(random.logistic(size=rows) < odds, "bad", "good"))


TABLE = loans()
IS_BAD = TABLE.label == "bad"
MODEL = LDA(**RAW, positiveLabel="bad", costs={"bad": 5, "good": 1}).fit(TABLE)
SCORED = MODEL.transform(TABLE)
P_BAD = np.stack(SCORED.probability)[:, 0]


def test_the_positive_class_is_stored_and_used(tmp_path):
    MODEL.save(tmp_path / "model")
    model = ldaspark.DiscriminantModel.load(tmp_path / "model")
    expected = metrics.average_precision_score(IS_BAD, P_BAD)
    assert model.evaluate(TABLE).averagePrecision == pytest.approx(expected)
    assert model.evaluate(TABLE, positiveLabel="good").positiveLabel == "good"
    assert "Log odds against good" in model.summary.tables()
    assert ldaspark.Report(model.setPositiveLabel("good"), TABLE).evaluation.positiveLabel == "good"
    with pytest.raises(InputError, match="positiveLabel is 'Bad', but the classes are"):
        LDA(**RAW, positiveLabel="Bad").fit(TABLE)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_cost_by_class_is_that_of_getting_its_row_wrong(kind):
    model = MODEL.copy().setCosts(kind({"good": 1, "bad": 4}))
    assert model.evaluate(TABLE).costs.tolist() == [[0, 4], [1, 0]]
    assert ((model.transform(TABLE).prediction == "bad") == (P_BAD > 1 / 5)).all()


def test_guessing_is_the_best_rule_with_no_model():
    guess = MODEL.evaluate(TABLE).guessing
    share = IS_BAD.mean()
    assert guess.errorRate == pytest.approx(share)
    assert guess.logLoss == pytest.approx(stats.entropy([share, 1 - share]))
    assert (guess.cheapest, guess.meanCost) == ("bad", pytest.approx(1 - share))


def test_the_automatic_estimate_is_of_one_population_and_beside_guessing():
    rows = TABLE[:400]
    model = ldaspark.AutoDiscriminantAnalysis(priors=[0.95, 0.05], methods=["lda"]).fit(rows)
    choice = model.origin["choice"]
    found = model.evaluate(loans(5000, 1))
    assert choice["estimated_error"] == pytest.approx(found.errorRate, rel=0.2)
    assert choice["estimated_log_loss"] == pytest.approx(found.logLoss, rel=0.2)
    assert choice["guessing"]["errorRate"] == pytest.approx((rows.label == "bad").mean())


def test_the_scorecard_adds_up_to_the_log_odds_of_the_positive_class():
    model = ldaspark.FlexibleDiscriminantAnalysis(**RAW, positiveLabel="bad", knots=3).fit(TABLE)
    rows = loans(50, 1)
    curves = {name: table["bad"] for name, table in model.curves.items()}
    total = model.constant["bad"] + curves["job"][rows.job].to_numpy()
    for name in ("income", "noise"):
        total += np.interp(rows[name], curves[name].index, curves[name])
    np.testing.assert_allclose(
        special.expit(total), np.stack(model.transform(rows).probability)[:, 0]
    )


@pytest.mark.parametrize(
    "estimator",
    [
        LDA(**RAW),
        ldaspark.QuadraticDiscriminantAnalysis(**RAW),
        ldaspark.SegmentedDiscriminantAnalysis(LDA(fillMissing=True), ["job"]),
    ],
)
def test_one_row_goes_by_name(estimator, tmp_path):
    model = estimator.fit(TABLE)
    model.save(tmp_path / "model")
    row = {"job": "none", "other": object(), "noise": None, "income": -1}
    (expected,) = model.transform(
        pd.DataFrame([row]).drop(columns="other").astype({"noise": float})
    ).probability
    for each in (row, Row(**row)):
        np.testing.assert_allclose(model.predictProbability(each), expected)
        np.testing.assert_allclose(
            ldaspark.load(tmp_path / "model").predict_proba(each), [expected]
        )
        assert model.predict(each) == "bad"
    with pytest.raises(InputError, match="no column 'income'"):
        model.predict({"job": "none", "noise": 0})


def test_a_row_may_hold_a_vector_or_go_by_position():
    vectors = TABLE.assign(features=list(TABLE[["income", "noise"]].to_numpy()))
    model = LDA(featuresCol="features").fit(vectors)
    expected = model.predictProbability([-1, 0])
    for row in (Row(features=Vectors.sparse(2, {0: -1})), {"features": [-1, 0]}, Row(a=-1, b=0)):
        assert model.predictProbability(row) == expected


@pytest.mark.parametrize("estimator", [LDA(**RAW), ldaspark.QuadraticDiscriminantAnalysis(**RAW)])
def test_importances_are_what_shuffling_a_column_of_the_table_costs(estimator):
    model = estimator.fit(TABLE)
    found = model.importances(TABLE)
    assert list(found.index) == ["income", "job", "noise"]
    for name, (importance, error) in found.iterrows():
        shuffles = [TABLE[name].sample(frac=1, random_state=seed).to_numpy() for seed in range(4)]
        losses = [model.evaluate(TABLE.assign(**{name: each})).logLoss for each in shuffles]
        assert abs(np.mean(losses) - model.evaluate(TABLE).logLoss - importance) < 3 * error
    pd.testing.assert_frame_equal(model.importances(TABLE[::-1]), found)


EXPECTED = {
    "errorRate": (SCORED.prediction != TABLE.label).mean(),
    "balancedError": 1 - metrics.balanced_accuracy_score(TABLE.label, SCORED.prediction),
    "logLoss": metrics.log_loss(IS_BAD, P_BAD),
    "meanCost": ((SCORED.prediction != TABLE.label) * np.where(IS_BAD, 5, 1)).mean(),
    "auc": metrics.roc_auc_score(IS_BAD, P_BAD),
    "averagePrecision": metrics.average_precision_score(IS_BAD, P_BAD),
}


@pytest.mark.parametrize("metric", EXPECTED)
def test_the_evaluator_agrees_with_scikit_learn(metric):
    evaluator = DiscriminantEvaluator(
        metricName=metric, positiveLabel="bad", costs=MODEL.getCosts()
    )
    assert evaluator.evaluate(SCORED) == pytest.approx(EXPECTED[metric])
    assert evaluator.isLargerBetter() == (metric in ("auc", "averagePrecision"))


def test_the_evaluator_never_guesses_the_classes():
    with pytest.raises(InputError, match="1 class, but 2 probabilities"):
        DiscriminantEvaluator().evaluate(SCORED[IS_BAD])
    with pytest.raises(InputError, match="Set positiveLabel"):
        DiscriminantEvaluator(metricName="averagePrecision").evaluate(SCORED)
    for wrong in (["bad", "fine"], ["bad", "good", "ugly"]):
        with pytest.raises(InputError):
            DiscriminantEvaluator(classes=wrong).evaluate(SCORED)
    named = DiscriminantEvaluator(classes=["bad", "good"], metricName="logLoss")
    assert named.evaluate(SCORED[IS_BAD]) == pytest.approx(-np.log(P_BAD[IS_BAD]).mean())


def test_a_stored_evaluator_opens():
    evaluator = DiscriminantEvaluator.load(ROOT / "tests" / "formats" / "4" / "evaluator")
    assert evaluator.evaluate(SCORED) == pytest.approx(EXPECTED["averagePrecision"])


@pytest.mark.every_spark
def test_a_scored_dataframe_knows_its_classes_and_the_positive_one(spark):
    scored = MODEL.transform(spark.createDataFrame(TABLE))
    evaluator = DiscriminantEvaluator(metricName="averagePrecision")
    assert evaluator.evaluate(scored) == pytest.approx(EXPECTED["averagePrecision"])
    of_bad = evaluator.setMetricName("logLoss").evaluate(scored.where("label = 'bad'"))
    assert of_bad == pytest.approx(-np.log(P_BAD[IS_BAD]).mean())


@pytest.mark.slow
def test_cross_validator_takes_text_labels_and_is_saved(spark, tmp_path):
    lda = LDA(**RAW)
    grid = ParamGridBuilder().addGrid(lda.priors, [[0.99, 0.01], [0.3, 0.7]]).build()
    evaluator = DiscriminantEvaluator(metricName="logLoss")
    validator = CrossValidator(
        estimator=lda, estimatorParamMaps=grid, evaluator=evaluator, numFolds=2
    )
    fitted = validator.fit(spark.createDataFrame(TABLE))
    assert fitted.bestModel.priors.tolist() == [0.3, 0.7]
    assert fitted.avgMetrics[1] == pytest.approx(EXPECTED["logLoss"], rel=0.1)
    fitted.save(str(tmp_path / "cv"))
    assert (
        CrossValidatorModel.load(str(tmp_path / "cv")).getEvaluator().getMetricName() == "logLoss"
    )


@pytest.mark.slow
def test_the_evaluator_takes_mllibs_own_scores(spark):
    frame = spark.createDataFrame(TABLE.assign(label=IS_BAD * 1.0))
    stages = [VectorAssembler(inputCols=["income"], outputCol="features"), LogisticRegression()]
    fitted = Pipeline(stages=stages).fit(frame)
    found = DiscriminantEvaluator().evaluate(fitted.transform(frame))
    assert found == pytest.approx(1 - fitted.stages[-1].summary.accuracy)
