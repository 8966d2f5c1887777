import subprocess
import sys

import numpy as np
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import BinaryClassificationEvaluator, MulticlassClassificationEvaluator
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel, ParamGridBuilder
from sklearn.metrics import roc_auc_score

from ldaspark import DiscriminantTuner, InputError, LinearDiscriminantAnalysisModel
from ldaspark import KernelDiscriminantAnalysis as Kernel
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import QuadraticDiscriminantAnalysis as QDA
from tests.frames import assert_same_model, collect, columns, frame
from tests.helpers import blobs

X, y = blobs(200, classes=2, gap=0.5)
FOLDS = np.arange(200) // 2 % 2


def pipeline():
    return Pipeline(
        stages=[VectorAssembler(inputCols=columns(X), outputCol="features"), LDA(shrinkage=0.1)]
    )


def cross_validator():
    lda = LDA(featuresCols=columns(X))
    grid = ParamGridBuilder().addGrid(lda.shrinkage, [0.0, 1.0]).build()
    evaluator = MulticlassClassificationEvaluator(metricName="accuracy")
    return CrossValidator(
        estimator=lda, estimatorParamMaps=grid, evaluator=evaluator, numFolds=2, foldCol="fold"
    )


def counted(spark, table):
    seen = spark.sparkContext.accumulator(0)
    return spark.createDataFrame(table.rdd.map(lambda row: seen.add(1) or row), table.schema), seen


@pytest.mark.every_spark
def test_a_pipeline_with_java_stages_is_saved_before_and_after_fitting(spark, tmp_path):
    table = frame(spark, X, y)
    pipeline().save(str(tmp_path / "plan"))
    fitted = Pipeline.load(str(tmp_path / "plan")).fit(table)
    fitted.save(str(tmp_path / "fitted"))
    loaded = PipelineModel.load(str(tmp_path / "fitted"))
    assert loaded.stages[1].fittedShrinkage == 0.1
    assert_same_model(loaded.stages[1], fitted.stages[1], 0)

    scored = loaded.transform(table)
    expected = roc_auc_score(y, collect(scored, "probability")[:, 1])
    assert BinaryClassificationEvaluator().evaluate(scored) == pytest.approx(expected)


@pytest.mark.slow
def test_the_tuner_agrees_with_sparks_cross_validator(spark):
    table, validator = frame(spark, X, y, fold=FOLDS), cross_validator()
    theirs = validator.fit(table)
    ours = DiscriminantTuner(
        validator.getEstimator(), validator.getEstimatorParamMaps(), foldCol="fold"
    ).fit(table)
    np.testing.assert_allclose(1 - ours.table["errorRate"], theirs.avgMetrics)
    assert ours.bestParams == {"shrinkage": theirs.bestModel.getShrinkage()}
    assert_same_model(ours.bestModel, theirs.bestModel)


@pytest.mark.classic
@pytest.mark.every_spark
def test_tuning_makes_three_passes_and_fit_multiple_one(spark):
    table, seen = counted(spark, frame(spark, X, y))
    qda = QDA(featuresCols=columns(X))
    result = DiscriminantTuner(
        qda, {"pooling": [0, 0.5, 1], "shrinkage": [0, 0.3]}, numFolds=7
    ).fit(table)
    assert (seen.value, len(result.table)) == (3 * 200, 6)

    models = qda.fit(table, [{qda.shrinkage: value} for value in (0.1, 0.2, 0.3)])
    assert seen.value == 4 * 200
    assert [model.fittedShrinkage for model in models] == [0.1, 0.2, 0.3]


def test_what_cannot_be_tuned_from_moments_is_refused(spark):
    with pytest.raises(InputError, match="CrossValidator"):
        DiscriminantTuner(Kernel(), {"ridge": [1.0]})
    with pytest.raises(InputError, match="robust needs to reread"):
        DiscriminantTuner(LDA(robust=True), {"shrinkage": [0.1]}).fit(frame(spark, X, y, "dense"))


def test_a_folder_of_the_wrong_class_says_what_to_call(spark, tmp_path):
    path = str(tmp_path / "model")
    model = LDA(featuresCols=columns(X)).fit(frame(spark, X, y))
    model.save(path)
    with pytest.raises(InputError, match=r"Open it with LinearDiscriminantAnalysisModel\.load"):
        LDA.load(path)
    with pytest.raises(InputError, match="overwrite"):
        model.save(path)
    with pytest.raises(InputError, match="never replaced"):
        LDA().write().overwrite().save(path)
    model.setPriors([0.9, 0.1]).write().overwrite().save(path)
    assert LinearDiscriminantAnalysisModel.load(path).getPriors() == [0.9, 0.1]


NEW_PROCESS = """
import sys
from pyspark.ml import PipelineModel
from pyspark.ml.tuning import CrossValidatorModel
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", False).getOrCreate()
table = spark.read.parquet(sys.argv[1] + "/rows")
for name, kind in (("pipeline", PipelineModel), ("tuned", CrossValidatorModel)):
    kind.load(f"{sys.argv[1]}/{name}").transform(table).write.parquet(f"{sys.argv[1]}/{name}-scores")
"""


@pytest.mark.slow
def test_a_new_process_loads_pipelines_and_cross_validators(spark, tmp_path):
    table = frame(spark, X, y, fold=FOLDS)
    table.write.parquet(str(tmp_path / "rows"))
    models = {"pipeline": pipeline().fit(table), "tuned": cross_validator().fit(table)}
    for name, model in models.items():
        model.save(str(tmp_path / name))
    subprocess.run([sys.executable, "-c", NEW_PROCESS, tmp_path], check=True, cwd=tmp_path)
    for name, model in models.items():
        found = collect(spark.read.parquet(str(tmp_path / f"{name}-scores")), "probability")
        np.testing.assert_allclose(
            found, collect(model.transform(table), "probability"), atol=1e-14
        )
    assert len(CrossValidatorModel.load(str(tmp_path / "tuned")).getEstimatorParamMaps()) == 2
