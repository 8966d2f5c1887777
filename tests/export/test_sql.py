import os
import shutil
import sqlite3
import subprocess
from glob import glob
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd
import pytest

from ldaspark import InputError, QuadraticDiscriminantAnalysis
from ldaspark import LinearDiscriminantAnalysis as LDA
from tests.export.cases import CASES, assert_scores, case
from tests.frames import columns, pandas_frame
from tests.helpers import blobs
from tests.slow.processes import free_port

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


@pytest.fixture(scope="module")
def postgres():
    import psycopg

    folder = os.path.dirname(
        shutil.which("pg_ctl") or max(glob("/usr/lib/postgresql/*/bin/pg_ctl"), default="")
    )
    if not folder:
        pytest.skip("PostgreSQL is not installed")
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()  # it refuses to be root
    with TemporaryDirectory() as data:
        if user:
            shutil.chown(data, user)

        def control(*words):
            subprocess.run(
                [f"{folder}/pg_ctl", "-D", data, "-s", *words], check=True, user=user, cwd=data
            )

        control("init", "-o", "--auth=trust --username=test --encoding=UTF8 --locale=C --no-sync")
        control("start", "-l", f"{data}/log", "-o", f"-h 127.0.0.1 -p {port} -k {data}")
        try:
            with psycopg.connect(
                host="127.0.0.1", port=port, user="test", dbname="postgres"
            ) as connection:
                yield connection
        finally:
            control("stop", "-m", "immediate")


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
