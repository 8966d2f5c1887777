"""A value means the same in a DataFrame, the direct scan, in-process and `ldaspark.load`."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.ml.feature import VectorAssembler

import ldaspark
from ldaspark import ClassStatistics, InputError, scan_parquet
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.core.methods.linear import LinearMethod
from tests.frames import assert_same_model, collect, columns, frame, pandas_frame
from tests.helpers import blobs, fit, predictions, probabilities

ROWS = 90


def decimals(values, digits, places):
    return pa.array(
        [Decimal(f"{value:.{places}f}") for value in values], pa.decimal128(digits, places)
    )


NUMBERS = [
    lambda x: pa.array(x),
    lambda x: pa.array(x, pa.float32()),
    lambda x: pa.array((x * 9).astype("int8")),
    lambda x: pa.array((x * 1e17).astype("int64")),
    lambda x: pa.array(np.abs(x * 99).astype("uint16")),
    lambda x: pa.array(x > 0),
    lambda x: decimals(x, 5, 1),
    lambda x: decimals(x, 30, 20),
]
# Three values of each kind, in the order that they sort in as labels.
NAMES = [
    pa.array([-1, 0, 7], pa.int16()),
    pa.array([0.0, 1.0, 2.0]),
    pa.array([0.1, 2.0, 1e10], pa.float32()),
    decimals([0.3, 1.2, 2.0], 3, 1),
    pa.array(["", "Zürich", "a,b"]),
    pa.array(["01", "1", "1.0"]).dictionary_encode(),
    pa.array([False, True, True]),
]
LEVELS = [*NAMES, pa.array([2**60, 2**60 + 1, 3]), pa.array([date(2024, 1, d) for d in (1, 2, 31)])]


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 9))]
)
@pytest.mark.every_spark
def test_every_path_gives_one_model_and_one_score(spark, tmp_path, seed):
    random = np.random.default_rng(seed)
    X, y = blobs(ROWS, 3, gap=0.8, seed=seed)
    table = {"id": np.arange(ROWS), "label": NAMES[(seed + 3) % len(NAMES)].take(y)}
    table |= {f"x{j}": NUMBERS[random.integers(len(NUMBERS))](X[:, j]) for j in range(3)}
    drawn = random.integers(0, 3, (3, ROWS))
    for n in range(2):
        chosen = pa.array(drawn[n], mask=np.arange(ROWS) == 7 + n)
        table[f"c{n}"] = LEVELS[(2 * seed + n + 1) % len(LEVELS)].take(chosen)
    table["folder"] = pa.array([[1, 2, 30], [0.5, 1.0, 2.0], ["a b", "c/d", "e"]][seed % 3]).take(
        drawn[2]
    )
    table = pa.table(table)
    pq.write_to_dataset(table, tmp_path / "rows", partition_cols=["folder"])

    valid = ~np.isin(np.arange(ROWS), [7, 8])
    numbers = [[float(value) for value in table[name].to_pylist()] for name in columns(X)]
    levels = [
        np.array([str(value).removesuffix(".0") for value in table[name].to_pylist()])
        for name in ("c0", "c1", "folder")
    ]
    flags = [values == level for values in levels for level in np.unique(values[valid])[1:]]
    features, labels = (
        np.array([*numbers, *flags]).T[valid],
        np.array(table["label"].to_pylist())[valid],
    )
    labels = labels.astype(float) if labels.dtype == object else labels
    expected = fit(LinearMethod(), features, labels)

    params = {
        "featuresCols": columns(X),
        "categoricalCols": ["c0", "c1", "folder"],
        "handleInvalid": "skip",
    }
    path = str(tmp_path / "rows")
    ways = [spark.read.parquet(path), scan_parquet(spark, path), table]
    model, *others = (LDA(**params).fit(rows) for rows in ways)
    for other in others:
        assert other.featureNames == model.featureNames
        assert_same_model(model, other, 1e-9)
    model.save(str(tmp_path / "model"))
    local, here = ldaspark.load(tmp_path / "model"), model.transform(table).to_pydict()
    for found, said in (
        *(collect(model.transform(rows), "probability", "prediction") for rows in ways[:2]),
        (here["probability"], here["prediction"]),
        (local.predict_proba(table.filter(valid)), local.predict(table.filter(valid))),
    ):
        np.testing.assert_allclose(found, probabilities(expected, features), atol=1e-9)
        assert list(said) == predictions(expected, features).tolist()

    first, *rest = (ClassStatistics.compute(rows, **params) for rows in ways)
    for other in rest:
        with pytest.raises(InputError, match="same batch is given twice"):
            first + other


def test_a_level_is_found_in_another_numeric_type_but_a_code_is_not():
    X, y = blobs(ROWS, 1)
    site = np.random.default_rng(0).integers(1, 3, ROWS)
    table = pa.table({"x": X[:, 0], "site": decimals(site, 3, 1), "label": y})
    model = LDA(featuresCols=["x"], categoricalCols=["site"], handleInvalid="skip").fit(table)
    for values, rows in (
        (site, ROWS),
        (site * 1.0, ROWS),
        (site.astype(str), ROWS),
        ([f"0{n}" for n in site], 0),
    ):
        found = model.transform(table.set_column(1, "site", pa.array(values)))["probability"]
        assert found.to_pylist() == model.transform(table)["probability"].to_pylist()[:rows]


def test_labels_that_doubles_would_merge_are_refused():
    labels = pa.array([Decimal(10**17 + n % 3) for n in range(ROWS)], pa.decimal128(38, 0))
    with pytest.raises(InputError, match="more digits than a double"):
        LDA(featuresCols=["x"]).fit(pa.table({"x": np.arange(ROWS), "label": labels}))


def test_features_with_names_are_matched_by_name_or_refused(spark, tmp_path):
    X, y = blobs(ROWS, 3, gap=0.8)
    expected = predictions(fit(LinearMethod(), X, y), X)

    def assembled(*names):
        return VectorAssembler(inputCols=list(names), outputCol="features").transform(
            frame(spark, X, y)
        )

    model = LDA().fit(assembled("x0", "x1", "x2"))
    assert (collect(model.transform(assembled("x2", "x0", "x1")), "prediction") == expected).all()
    with pytest.raises(InputError, match="takes 'x0', 'x1', 'x2', but the table gives 'id'"):
        model.transform(assembled("id", "x1", "x2"))

    model.save(str(tmp_path / "model"))
    local, table = ldaspark.load(tmp_path / "model"), pandas_frame(X, y)
    assert (local.predict(table[["x2", "id", "x1", "x0"]]) == expected).all()
    assert (local.predict(pd.DataFrame(X)) == expected).all()
    assert (
        local.predict_proba(table.loc[3, ["x2", "x1", "x0"]]) == local.predict_proba(X[3])
    ).all()
    with pytest.raises(InputError, match="no column 'x2'"):
        local.predict(table[["id", "x1", "x0"]])


@pytest.mark.every_spark
def test_durations_and_instants_mean_the_same_on_spark_in_any_time_zone(spark, tmp_path):
    X, y = blobs(ROWS, 1, gap=0.8)
    seconds = (1000 * X[:, 0]).round()
    sites = np.random.default_rng(0).integers(0, 2, ROWS)
    days = [datetime(2024, 1, 30 + site, tzinfo=UTC) for site in sites]
    waits = [timedelta(seconds=each) for each in seconds]
    table = {"id": list(range(ROWS)), "wait": waits, "day": days, "label": y.tolist()}
    for part, unit in enumerate(("ms", "ns")):
        rows = pa.table({**table, "wait": pa.array(waits, pa.duration(unit))})
        pq.write_table(rows[part::2], tmp_path / f"{part}.parquet")
    schema = "id long, wait interval day to second, day timestamp, label long"
    spark_rows = spark.createDataFrame(list(zip(*table.values(), strict=True)), schema)
    spark_rows = spark_rows.selectExpr("*", "array(day) AS days", "map(id, day) AS day_by_id")
    features = np.column_stack([seconds, sites])
    expected = probabilities(fit(LinearMethod(), features, y), features)

    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    try:
        for rows in (spark_rows, scan_parquet(spark, str(tmp_path))):
            model = LDA(featuresCols=["wait"], categoricalCols=["day"]).fit(rows)
            assert model.featureNames == ["wait", "day=2024-01-31"]
            np.testing.assert_allclose(model.means[0, 0], seconds[y == 0].mean())
            found = collect(model.transform(rows), "probability")
            np.testing.assert_allclose(found, expected, atol=1e-9)
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)
