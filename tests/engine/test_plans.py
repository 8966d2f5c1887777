"""A DataFrame that is only a Parquet scan is read directly, and gives what Spark's reader gives."""

import logging
from contextlib import contextmanager
from datetime import date

import numpy as np
import pytest
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import functions as F

from ldaspark import ClassStatistics, DiscriminantTuner
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.engine.spark.frames import FrameTable
from tests.frames import assert_same_model, columns, frame
from tests.helpers import blobs

pytestmark = pytest.mark.classic

X, y = blobs(240, 3, gap=0.8)
IDS = np.arange(240)


@contextmanager
def setting(spark, key, value):
    spark.conf.set(key, value)
    yield
    spark.conf.unset(key)


@pytest.fixture(scope="module")
def path(spark, tmp_path_factory):
    folders = {
        "site": np.array(["a b", "c/d", None])[IDS // 80],
        "day": [date(2024, 1, 1 + n // 3 % 2) for n in range(240)],
    }
    rows = VectorAssembler(inputCols=columns(X), outputCol="v").transform(
        frame(spark, X, y, **folders)
    )
    path = str(tmp_path_factory.mktemp("plans") / "rows #1")
    rows.coalesce(1).write.partitionBy("site", "day").parquet(path)
    return path


# Each step, and whether the plan is still only a scan.
STEPS = [
    (lambda rows: rows.select(rows.columns[::-1]), True),
    (
        lambda rows: (
            rows.withColumnRenamed("x0", "t")
            .withColumnRenamed("x1", "x0")
            .withColumnRenamed("t", "x1")
        ),
        True,
    ),
    (lambda rows: rows.where("DAY = date'2024-01-02' or site > 'b'"), True),
    (lambda rows: rows.where("site is null or length(site) = 3 and site != 'a b'"), True),
    (lambda rows: rows.alias("other").withColumn("again", F.col("x2")), True),
    (lambda rows: rows.where("x2 > -1"), False),
    (lambda rows: rows.where("site = 'a b' or id > 100"), False),
    (lambda rows: rows.withColumn("x2", F.col("x2") * 2), False),
    (lambda rows: rows.sample(0.9, seed=1), False),
    (lambda rows: rows.union(rows), False),
]


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 5))]
)
@pytest.mark.every_spark
def test_random_plans_give_one_result_with_it_on_and_off(spark, path, seed):
    random = np.random.default_rng(seed)
    for number in range(4):
        rows, is_scan = spark.read.parquet(path), True
        for step in random.permutation(5 if number % 2 else len(STEPS))[:2]:
            rows, is_scan = STEPS[step][0](rows), is_scan and STEPS[step][1]
        features = {"featuresCol": "v"} if random.random() < 0.3 else {"featuresCols": columns(X)}
        lda = LDA(categoricalCols=["day"] if number == 1 else None, shrinkage=0.1, **features)
        direct = lda.fit(rows)
        with setting(spark, "spark.ldaspark.directScan", "false"):
            by_spark = lda.fit(rows)
        assert (direct.origin["reader"], by_spark.origin["reader"]) == (
            "direct" if is_scan else "spark",
            "spark",
        )
        assert (direct.origin["rows"], direct.featureNames) == (
            by_spark.origin["rows"],
            by_spark.featureNames,
        )
        assert_same_model(direct, by_spark)


@pytest.mark.every_spark
def test_evaluation_statistics_tuning_and_catalog_tables_use_it(spark, path, caplog):
    caplog.set_level(logging.DEBUG, "ldaspark")
    spark.read.parquet(path).write.partitionBy("label").mode("overwrite").saveAsTable("planned")
    rows, lda = spark.table("planned").where("label < 2"), LDA(featuresCols=columns(X))
    model = DiscriminantTuner(lda, {"shrinkage": [0]}).fit(rows).bestModel
    found = [model, model.evaluate(rows), ClassStatistics.compute(rows, featuresCol="v")]
    assert [(each.origin["reader"], each.origin["rows"]) for each in found] == [("direct", 160)] * 3
    assert "only a Parquet scan" in caplog.text
    np.testing.assert_allclose(model.means, [X[y == label].mean(axis=0) for label in (0, 1)])


@pytest.mark.every_spark
def test_what_is_not_known_to_be_safe_is_left_to_spark(spark, path, caplog):
    caplog.set_level(logging.DEBUG, "ldaspark")

    def reason(rows):
        assert FrameTable(rows).fastest_for(["x0", "label"]).reader == "spark"
        return caplog.messages[-1]

    assert (
        "ignoreCorruptFiles".lower()
        in reason(spark.read.option("ignoreCorruptFiles", True).parquet(path)).lower()
    )
    assert "converts the column 'label'" in reason(
        spark.read.schema("x0 double, label decimal(20,0)").parquet(path)
    )
    assert "FilterExec" in reason(spark.read.parquet(path).where("x0 > 0"))
    with setting(spark, "spark.sql.files.ignoreMissingFiles", "true"):
        assert "ignoreMissingFiles" in reason(spark.read.parquet(path))
    cached = spark.read.parquet(path).cache()
    assert "InMemory" in reason(cached.select("x0", "label"))
    cached.unpersist()
