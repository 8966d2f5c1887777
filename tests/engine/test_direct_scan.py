"""The direct scan must give what Spark's reader gives."""

from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality

from ldaspark import InputError, scan_parquet
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.core.methods.linear import LinearMethod
from tests.frames import assert_same_model, collect, columns, frame, pandas_frame, write_parquet
from tests.helpers import blobs, fit

X, y = blobs(120)
X[::3, 1] = 0.0
TABLE = pandas_frame(X, y)
EXPECTED = fit(LinearMethod(), X, y)
PLAIN = LDA(featuresCols=columns(X), handleInvalid="keep")


def assert_as_spark_reads(spark, *paths, estimator=PLAIN):
    scan, table = scan_parquet(spark, *paths), spark.read.parquet(*map(str, paths))
    assert [(f.name, f.dataType) for f in scan.schema] == [
        (f.name, f.dataType) for f in table.schema
    ]
    model = estimator.fit(scan)
    assert_same_model(model, estimator.fit(table))
    model.setParams(outputCol="", rawPredictionCol="", probabilityCol="")
    assert_df_equality(
        model.transform(scan).orderBy("id"),
        model.transform(table).orderBy("id"),
        ignore_nullable=True,
    )
    return model


@pytest.mark.parametrize("form", ["array", "dense", "sparse"])
@pytest.mark.every_spark
def test_vectors_and_arrays(spark, tmp_path, form):
    frame(spark, X, y, form).write.parquet(str(tmp_path / "rows"))
    scan = scan_parquet(spark, tmp_path / "rows")
    model = LDA().fit(scan)
    scored = model.transform(scan.keep("id"))
    assert scored.columns[:2] == ["id", "projection"]
    np.testing.assert_allclose(collect(scored, "projection"), EXPECTED.project(X), atol=1e-10)
    if form == "dense":
        assert (collect(model.transform(scan), "features") == X).all()


def test_partition_folders_hidden_files_and_nulls(spark, tmp_path):
    table = TABLE.assign(x2=TABLE.x2.mask(TABLE.id % 11 == 0), note="a")
    names = ["a%2Fb c", "01", "__HIVE_DEFAULT_PARTITION__", "z"]
    for part, rows in table.groupby(table.id % 4):
        folder = tmp_path / f"label={names[part]}" / f"run={part * 2**31}"
        write_parquet(folder / "part.parquet", rows.drop(columns="label"), row_group_size=7)
        for junk in ("_SUCCESS", ".hidden", "_temporary/part.parquet", "x._COPYING_"):
            (folder / junk).parent.mkdir(exist_ok=True)
            (folder / junk).write_text("not Parquet")
    model = assert_as_spark_reads(spark, tmp_path)
    assert model.classes == ["01", "a/b c", "z"] and model.origin["skipped_rows"] == 38


def test_globs_several_paths_and_files_that_differ(spark, tmp_path):
    write_parquet(tmp_path / "a1" / "0.parquet", TABLE[:40])
    write_parquet(
        tmp_path / "a2" / "0.parquet",
        TABLE[40:80][TABLE.columns[::-1]].rename(columns={"x0": "X0"}),
    )
    write_parquet(tmp_path / "a2" / "empty.parquet", TABLE[:0])
    write_parquet(tmp_path / "a3" / "0.parquet", TABLE)
    write_parquet(tmp_path / "b.parquet", TABLE[80:].drop(columns="x3"))
    model = assert_as_spark_reads(spark, tmp_path / "a{1,2}", tmp_path / "[b]*.parquet")
    assert (model.origin["rows"], model.origin["invalid"]) == (80, {"x3": 40})


def test_types_that_other_writers_use(spark, tmp_path):
    table = {
        "x0": pa.array(X[:, 0], pa.float32()),
        "x1": pa.array(np.abs(X[:, 1] * 9).astype("uint8")),
        "x2": pa.array([Decimal(f"{value:.3f}") for value in X[:, 2]], pa.decimal128(9, 3)),
        "x3": pa.array(X[:, 3] > 0),
        "id": pa.array(range(120), pa.int16()),
        "label": pa.array(np.array(["a", "b", "c"])[y]).dictionary_encode(),
    }
    pq.write_table(pa.table(table), tmp_path / "plain.parquet")
    model = assert_as_spark_reads(spark, tmp_path / "plain.parquet")

    times = {
        "day": [date(2024, 2, 29)] * 120,
        "at": pa.array([datetime(2024, 1, 1)] * 120, pa.timestamp("us", "UTC")),
    }
    pq.write_table(pa.table(table | times), tmp_path / "times.parquet")
    scored = model.transform(scan_parquet(spark, tmp_path / "times.parquet").keep("day", "at"))
    expected = spark.read.parquet(str(tmp_path / "times.parquet")).select("day", "at")
    assert_df_equality(scored.drop("prediction"), expected)


