"""Fitting and scoring tables where companies keep them, against MLlib on the same table."""

import os
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import yarn
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.feature import PCA, VectorAssembler
from pyspark.sql import DataFrame, SparkSession

from benchmarks.measure import raced, ratio, session
from benchmarks.peers import compute
from benchmarks.workloads import FOLDER, Workload

_SHAPES = [Workload(1_000_000, 100, 7, 4, "far"), Workload(1_000_000, 64, 2, 4, "far")]
_RUNS = 3
_DELETED = "id % 10 = 0"


def delta() -> None:
    """1,000,000 rows of 100 columns in 7 classes, and of 64 in 2"""
    settings = {
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": 2,
    }
    _table_format("delta", settings, "'delta.enableDeletionVectors' = true")


def iceberg() -> None:
    """the same, on Spark 4.1"""
    settings = {
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.defaultCatalog": "lake",
    }
    _table_format("iceberg", settings, "'write.delete.mode' = 'merge-on-read'")


def hdfs() -> None:
    """the same as Parquet on HDFS, whose DataNodes share the two cores"""
    with tempfile.TemporaryDirectory(dir=FOLDER) as folder, yarn.cluster(Path(folder, "y")) as conf:
        os.environ["HADOOP_CONF_DIR"] = str(conf)
        spark = session()
        hadoop = spark.sparkContext._jvm.org.apache.hadoop.fs  # type: ignore[union-attr]
        system = hadoop.FileSystem.get(spark._jsparkSession.sessionState().newHadoopConf())
        for work in _SHAPES:
            system.copyFromLocalFile(hadoop.Path(work.path), hadoop.Path(f"/{work.features}"))
            _compare("HDFS", work, spark.read.parquet(f"/{work.features}"), 4.5)


def connect() -> None:
    """the same as Parquet, through Spark Connect"""
    spark = session(is_remote=True)
    for work in _SHAPES:
        _compare("Connect", work, spark.read.parquet(work.path), 4.5)


def _table_format(format: str, settings: Mapping[str, object], keeps_files: str) -> None:
    """With the property `keeps_files`, a deletion only marks its rows."""
    jars = (FOLDER.parent / "jars" / format).glob("*.jar")
    with tempfile.TemporaryDirectory(dir=FOLDER) as warehouse:
        places = ("spark.sql.warehouse.dir", "spark.sql.catalog.lake.warehouse")
        settings = {**settings, **dict.fromkeys(places, warehouse)}
        spark = session(more={**settings, "spark.jars": ",".join(map(str, jars))})
        for work in _SHAPES:
            name = _created(spark, work, format)
            _compare(format, work, spark.table(name), 8)
            spark.sql(f"ALTER TABLE {name} SET TBLPROPERTIES ({keeps_files})")
            spark.sql(f"DELETE FROM {name} WHERE {_DELETED}")
            _compare(f"{format}, deleted rows", work, spark.table(name), 3.5)


def _created(spark: SparkSession, work: Workload, format: str) -> str:
    name = f"of{work.features}"
    spark.read.parquet(work.path).writeTo(name).using(format).create()
    return name


def _compare(title: str, work: Workload, rows: DataFrame, least_gain: float) -> None:
    title = f"{title}, {work.features} columns"
    assembled = VectorAssembler(inputCols=work.columns, outputCol="features").transform(rows)
    pca = PCA(k=1, inputCol="features", outputCol="components")
    fits = {"fit": partial(work.estimator().fit, rows), "PCA.fit": partial(pca.fit, assembled)}
    ours, theirs = raced(fits, _RUNS)
    model = ours.answer
    variances = np.linalg.eigvalsh(model.withinScatter + model.betweenScatter)
    share = theirs.answer.explainedVariance[0]
    np.testing.assert_allclose(variances[-1] / variances.sum(), share, 1e-8)
    print(f"  {model.origin['reader_reason']}")
    ratio(f"{title}: fit, faster", theirs.seconds / ours.seconds, at_least=least_gain)

    peer = LogisticRegression(maxIter=1).fit(assembled.where("id < 5000"))
    scored = {"transform": model.transform(rows), "MLlib": peer.transform(assembled)}
    works = {
        name: partial(compute, each.select("id", "prediction")) for name, each in scored.items()
    }
    ours, theirs = raced(works, _RUNS)
    ratio(f"{title}: scoring, time over MLlib's", ours.seconds / theirs.seconds, at_most=1.2)
