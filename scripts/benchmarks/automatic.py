"""The automatic choice and the refinement, against MLlib's boosting and logistic regression."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pyspark.ml import Pipeline
from pyspark.ml.classification import GBTClassifier, LogisticRegression
from pyspark.ml.evaluation import MulticlassClassificationEvaluator
from pyspark.ml.feature import Imputer, OneHotEncoder, StringIndexer, VectorAssembler
from pyspark.sql import DataFrame

from benchmarks.cold import finished
from benchmarks.measure import Work, peak_megabytes, raced, ratio, session
from benchmarks.workloads import FOLDER, Workload, made
from ldaspark import AutoDiscriminantAnalysis, LinearDiscriminantAnalysis

_TABLES = Path(os.environ.get("LDASPARK_DATA", "../shared/data")).absolute() / "tables"


def _flights(part: str, times: int = 1) -> str:
    """As Parquet. Each further copy has its numbers moved a little, so that no row repeats."""

    def write(folder: Path) -> None:
        folder.mkdir()
        rows = pd.read_csv(_TABLES / f"flights_{part}.csv.gz", keep_default_na=False, na_values="")
        numbers = rows.select_dtypes("number").columns.drop("label", errors="ignore")
        for copy in range(times):
            moved = rows.assign(**{name: rows[name] + copy * 1e-6 for name in numbers})
            moved.to_parquet(folder / f"{copy}.parquet", row_group_size=len(rows) // 4 + 1)

    return made(f"flights-{part}-{times}", write)


def _pipeline(train: DataFrame, classifier: Any) -> Pipeline:
    features = [(name, kind) for name, kind in train.dtypes if name != "label"]
    texts = [name for name, kind in features if kind == "string"]
    numbers = [name for name, _ in features if name not in texts]
    indices = [f"{name}_index" for name in texts]
    vectors = [f"{name}_vector" for name in texts]
    filled = [f"{name}_filled" for name in numbers]
    stages = [
        StringIndexer(inputCol="label", outputCol="class"),
        StringIndexer(inputCols=texts, outputCols=indices, handleInvalid="keep"),
        OneHotEncoder(inputCols=indices, outputCols=vectors),
        Imputer(inputCols=numbers, outputCols=filled),
        VectorAssembler(inputCols=filled + vectors, outputCol="features"),
        classifier.setLabelCol("class"),
    ]
    return Pipeline(stages=stages)


def auto() -> None:
    """the flights table (218,230 rows of 11 numbers and 3 categories) in a warm session"""
    if not _TABLES.is_dir():
        print("  skipped: set LDASPARK_DATA to the folder of the real data sets")
        return
    spark = session(memory="2g")
    train = spark.read.parquet(_flights("train"))
    test = spark.read.parquet(_flights("test"))
    tenfold = spark.read.parquet(_flights("train", 10))
    fit = AutoDiscriminantAnalysis().fit
    fit(train)
    before = peak_megabytes(partial(fit, train))
    after = peak_megabytes(partial(fit, tenfold))

    boosting = _pipeline(train, GBTClassifier())
    boosting.fit(train.limit(2000))  # to warm the JVM up
    works: dict[str, Work] = {
        "AutoDiscriminantAnalysis": partial(fit, train),
        "the same on a DataFrame that Spark computes": partial(
            fit, train.union(train.limit(0)).coalesce(2)
        ),
        "MLlib's pipeline with GBTClassifier": partial(boosting.fit, train),
        "ten times the rows": partial(fit, tenfold),
    }
    ours, computed, theirs, longer = raced(works, 2, warm=False)
    evaluation = ours.answer.evaluate(test)
    scored = theirs.answer.transform(test)
    measure: Any = MulticlassClassificationEvaluator(labelCol="class", metricName="accuracy")
    their_error = 1 - measure.evaluate(scored)
    their_loss = measure.setMetricName("logLoss").evaluate(scored)
    print(f"    ours: error {evaluation.errorRate:.1%}, log loss {evaluation.logLoss:.3f}")
    print(f"    boosting: error {their_error:.1%}, log loss {their_loss:.3f}")
    ratio("time over boosting's", ours.seconds / theirs.seconds, at_most=0.5)
    ratio("the same, computed by Spark", computed.seconds / theirs.seconds, at_most=1)
    ratio("ten times the rows, time", longer.seconds / ours.seconds, at_most=5)
    ratio("ten times the rows, peak memory", after["all"] / before["all"], at_most=1.3)
    spark.stop()

    rows = _TABLES / "attrition_train.csv.gz"
    job = ["ldaspark", "fit", "--input", rows, "--model", FOLDER / "auto", "--overwrite", "--json"]
    jobs: dict[str, Work] = {
        "attrition as a whole process, --method auto": partial(finished, *job, "--method", "auto"),
        "the same with plain LDA": partial(finished, *job),
    }
    automatic, plain = raced(jobs, 3)
    ratio("attrition, time over a plain fit's", automatic.seconds / plain.seconds, at_most=4)


def refine() -> None:
    """refine=True against MLlib's LogisticRegression with its defaults, in a warm session"""
    spark = session()
    for workload in (
        Workload(1_000_000, 100, 2),
        Workload(500_000, 40, 5, kind="skewed"),
    ):
        print(f"  {workload}")
        rows = spark.read.parquet(workload.path)
        assembler = VectorAssembler(inputCols=workload.columns, outputCol="features")
        logistic = Pipeline(stages=[assembler, LogisticRegression()])
        _race_to_loss(workload.estimator(refine=True), logistic, rows, rows, "label")
    if _TABLES.is_dir():
        print("  flights, judged on its test rows")
        train = spark.read.parquet(_flights("train"))
        test = spark.read.parquet(_flights("test"))
        refined = LinearDiscriminantAnalysis(categoricalCols="auto", fillMissing=True, refine=True)
        _race_to_loss(refined, _pipeline(train, LogisticRegression()), train, test, "class")


def _race_to_loss(
    refined: Any, logistic: Pipeline, train: DataFrame, test: DataFrame, label: str
) -> None:
    """`label` is the column that MLlib's classifier learns."""
    measure: Any = MulticlassClassificationEvaluator(labelCol=label)
    their_loss = measure.setMetricName("logLoss").evaluate(logistic.fit(train).transform(test))
    print(f"    MLlib's log loss: {their_loss:.6f}")
    for tol in (0.1, 0.03, 0.01, 0.003, 0.001, 0.0001):
        sooner = refined.copy().setTol(tol)
        loss = sooner.fit(train).evaluate(test).logLoss
        print(f"    ours at tol={tol}: {loss:.6f}")
        if loss <= their_loss + 1e-6:
            break
    works: dict[str, Work] = {
        "LDA with refine=True, until it has MLlib's log loss": partial(sooner.fit, train),
        "the same, to its default tol": partial(refined.fit, train),
        "MLlib's pipeline with LogisticRegression": partial(logistic.fit, train),
    }
    reached, converged, theirs = raced(works, 3, warm=False)
    ratio("our log loss over MLlib's", loss / their_loss, at_most=1.00001)
    ratio("sooner at that log loss", theirs.seconds / reached.seconds, at_least=3)
    ratio("faster with the defaults", theirs.seconds / converged.seconds, at_least=1)
