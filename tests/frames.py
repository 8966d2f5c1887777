"""Arrays as Spark tables, in each form that features can take."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml.linalg import Vectors, VectorUDT
from pyspark.sql import types as T
from scipy import special

from ldaspark.ml.access import model_state

FORMS = ["columns", "array", "dense", "sparse"]


def columns(X):
    return [f"x{j}" for j in range(np.shape(X)[1])]


def feature_params(X, form):
    return {"featuresCols": columns(X)} if form == "columns" else {}


def pandas_frame(X, y, **others):
    table = pd.DataFrame(np.asarray(X), columns=columns(X))
    return table.assign(id=range(len(table)), label=y, **others)


def frame(spark, X, y, form="columns", **others):
    """A DataFrame with `id`, `label`, and x0, x1, ... or `features`."""
    table = pandas_frame(X, y, **others)
    if form == "columns":
        return spark.createDataFrame(table)
    pack = {"array": np.ndarray.tolist, "dense": Vectors.dense, "sparse": sparse}[form]
    rest = spark.createDataFrame(table.drop(columns=columns(X)))
    kind = T.ArrayType(T.DoubleType()) if form == "array" else VectorUDT()
    others = table[rest.columns].astype(object).itertuples(index=False)
    rows = [(pack(row), *other) for row, other in zip(np.asarray(X, float), others, strict=True)]
    return spark.createDataFrame(
        rows, T.StructType([T.StructField("features", kind), *rest.schema])
    )


@contextmanager
def setting(spark, key, value):
    spark.conf.set(key, value)
    try:
        yield
    finally:
        spark.conf.unset(key)


def sparse(row):
    return Vectors.sparse(len(row), np.flatnonzero(row), row[row != 0])


def write_parquet(path, table, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.Table.from_pandas(table, preserve_index=False), path, **options)
    return path


def collect(scored, *names):
    """The named columns as arrays, in the order of `id`."""
    rows = sorted(scored.select("id", *names).collect(), key=lambda row: row[0])
    found = [np.array([getattr(r[n], "values", r[n]) for r in rows]) for n in names]
    return found[0] if len(names) == 1 else found


def assert_same_model(first, second, tolerance=1e-10):
    assert first.classes == second.classes
    for part in ("priors", "means", "scalings", "eigenvalues"):
        np.testing.assert_allclose(
            getattr(first, part), getattr(second, part), tolerance, tolerance
        )


def raw_table(rows=240, seed=0):
    """Numbers with holes, text with a rare level, an id, free text and a date."""
    random = np.random.default_rng(seed)
    y = random.integers(0, 3, rows)
    soil = np.where(random.random(rows) < 0.5, np.array(["clay", "sand", "loam"])[y], "silt")
    table = pd.DataFrame(
        {
            "id": np.arange(rows) + 1000 * seed,
            "height": random.normal(50 + y, 1),
            "girth": random.lognormal(y / 2),
            "age": random.integers(1, 9, rows),
            "soil": soil.astype(object),
            "note": [f"tree number {seed}-{row}" for row in range(rows)],
            "day": [f"2024-0{1 + row % 3}-15" for row in range(rows)],
            "label": np.array(["ash", "elm", "oak"])[y],
        }
    )
    table.loc[random.random(rows) < 0.1 + 0.1 * y, "girth"] = np.nan
    table.loc[random.random(rows) < 0.15, "soil"] = None
    table.loc[:2, "soil"] = [f"chalk{seed}", f"chalk{seed}", "peat"]
    return table


FLIGHT_COLUMNS = {
    "featuresCols": ["distance", "hour", "wind"],
    "categoricalCols": ["carrier", "destination"],
}


def flight_day(number, rows=150):
    """Carriers and destinations come and go with the day, and so do the holes."""
    random = np.random.default_rng(number)
    y = random.integers(0, 3, rows)
    table = pd.DataFrame(
        {
            "id": np.arange(rows) + rows * number,
            "distance": random.normal(1000 + 300 * y + 5 * number, 100),
            "hour": random.normal(12 + y, 4),
            "wind": random.lognormal(y / 4),
            "carrier": [f"C{code}" for code in random.integers(0, 3, rows) + number // 5],
            "destination": [f"D{code % 9}" for code in random.integers(0, 4, rows) + number],
            "label": np.array(["late", "on time", "very late"])[y],
        }
    )
    holed = ["wind", "destination", None][number % 3]
    if holed:
        table.loc[random.random(rows) < 0.1, holed] = None
    return table


def assert_same_features(model, expected):
    """Where the effects of blanks and levels are shrunken in one model and not in the other."""
    np.testing.assert_allclose(model.means, expected.means, 1e-10, 1e-10)
    scatters = [model_state(each).fit.moments.scatter for each in (model, expected)]
    np.testing.assert_allclose(*scatters, 1e-10, 1e-9)


def by_coefficients(model, features):
    """An LDA model's probabilities, for features that are filled and encoded already."""
    scores = np.asarray(features, float) @ model.coefficientMatrix.T
    return special.softmax(scores + model.interceptVector, axis=-1)
