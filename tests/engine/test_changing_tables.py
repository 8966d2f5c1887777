"""The direct scan when tables and files change, and when scores are used in other plans."""

import os

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from ldaspark import InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from tests.frames import collect, columns, frame, pandas_frame, setting, write_parquet
from tests.helpers import blobs

pytestmark = [pytest.mark.classic, pytest.mark.every_spark, pytest.mark.slow]

X, y = blobs(120, 3, gap=0.8)
TABLE = pandas_frame(X, y)
lda = LDA(featuresCols=columns(X))


def predictions(scored):
    return collect(scored, "prediction").tolist()


@pytest.fixture(scope="module")
def model():
    return lda.fit(TABLE)


@pytest.fixture(scope="module")
def expected(model):
    return model.transform(TABLE).prediction.to_numpy()


def test_a_frame_that_is_used_again_has_the_tables_present_rows(spark, tmp_path, model, expected):
    rows = frame(spark, X, y, p=np.arange(120) // 40)
    rows.where("p < 2").write.partitionBy("p").saveAsTable("growing")
    recent = spark.table("growing").where("p >= 1")
    scored = model.transform(recent)
    assert lda.fit(recent).origin["rows"] == 40

    rows.where("p = 2").write.insertInto("growing")
    origin = lda.fit(recent).origin
    assert (origin["reader"], origin["rows"]) == ("direct", 80)
    assert predictions(scored) == expected[40:].tolist()

    write_parquet(tmp_path / "moved" / "0.parquet", TABLE[:10])
    spark.sql(f"ALTER TABLE growing PARTITION (p = 2) SET LOCATION '{tmp_path / 'moved'}'")
    assert lda.fit(recent).origin["rows"] == recent.count() == 50

    recent.cache()
    assert lda.fit(recent).origin["reader"] == "spark"
    recent.unpersist()


def test_a_columns_default_fills_older_files(spark):
    rows = frame(spark, X, y)
    rows.where("id < 60").write.saveAsTable("defaults")
    spark.sql("ALTER TABLE defaults ADD COLUMN z DOUBLE DEFAULT 5")
    rows.where("id >= 60").withColumn("z", F.col("id") / 10).write.insertInto("defaults")
    spark.sql("CREATE TEMPORARY VIEW of_defaults AS SELECT x0, z, label FROM defaults")
    table = spark.table("defaults")
    z = np.where(np.arange(120) < 60, 5, np.arange(120) / 10)
    for through in (
        table.withColumn("z", F.col("z").cast("double")),
        table.withMetadata("z", {}),
        spark.table("of_defaults").where("x0 < 1e9"),
    ):
        means = LDA(featuresCols=["x0", "z"], handleInvalid="skip").fit(through).means
        np.testing.assert_allclose(means[:, 1], pd.Series(z).groupby(y).mean())


def test_sparks_reader_checks_hadoops_checksums_where_pages_have_none(spark, tmp_path):
    options = {"parquet.page.write-checksum.enabled": "false", "compression": "none"}
    frame(spark, X, y).coalesce(1).write.options(**options).parquet(str(tmp_path / "rows"))
    (file,) = (tmp_path / "rows").glob("*.parquet")
    content = bytearray(file.read_bytes())
    content[content.index(X[5, 0].tobytes()) + 6] ^= 0x40
    file.write_bytes(content)
    with (
        setting(spark, "spark.ldaspark.directScan", "false"),
        pytest.raises(Exception, match=r"Checksum|cannot be read"),
    ):
        lda.fit(spark.read.parquet(str(tmp_path / "rows")))


def test_scores_stay_right_in_later_plans(spark, tmp_path, model, expected):
    for half in range(2):
        write_parquet(tmp_path / f"{half}.parquet", TABLE[half::2], row_group_size=11)
    rows = spark.read.parquet(str(tmp_path))
    scored = model.transform(rows)
    assert "row_index" in scored._jdf.queryExecution().sparkPlan().toString()
    assert scored.columns == [*TABLE, "projection", "rawPrediction", "probability", "prediction"]

    assert predictions(scored.where("id % 3 = 0 and prediction > 0")) == [
        label for label in expected[::3] if label > 0
    ]
    assert predictions(scored.orderBy(F.desc("id")).limit(5)) == expected[-5:].tolist()
    mirrored = scored.select((119 - F.col("id")).alias("id"), "prediction")
    assert predictions(scored.select("id").join(mirrored, "id")) == expected[::-1].tolist()
    assert predictions(scored.union(scored)) == np.repeat(expected, 2).tolist()
    names = collect(scored.withColumn("file", F.col("_metadata.file_name")), "file")
    assert names.tolist() == ["0.parquet", "1.parquet"] * 60
    named = rows.withColumn("file", F.col("_metadata.file_name")).where("file > '1'")
    assert predictions(model.transform(named)) == expected[1::2].tolist()

    scored.cache()
    assert predictions(scored) == expected.tolist()
    scored.unpersist()
    scored.select(*TABLE).where("prediction >= 0").write.mode("append").parquet(str(tmp_path))
    again = model.transform(spark.read.parquet(str(tmp_path)))
    assert predictions(again) == np.repeat(expected, 2).tolist()


def test_a_file_that_has_changed_is_refused(spark, tmp_path, model):
    plain = {"compression": "none", "use_dictionary": False}
    file = write_parquet(tmp_path / "0.parquet", TABLE, **plain)
    listed = file.stat()
    rows = spark.read.parquet(str(tmp_path))
    scored = model.transform(rows)
    write_parquet(file, TABLE[::-1], **plain)
    os.utime(file, (listed.st_atime, listed.st_mtime + 2))
    assert file.stat().st_size == listed.st_size
    with pytest.raises(Exception, match="has changed since Spark listed it"):
        scored.collect()
    with pytest.raises(InputError, match="has changed since Spark listed it"):
        lda.fit(rows.where("id > 3"))


def test_only_the_selected_outputs_are_computed(spark, tmp_path, model):
    write_parquet(tmp_path / "0.parquet", TABLE, row_group_size=11)
    wanted = model.transform(TABLE)
    with setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", "25"):
        for handling in ("error", "skip"):
            lenient = model.copy({model.handleInvalid: handling})
            scored = lenient.transform(spark.read.parquet(str(tmp_path)))
            for outputs in (["prediction"], ["prediction", "probability"]):
                chosen = scored.select("id", *outputs)
                plan = chosen._jdf.queryExecution().executedPlan().toString()
                assert plan.count("ldaspark_score(") == len(outputs)
                assert plan.count("ArrowEvalPython") == 1
                for output in outputs:
                    np.testing.assert_allclose(collect(chosen, output), np.stack(wanted[output]))


def test_two_models_score_one_frame(spark, tmp_path, model, expected):
    write_parquet(tmp_path / "0.parquet", TABLE, row_group_size=11)
    other = LDA(featuresCols=["x1"], outputCol="", rawPredictionCol="", probabilityCol="")
    other = other.setPredictionCol("second").fit(TABLE)
    scored = other.transform(model.transform(spark.read.parquet(str(tmp_path))))
    both = scored.select("id", "prediction", "second").toPandas()
    assert both.prediction.tolist() == expected.tolist()
    assert both.second.tolist() == other.transform(TABLE).second.tolist() != expected.tolist()


def test_a_filter_on_a_score_meets_no_row_that_was_dropped(spark, tmp_path, model, expected):
    write_parquet(tmp_path / "0.parquet", TABLE.assign(x0=TABLE.x0.where(TABLE.id >= 10)))
    rows = spark.read.parquet(str(tmp_path))
    is_whole = F.udf(lambda number: number >= 10, "boolean")
    for kept in (rows.where("id >= 10"), rows.where(is_whole("id"))):
        scored = model.transform(kept).where("prediction > 0")
        assert predictions(scored) == [label for label in expected[10:] if label > 0]


def test_very_many_classes_are_scored_by_row_number(spark, tmp_path):
    table = pandas_frame(np.arange(1200.0)[:, None], np.arange(1200) // 2)
    write_parquet(tmp_path / "0.parquet", table)
    scored = LDA(featuresCols=["x0"]).fit(table).transform(spark.read.parquet(str(tmp_path)))
    assert "row_index" in scored._jdf.queryExecution().sparkPlan().toString()
    assert collect(scored, "probability").argmax(axis=1).tolist() == table.label.tolist()


def test_few_features_of_large_files_are_left_to_spark(spark, tmp_path):
    many, labels = blobs(100_000, 12)
    write_parquet(tmp_path / "0.parquet", pandas_frame(many, labels))
    rows = spark.read.parquet(str(tmp_path)).where("id % 100 < 3")
    assert LDA(featuresCols=columns(many)).fit(rows).origin["reader"] == "direct"
    assert lda.fit(rows).origin["reader"] == "spark"


@pytest.mark.parametrize("remedy", ["cache first", "no direct scan"])
def test_cached_scores_can_replace_their_input(spark, tmp_path, model, expected, remedy):
    folder = str(write_parquet(tmp_path / "rows" / "0.parquet", TABLE).parent)
    rows = spark.read.parquet(folder)
    if remedy == "cache first":
        rows.cache()
    with setting(spark, "spark.ldaspark.directScan", remedy == "cache first"):
        scored = model.transform(rows)
    rows.cache().count()
    scored.select("id", "prediction").write.mode("overwrite").parquet(folder)
    rows.unpersist()
    assert predictions(spark.read.parquet(folder)) == expected.tolist()


@pytest.mark.parametrize("is_declared", [True, False])
def test_a_later_cache_keeps_the_values_of_a_random_udf(spark, tmp_path, model, is_declared):
    draw = F.udf(lambda _: os.urandom(8).hex())
    draw = draw.asNondeterministic() if is_declared else draw
    rows = spark.read.parquet(str(write_parquet(tmp_path / "rows.parquet", TABLE)))
    rows = rows.withColumn("token", draw("id"))
    scored = model.transform(rows)
    cached = collect(rows.cache(), "token")
    assert (collect(scored, "token") == cached).all()
    rows.unpersist()
