"""Delta or Iceberg tables through their own jars. test_lakehouse.py runs this for each.

Every expected result is that of the rows which Spark itself gives, fitted in memory.
"""

import json
import os

import numpy as np
import pytest
from pyspark.sql import SparkSession

import ldaspark
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.cli.main import main
from tests.frames import assert_same_model, collect, columns, pandas_frame, write_parquet
from tests.helpers import QUICK_JVM, blobs
from tests.slow.processes import jars

FORMAT = os.environ["LDASPARK_TEST_FORMAT"]
X, y = blobs(600, 3, gap=0.8)
TABLE = pandas_frame(X, y).assign(day=np.repeat(["monday", "tuesday", "friday"], 200))
SETTINGS = {
    "delta": {
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
    },
    "iceberg": {
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.defaultCatalog": "lake",
    },
}
CHANGEABLE = {
    "delta": [
        "'delta.enableDeletionVectors' = true, 'delta.columnMapping.mode' = 'name'",
        "'delta.enableDeletionVectors' = true, 'delta.columnMapping.mode' = 'id'",
    ],
    "iceberg": [
        "'format-version' = 2, 'write.delete.mode' = 'merge-on-read'",
        "'format-version' = 3, 'write.delete.mode' = 'merge-on-read'",
    ],
}
WHOLE = "Python reads the whole table"
BY_NUMBER = "Spark numbers the rows"


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    return tmp_path_factory.mktemp("warehouse")


@pytest.fixture(scope="module")
def spark(warehouse):
    settings = {
        "spark.jars": ",".join(jars(FORMAT)),
        "spark.driver.extraJavaOptions": QUICK_JVM,
        "spark.driver.host": "127.0.0.1",
        "spark.sql.warehouse.dir": str(warehouse),
        "spark.sql.catalog.lake.warehouse": str(warehouse),
        "spark.sql.shuffle.partitions": "1",
        "spark.ui.enabled": "false",
        **SETTINGS[FORMAT],
    }
    session = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    session.createDataFrame(TABLE).createTempView("source")
    yield session
    session.stop()


def create(spark, name, properties="'purpose' = 'test'"):
    how = f"USING {FORMAT} PARTITIONED BY (day) TBLPROPERTIES ({properties})"
    spark.sql(f"CREATE TABLE {name} {how} AS SELECT * FROM source")


def check(rows, reason, features=("x0", "x1", "x2")):
    lda = LDA(featuresCols=features, fillMissing=True)
    in_memory = rows.toPandas().sort_values("id")
    expected = lda.fit(in_memory)
    model = lda.fit(rows)
    assert reason in model.origin["reader_reason"]
    assert model.origin["rows"] == len(in_memory)
    assert_same_model(model, expected)
    scores = collect(model.transform(rows), "probability")
    np.testing.assert_allclose(
        scores, np.stack(expected.transform(in_memory).probability), atol=1e-9
    )


def test_by_name_by_path_and_by_partition(spark, warehouse):
    create(spark, "plain")
    check(spark.table("plain"), WHOLE)
    check(spark.read.format(FORMAT).load(str(warehouse / "plain")).where("day > 'g'"), WHOLE)
    check(spark.table("plain").where("id % 3 > 0"), "" if FORMAT == "delta" else BY_NUMBER)


@pytest.mark.parametrize("number", [0, 1])
def test_renamed_added_and_deleted(spark, number):
    name = f"changed{number}"
    create(spark, name, CHANGEABLE[FORMAT][number])
    first = 0 if FORMAT == "delta" else spark.table(f"{name}.snapshots").head().snapshot_id
    for change in ("RENAME COLUMN x0 TO old", "RENAME COLUMN x1 TO x0", "ADD COLUMN x1 double"):
        spark.sql(f"ALTER TABLE {name} {change}")
    later = "SELECT id + 600 AS id, x0 AS old, x1 AS x0, x2, label, day, x0 * x1 AS x1 FROM source"
    spark.sql(later).writeTo(name).append()
    check(spark.table(name), WHOLE)
    spark.sql(f"DELETE FROM {name} WHERE id % 7 = 0")
    check(spark.table(name), BY_NUMBER)
    check(spark.sql(f"SELECT * FROM {name} VERSION AS OF {first}"), WHOLE)


