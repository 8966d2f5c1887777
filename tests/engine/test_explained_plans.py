"""On Connect the direct scan knows a plan by its text. Classic Spark must give the same."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.helper import is_classic
from tests.frames import assert_same_model, collect, columns, pandas_frame, write_parquet
from tests.helpers import blobs

pytestmark = [pytest.mark.slow, pytest.mark.every_spark]

X, y = blobs(300, 11, gap=0.8)
TABLE = pandas_frame(X, y).assign(car=[{"make": 1, "day": 2}] * len(y))
SWAPPED = {"x0": "x1", "x1": "x0"}
STEPS = {
    "plain": (lambda rows: rows, "direct"),
    "filter": (lambda rows: rows.where("id % 3 > 0 and day = 1"), "direct"),
    "one day": (lambda rows: rows.where("day = 1"), "direct"),
    "rename": (lambda rows: rows.toDF(*(SWAPPED.get(n, n) for n in rows.columns)), "direct"),
    "negative": (lambda rows: rows.withColumn("x0", -F.col("x0")), "spark"),
    "choice": (lambda rows: rows.withColumn("x0", F.expr("if(id > 99, x1 + 1, x0)")), "spark"),
    "partition": (lambda rows: rows.withColumn("x0", F.col("day")), "spark"),
    "union": (lambda rows: rows.union(rows.withColumn("id", F.col("id") + 300)), "spark"),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_plan_gives_what_its_rows_give_in_memory(spark, tmp_path, name):
    for day in (0, 1):
        write_parquet(tmp_path / "a b" / f"day={day}" / "0.parquet", TABLE[day::2])
    step, reader = STEPS[name]
    rows = step(spark.read.parquet(str(tmp_path / "a b")))
    in_memory = rows.toPandas().sort_values("id")
    lda = LDA(featuresCols=columns(X))
    model = lda.fit(rows)
    assert_same_model(model, lda.fit(in_memory))
    expected = np.stack(model.transform(in_memory).probability)
    np.testing.assert_allclose(collect(model.transform(rows), "probability"), expected, atol=1e-12)
    if name == "partition" and is_classic(spark):  # which tells the folders' values
        reader = "direct"
    reason = model.origin["reader_reason"]
    assert model.origin["reader"] == reader, reason
    if reader == "spark" and name != "union":
        assert "the column 'x0' is not stored in its files" in reason


def test_a_whole_table_needs_no_row_numbers(spark, tmp_path):
    for day in (0, 1):
        write_parquet(tmp_path / f"day={day}" / "0.parquet", TABLE[day::2])
    lda = LDA(featuresCols=columns(X))
    model = lda.fit(spark.read.parquet(str(tmp_path)))
    assert_same_model(model, lda.fit(TABLE))
    assert model.origin["reader_reason"] == "Python reads the whole table itself"


def test_a_path_that_is_given_twice_counts_as_spark_counts_it(spark, tmp_path):
    write_parquet(tmp_path / "0.parquet", TABLE)
    rows = spark.read.parquet(str(tmp_path), str(tmp_path))
    assert LDA(featuresCols=columns(X)).fit(rows).origin["rows"] == rows.count()


def test_files_that_spark_lists_but_does_not_read_give_no_rows(spark, tmp_path):
    write_parquet(tmp_path / "mixed" / "0.parquet", TABLE[:100])
    write_parquet(tmp_path / "mixed" / "day=1" / "0.parquet", TABLE[100:])
    summed_up = write_parquet(tmp_path / "summed up" / "0.parquet", TABLE)
    pq.read_metadata(summed_up).write_metadata_file(tmp_path / "summed up" / "_metadata")
    write_parquet(tmp_path / "corrupt" / "0.parquet", TABLE)
    (tmp_path / "corrupt" / "1.parquet").write_text("no Parquet")
    for rows in (
        spark.read.parquet(str(tmp_path / "mixed")),
        spark.read.parquet(str(tmp_path / "summed up")),
        spark.read.option("ignoreCorruptFiles", "true").parquet(str(tmp_path / "corrupt")),
    ):
        lda = LDA(featuresCols=columns(X))
        assert_same_model(lda.fit(rows), lda.fit(rows.toPandas()))


def test_the_runner_knows_the_cores(spark):
    assert runner_for(spark).cores == 2
