import sqlite3

import duckdb
import pandas as pd
import pytest

from ldaspark import InputError, QuadraticDiscriminantAnalysis
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.cli.main import main
from tests.export.cases import CASES, assert_scores, case
from tests.frames import columns, pandas_frame
from tests.helpers import blobs

TABLE = "my rows; --"


@pytest.mark.parametrize("name", CASES)
def test_duckdb_and_sqlite(name):
    model, rows = case(name)
    assert_scores(
        model, rows, duckdb.connect().register(TABLE, rows).sql(model.toSQL(TABLE, "duckdb")).df()
    )
    rows.to_sql(TABLE, connection := sqlite3.connect(":memory:"), index=False)
    assert_scores(model, rows, pd.read_sql(model.toSQL(f"main.{TABLE}", "sqlite"), connection))


@pytest.mark.parametrize("name", CASES)
def test_spark(spark, name):
    model, rows = case(name)
    spark.createDataFrame(rows).createOrReplaceTempView("`my rows`")
    found = spark.sql(model.toSQL("my rows"))
    assert_scores(model, rows, pd.DataFrame(found.collect(), columns=found.columns))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_postgres(postgres, name):
    model, rows = case(name)
    with postgres.transaction(force_rollback=True):
        fields = '"a.b c" float8, "x""`y" float8, flag boolean, id int, site text, size numeric'
        postgres.execute(f'CREATE TABLE "{TABLE}" ({fields})')
        postgres.cursor().executemany(
            f'INSERT INTO "{TABLE}" VALUES (%s, %s, %s, %s, %s, %s)', rows.to_numpy().tolist()
        )
        found = postgres.execute(model.toSQL(TABLE, "postgres"))
        assert_scores(model, rows, pd.DataFrame(found, columns=[c.name for c in found.description]))


def test_what_sql_cannot_express_is_refused():
    X, y = blobs(60)
    table, params = pandas_frame(X, y, features=list(X)), {"featuresCols": columns(X)}
    for estimator, dialect, message in (
        (QuadraticDiscriminantAnalysis(**params), "spark", "Only a linear rule"),
        (LDA(distanceCol="far", **params), "spark", "distance is not linear"),
        (LDA(), "duckdb", "cannot read the vectors"),
        (LDA(predictionCol="p" * 64, **params), "postgres", "cannot hold the column name"),
        (LDA(**params), "oracle", "dialect must be"),
    ):
        with pytest.raises(InputError, match=message):
            estimator.fit(table).toSQL("rows", dialect)


def test_a_prefix_keeps_the_outputs_apart_from_the_tables_own_columns(tmp_path, capsys):
    model, rows = case("two")
    model.save(str(tmp_path / "model"))
    flags = ["--format", "sql", "--dialect", "duckdb", "--prefix", "new_"]
    assert main(["export", "--model", str(tmp_path / "model"), *flags]) == 0
    scored_before = rows.assign(prediction="old")
    found = duckdb.connect().register("input", scored_before).sql(capsys.readouterr().out).df()
    assert list(found)[-5:] == [
        "prediction",
        "new_ld1",
        "new_p_false",
        "new_p_true",
        "new_prediction",
    ]
    assert found.new_prediction[:-4].tolist() == model.transform(rows).prediction[:-4].tolist()


def test_sqlite_has_each_sum_once():
    X, y = blobs(1000, 16, classes=26)
    model = LDA(featuresCols=columns(X)).fit(pandas_frame(X, y))
    assert model.toSQL("rows", "sqlite").count('t."x0" * ') == 25 + 16


@pytest.mark.slow
def test_more_columns_than_an_engine_allows_are_refused_with_a_remedy_that_works(postgres):
    X, y = blobs(9000, 2, classes=900)
    table = pandas_frame(X, y)
    model = LDA(featuresCols=columns(X)).fit(table)
    with pytest.raises(InputError, match=r"postgres allows 1,664.*set probabilityCol"):
        model.toSQL("many", "postgres")
    with postgres.transaction(force_rollback=True):
        postgres.execute("CREATE TABLE many (x0 float8, x1 float8)")
        postgres.cursor().executemany("INSERT INTO many VALUES (%s, %s)", X[:5].tolist())
        found = postgres.execute(model.setProbabilityCol("").toSQL("many", "postgres"))
        assert [row[-1] for row in found] == model.transform(table[:5]).prediction.tolist()


@pytest.mark.classic
def test_spark_does_not_fuse_long_sums_into_one_method(spark):
    X, y = blobs(200, 40)
    spark.range(9).selectExpr(*(f"id AS {name}" for name in columns(X))).createTempView("wide")
    scored = spark.sql(LDA(featuresCols=columns(X)).fit(pandas_frame(X, y)).toSQL("wide"))

    plan = scored.select("prediction")._jdf.queryExecution().executedPlan().toString()
    (sums,) = [line for line in plan.splitlines() if "zip_with" in line]
    assert sums.lstrip(" +-").startswith("Project")  # a fused step has a star