@pytest.mark.skipif(FORMAT == "delta", reason="only Iceberg has these")
def test_what_cannot_be_proved_is_left_to_spark(spark):
    create(spark, "orc", "'write.format.default' = 'orc'")
    check(spark.table("orc"), "not all of its files are Parquet")
    spark.sql(
        "CREATE TABLE parted USING iceberg PARTITIONED BY (n) AS SELECT *, id % 2 n FROM source"
    )
    check(spark.table("parted"), "'n' is not stored", features=["x0", "n"])


def test_the_jobs_read_a_day_and_replace_its_scores(spark, warehouse, tmp_path, capsys):
    def job(line, code=0):
        capsys.readouterr()
        assert main([*line.split(), "--json"]) == code, capsys.readouterr().err
        out, err = capsys.readouterr()
        return json.loads(out) if out else err

    create(spark, "days")
    model = f"--model {tmp_path / 'model'}"
    fitted = job(f"fit --input {warehouse / 'days'} --features {','.join(columns(X))} {model}")
    assert (fitted["rows"], fitted["reader"]) == (600, "direct")
    assert job(f"evaluate --table days --partition day=monday {model}")["rows"] == 200

    score = f"transform --table days --keep id --output-table scores {model}"
    assert "--output-format" in job(f"{score} --partition day=monday", 2)
    job(f"{score} --partition day=monday --output-format {FORMAT}")
    assert job(f"{score} --partition day=tuesday")["format"] == FORMAT
    assert "--overwrite" in job(f"{score} --partition day=monday", 2)
    spark.sql("DELETE FROM days WHERE id < 50")
    assert job(f"{score} --partition day=monday --overwrite")["rows"] == 150
    assert "no partition" in job(f"{score} --partition day=sunday --overwrite", 2)
    assert "never replaced" in job(f"{score} --output-table days --overwrite", 2)
    assert "Did you mean" in job(f"{score} --partition dya=monday --output-table new", 2)
    write_parquet(tmp_path / "none" / "0.parquet", TABLE[:0].drop(columns="day"))
    nothing = f"transform --input {tmp_path / 'none'} --keep id --output-table scores {model}"
    assert "no row" in job(f"{nothing} --partition day=monday --overwrite", 2)
    assert "no partition" in job(f"evaluate --table days --partition id=one {model}", 2)

    kept = TABLE[50:400]
    expected = LDA(featuresCols=columns(X)).fit(TABLE).transform(kept)
    scores = spark.table("scores").toPandas().sort_values("id")
    for name in ("id", "day", "prediction"):
        assert scores[name].tolist() == expected[name].tolist()

    for month in ("01", "02"):
        write_parquet(tmp_path / "months" / f"month={month}" / "0.parquet", TABLE[:10])
    monthly = (
        f"transform --keep id --output-table monthly --output-format {FORMAT} --overwrite {model}"
    )
    for folder in ("months/month=01", "months"):  # where the month is a number
        job(f"{monthly} --input {tmp_path / folder} --partition month=01")
    assert "month=02" in job(f"{monthly} --input {tmp_path}/months/* --partition month=01", 2)
    assert "not of mon=01" in job(f"{monthly} --input {tmp_path}/months --partition mon=01", 2)
    assert [row.month for row in spark.table("monthly").collect()] == ["01"] * 10

    numbered = monthly.replace("monthly", "numbered")
    job(f"{numbered} --input {tmp_path / 'months'} --partition month=01")
    write_parquet(tmp_path / "may" / "0.parquet", TABLE[:10])
    assert "'may' is no int" in job(f"{numbered} --input {tmp_path}/may --partition month=may", 2)

    if FORMAT == "delta":
        assert ldaspark.DiscriminantModel.load(tmp_path / "model").origin["table_version"] == 0
        kept.drop(columns="day").to_csv(tmp_path / "day.csv", index=False)
        by_path = (
            f"--input {tmp_path / 'day.csv'} --output {tmp_path / 'out'} --output-format delta"
        )
        for _ in range(2):
            job(f"transform {by_path} --partition day=sunday --overwrite {model}")
        assert spark.read.format("delta").load(str(tmp_path / "out")).count() == len(kept)
