"""Every export computes a date's weekday, month and hour as ldaspark does."""

import sqlite3

import duckdb
import numpy as np
import pandas as pd
import pytest

from ldaspark import LinearDiscriminantAnalysis as LDA

pytestmark = pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
FORMS = [None, "%Y-%m-%dT%H:%M:%S+05:30", "%a %b %d %Y", "%d/%m/%Y %I:%M %p"]


def case(form):
    """A model, rows with an unseen month and some that are no dates, and their probabilities."""
    random = np.random.default_rng(0)
    day = pd.Timestamp("1968-01-01") + pd.to_timedelta(random.integers(0, 500_000, 400), "h")
    label = day.dayofweek + day.month / 2 + day.hour / 4 + random.normal(size=400) > 9
    table = pd.DataFrame({"id": range(400), "day": day.strftime(form) if form else day})
    lda = LDA(featuresCols=[], dateCols=["day"], fillMissing=True)
    model = lda.fit(table.assign(label=label * 1)[day.month != 8])
    table.loc[:3, "day"] = [None, "soon", "2023-13-01", "2024-02-29"] if form else pd.NaT
    return model, table, np.stack(model.transform(table).probability)[:, 1]


def assert_scores(found, expected):
    np.testing.assert_allclose(found.sort_values("id").p_1, expected, atol=1e-12)


@pytest.mark.parametrize("form", [*FORMS, "%Y/%-m/%-d %-H:%M -0345", "%A, %d %B %Y", "%d.%m.%Y"])
def test_duckdb_and_sqlite(form):
    model, rows, expected = case(form)
    assert_scores(
        duckdb.connect().register("t", rows).sql(model.toSQL("t", "duckdb")).df(), expected
    )
    rows.to_sql("t", connection := sqlite3.connect(":memory:"), index=False)
    assert_scores(pd.read_sql(model.toSQL("t", "sqlite"), connection), expected)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_spark_and_mllib(spark, form):
    model, rows, expected = case(form)
    frame = spark.createDataFrame(rows if form else rows.assign(day=rows.day.dt.tz_localize("UTC")))
    frame.createOrReplaceTempView("t")
    assert_scores(spark.sql(model.toSQL("t")).toPandas(), expected)
    scored = model.toMLlib().transform(frame).select("id", "probability").collect()
    assert_scores(pd.DataFrame([(id, p[1]) for id, p in scored], columns=["id", "p_1"]), expected)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_postgres(postgres, form):
    model, rows, expected = case(form)
    with postgres.transaction(force_rollback=True):
        postgres.execute(f"CREATE TABLE t (id int, day {'text' if form else 'timestamp'})")
        values = rows.astype(object).where(rows.notna(), None).to_numpy().tolist()
        postgres.cursor().executemany("INSERT INTO t VALUES (%s, %s)", values)
        found = postgres.execute(model.toSQL("t", "postgres"))
        assert_scores(pd.DataFrame(found, columns=[c.name for c in found.description]), expected)