@pytest.mark.parametrize(
    "values",
    [
        ["1", "02"],
        ["1", "2.5"],
        ["1", "3000000000"],
        ["1", "a"],
        ["2024-01-31"],
        ["true"],
        ["2.5", "3000000000"],
    ],
)
@pytest.mark.every_spark
def test_partition_values_get_sparks_types(spark, tmp_path, values):
    for value in values:
        write_parquet(tmp_path / f"p={value}" / "0.parquet", TABLE[:2])
    assert (
        scan_parquet(spark, tmp_path).schema["p"] == spark.read.parquet(str(tmp_path)).schema["p"]
    )


@pytest.mark.every_spark
def test_a_corrupt_file_is_named(spark, tmp_path):
    write_parquet(tmp_path / "a.parquet", TABLE)
    (tmp_path / "b.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-100])
    for source in (scan_parquet(spark, tmp_path), spark.read.parquet(str(tmp_path))):
        with pytest.raises(InputError, match=r"b\.parquet cannot be read"):
            PLAIN.fit(source)


@pytest.mark.parametrize(
    ("marker", "message"),
    [
        ("_delta_log/0.json", "is a Delta table"),
        ("metadata/v1.metadata.json", "is an Iceberg table"),
        ("_spark_metadata/0", "streaming sink"),
        ("p=1/0.parquet", "partitioned by different columns"),
    ],
)
def test_folders_that_a_listing_would_misread_are_refused(spark, tmp_path, marker, message):
    write_parquet(tmp_path / "a.parquet", TABLE)
    write_parquet(tmp_path / marker, TABLE)
    with pytest.raises(InputError, match=message):
        scan_parquet(spark, tmp_path)


def test_a_missing_or_empty_input_is_named(spark, tmp_path):
    with pytest.raises(InputError, match="absent does not exist"):
        scan_parquet(spark, tmp_path / "absent")
    with pytest.raises(InputError, match="no Parquet files"):
        scan_parquet(spark, tmp_path)


def test_a_scan_scores_the_rows_that_it_listed_whatever_passes_through(spark, tmp_path):
    odd = {
        "day": pa.array([date(2024, 2, 29)] * 60),
        "at": pa.array([1_700_000_000_123_456_000] * 60, pa.timestamp("ns", "UTC")),
        "uuid": pa.array([b"0123456789abcdef"] * 60, pa.binary(16)),
        "nested": pa.array([{"a": [1, None], "b": None}] * 60),
    }
    if hasattr(pa, "uuid"):
        odd["uuid"] = odd["uuid"].cast(pa.uuid())
    for city, rows in (("Zürich", TABLE[:60]), ("a b/c", TABLE[60:])):
        table = pa.table({**rows.assign(city=city).to_dict("list"), **odd})
        pq.write_to_dataset(table, tmp_path / "glob[1]", partition_cols=["city"])
    write_parquet(tmp_path / "glob1" / "0.parquet", TABLE[:5])
    scan = scan_parquet(spark, tmp_path / "glob[1]")
    write_parquet(tmp_path / "glob[1]" / "city=late" / "0.parquet", TABLE)
    model = PLAIN.copy().setCategoricalCols(["city"]).fit(scan)
    scored = model.transform(scan).where("prediction is not null")
    assert scored.count() == scan.toDF().count() == 120
    row = (
        scored.selectExpr("city", "day", "unix_micros(at)", "uuid", "nested.a")
        .where("id = 0")
        .first()
    )
    assert row == (
        "Zürich",
        date(2024, 2, 29),
        1_700_000_000_123_456,
        b"0123456789abcdef",
        [1, None],
    )


@pytest.mark.every_spark
def test_columns_and_files_are_those_of_sparks_reader(spark, tmp_path):
    write_parquet(tmp_path / "0", TABLE[:60].assign(wait=pd.Timedelta(1, "s")))
    write_parquet(tmp_path / "1", TABLE[60:].assign(wait=pd.Timedelta(2, "s"), late=1.5))
    spark.conf.set("spark.sql.parquet.mergeSchema", "true")
    try:
        assert_as_spark_reads(spark, tmp_path)
    finally:
        spark.conf.unset("spark.sql.parquet.mergeSchema")
    assert assert_as_spark_reads(spark, tmp_path / "{0,?}").origin["rows"] == 120
