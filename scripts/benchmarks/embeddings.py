"""Hundreds of classes on embeddings: fitting against MLlib, and scoring against the product."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import banking
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml import Pipeline
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.evaluation import MulticlassClassificationEvaluator
from pyspark.ml.feature import StringIndexer
from pyspark.ml.functions import array_to_vector
from pyspark.sql import DataFrame
from threadpoolctl import threadpool_limits

from benchmarks.measure import Work, peak_megabytes, raced, ratio, session
from benchmarks.workloads import made
from ldaspark import AutoDiscriminantAnalysis, LinearDiscriminantAnalysis

_FILES = 4


def embeddings() -> None:
    """BANKING77 as 384 numbers a request, against MLlib's LogisticRegression with its defaults"""
    if not banking.TEXTS.is_dir():
        print("  skipped: set LDASPARK_DATA to the folder of the real data sets")
        return
    spark = session()
    test = spark.read.parquet(banking.embedded("test"))
    print("  its 10,003 requests")
    _race(spark.read.parquet(banking.embedded("train")).drop("text"), test, runs=3)
    print("  each of them ten times, with noise")
    _race(spark.read.parquet(made("banking77-tenfold", _write_tenfold)), test, runs=1)


def _race(train: DataFrame, test: DataFrame, runs: int) -> None:
    def with_vectors(rows: DataFrame) -> DataFrame:
        return rows.withColumn("features", array_to_vector(rows["embedding"]))

    indexer = StringIndexer(inputCol="category", outputCol="label")
    logistic = Pipeline(stages=[indexer, LogisticRegression()])
    lda = LinearDiscriminantAnalysis(**banking.COLUMNS)
    logistic.fit(with_vectors(train).limit(300))  # to warm the JVM up
    lda.fit(train)
    works: dict[str, Work] = {
        "LinearDiscriminantAnalysis": partial(lda.fit, train),
        "AutoDiscriminantAnalysis": partial(AutoDiscriminantAnalysis(**banking.COLUMNS).fit, train),
        "MLlib's LogisticRegression": partial(logistic.fit, with_vectors(train)),
    }
    plain, automatic, theirs = raced(works, runs, warm=False)
    accuracy = MulticlassClassificationEvaluator(metricName="accuracy")
    their_error = 1 - accuracy.evaluate(theirs.answer.transform(with_vectors(test)))
    our_error = automatic.answer.evaluate(test).errorRate
    print(f"    test errors: auto {our_error:.2%}, MLlib {their_error:.2%}")
    ratio("auto, faster", theirs.seconds / automatic.seconds, at_least=5)
    ratio("plain LDA, faster", theirs.seconds / plain.seconds, at_least=20)


def _write_tenfold(folder: Path) -> None:
    """The noise is as large as the spread within a class, so that the copies are new rows."""
    folder.mkdir()
    requests = pd.read_parquet(banking.embedded("train"), columns=["embedding", "category"])
    values = np.stack(requests["embedding"])
    spreads = pd.DataFrame(values).groupby(requests["category"]).std().mean().to_numpy()
    for copy in range(10):
        moved = np.random.default_rng(copy).normal(values, spreads).astype(np.float32)
        requests.assign(embedding=list(moved)).to_parquet(folder / f"{copy}.parquet")


def many_classes() -> None:
    """an id and the prediction, against pyarrow's decoding and one product on the same cores"""
    spark = session()
    for rows, width, classes in ((400_000, 384, 500), (400_000, 768, 150)):
        print(f"  {rows:,} x {width}, {classes} classes")
        path = made(f"embeddings-{rows}-{width}-{classes}", partial(_write, rows, width, classes))
        table = spark.read.parquet(path)
        model = LinearDiscriminantAnalysis(featuresCol="embedding").fit(table)
        chosen = model.transform(table).select("id", "prediction")
        works: dict[str, Work] = {
            "transform": chosen.write.format("noop").mode("overwrite").save,
            "decoding and multiplying": partial(_floor, path, np.ones((width, classes))),
        }
        ours, floor = raced(works, 3)
        ratio("time over the floor's", ours.seconds / floor.seconds, at_most=2.5)
        peak_megabytes(works["transform"])


def _write(rows: int, width: int, classes: int, folder: Path) -> None:
    folder.mkdir()
    random = np.random.default_rng(0)
    means = random.normal(0, 0.2, (classes, width))
    for number, ids in enumerate(np.array_split(np.arange(rows), _FILES)):
        labels = random.integers(0, classes, len(ids))
        values = (means[labels] + random.standard_normal((len(ids), width))).astype(np.float32)
        table = pd.DataFrame({"id": ids, "label": labels, "embedding": list(values)})
        pq.write_table(pa.table(table), folder / f"{number}.parquet", row_group_size=25_000)


def _floor(path: str, matrix: np.ndarray) -> None:
    def multiply(file: Path) -> None:
        batches = pq.ParquetFile(file).iter_batches(2000, columns=["embedding"], use_threads=False)
        for batch in batches:
            values = batch.column(0).flatten().to_numpy().astype(float)
            _ = values.reshape(len(batch), -1) @ matrix

    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        list(pool.map(multiply, sorted(Path(path).glob("*.parquet"))))
