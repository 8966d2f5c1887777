"""Many rows and many features together, against MLlib's classifiers."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml import Pipeline, feature
from pyspark.ml.classification import LogisticRegression, NaiveBayes
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from benchmarks.measure import Timing, peak_megabytes, raced, ratio, session, timed
from benchmarks.workloads import made
from ldaspark import LinearDiscriminantAnalysis as LDA

_WIDTH = 2**18
_WORDS = 40
_CLASSES = 20
_FILE_ROWS = 50_000
_SHRUNKEN: dict[str, Any] = {"shrinkage": 0.6, "shrinkageTarget": "identity"}
_SCHEMA = T.StructType().add("features", VectorUDT()).add("label", "double")


def _write(seeds: range, folder: Path) -> None:
    """Each row has a word from each fortieth of the vocabulary, by Zipf's law. In one case of ten
    the ranking is that of the row's class."""
    folder.mkdir()
    band = _WIDTH // _WORDS
    shifts = np.random.default_rng(0).integers(1, 200, (_CLASSES, _WORDS))
    starts = np.arange(_FILE_ROWS + 1, dtype=np.int32) * _WORDS
    for seed in seeds:
        random = np.random.default_rng(seed)
        shape = (_FILE_ROWS, _WORDS)
        labels = random.integers(0, _CLASSES, _FILE_ROWS)
        ranks = (band ** random.random(shape)).astype(int)
        ranks += shifts[labels] * (random.random(shape) < 0.1)
        indices = (ranks % band + band * np.arange(_WORDS)).astype(np.int32)
        parts = {
            "type": np.zeros(_FILE_ROWS, np.int8),
            "size": np.full(_FILE_ROWS, _WIDTH, np.int32),
            "indices": pa.ListArray.from_arrays(starts, indices.ravel()),
            "values": pa.ListArray.from_arrays(starts, random.uniform(0.5, 1.5, indices.size)),
        }
        vectors = pa.StructArray.from_arrays(list(parts.values()), list(parts))
        table = pa.table({"features": vectors, "label": labels * 1.0})
        described = {"org.apache.spark.sql.parquet.row.metadata": _SCHEMA.json()}
        pq.write_table(table.replace_schema_metadata(described), folder / f"{seed}.parquet")


def _rows(spark: SparkSession, seeds: range) -> DataFrame:
    name = f"words-{seeds.start}-{seeds.stop}"
    return spark.read.parquet(made(name, partial(_write, seeds)))


def _logistic(rows: DataFrame) -> Timing:
    peer = LogisticRegression(regParam=1e-5, standardization=False)
    return timed("MLlib LogisticRegression, once", partial(peer.fit, rows), 1, False)


def _error(model: Any, rows: DataFrame) -> float:
    wrong = (F.col("prediction") != F.col("label")).cast("double")
    return model.transform(rows).select(F.avg(wrong)).collect()[0][0]


def sparse_growth() -> None:
    """the sparse workload's memory, and a tenth of its rows, with Spark's default memory"""
    spark = session(memory="1g")
    lda = LDA(**_SHRUNKEN)
    rows = _rows(spark, range(1, 21))
    tenth = _rows(spark, range(1, 3))
    peaks = peak_megabytes(lambda: timed("LDA, first", partial(lda.fit, rows), 1, False))
    works = {"LDA, a tenth of the rows": partial(lda.fit, tenth), "LDA": partial(lda.fit, rows)}
    small, whole = raced(works, 1, warm=False)
    largest = max(size for kind, size in peaks.items() if kind != "all")
    ratio("the driver, the JVM or the workers, memory over 2 GB", largest / 2000, at_most=1)
    ratio("ten times the rows, time", whole.seconds / small.seconds, at_most=11)


def sparse() -> None:
    """1,000,000 x 262,144 with 40 non-zeros a row, in 20 classes"""
    spark = session()
    rows = _rows(spark, range(1, 21))
    unseen = _rows(spark, range(21, 22))
    one_pass = {
        "diagonal LDA": partial(LDA(shrinkage=1.0).fit, rows),
        "MLlib NaiveBayes": partial(NaiveBayes().fit, rows),
    }
    diagonal, bayes = raced(one_pass, 1)
    ours = timed("LDA, once", partial(LDA(**_SHRUNKEN).fit, rows), 1, False)
    for name, each in {"diagonal LDA": diagonal, "NaiveBayes": bayes, "LDA": ours}.items():
        print(f"    {name}, error on new rows: {_error(each.answer, unseen):.2%}", flush=True)
    theirs = _logistic(rows)
    print(f"    LogisticRegression, error on new rows: {_error(theirs.answer, unseen):.2%}")
    ratio("LDA, faster than logistic regression", theirs.seconds / ours.seconds, at_least=3)
    ratio("diagonal LDA, time over NaiveBayes's", diagonal.seconds / bayes.seconds, at_most=1.5)


def banking() -> None:
    """BANKING77's words and pairs of words, if LDASPARK_DATA has them"""
    folder = Path(os.environ.get("LDASPARK_DATA", "data")) / "text"
    if not folder.is_dir():
        return
    spark = session()
    train, test = (
        spark.createDataFrame(pd.read_csv(folder / f"banking77_{part}.csv"))
        for part in ("train", "test")
    )
    stages: list[Any] = [
        feature.StringIndexer(inputCol="category", outputCol="label"),
        feature.RegexTokenizer(inputCol="text", outputCol="words", pattern="[a-z0-9]+", gaps=False),
        feature.NGram(inputCol="words", outputCol="pairs"),
        feature.SQLTransformer(statement="SELECT *, concat(words, pairs) AS terms FROM __THIS__"),
        feature.CountVectorizer(inputCol="terms", outputCol="counts"),
        feature.IDF(inputCol="counts", outputCol="weighted"),
        feature.Normalizer(inputCol="weighted", outputCol="features"),
    ]
    words = Pipeline(stages=stages).fit(train)
    train, test = (
        words.transform(rows).select("features", "label").cache() for rows in (train, test)
    )
    ours = timed("LDA", partial(LDA(**_SHRUNKEN).fit, train))
    theirs = _logistic(train)
    wrong = [round(_error(each.answer, test) * test.count()) for each in (ours, theirs)]
    print(f"    errors of {test.count():,}: LDA {wrong[0]}, logistic {wrong[1]}")
    ratio("LDA, faster than logistic regression", theirs.seconds / ours.seconds, at_least=3)
