"""Every export scores as `transform` does, over drawn column types, levels, classes and widths."""

import sqlite3
from contextlib import closing
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ldaspark import FlexibleDiscriminantAnalysis, LinearDiscriminantAnalysis

ROWS = 200
POSTGRES_TYPES = {
    pa.string(): "text",
    pa.bool_(): "boolean",
    pa.int64(): "bigint",
    pa.float32(): "real",
    pa.float64(): "float8",
    pa.decimal128(5, 2): "decimal(5,2)",
    pa.decimal128(38, 0): "decimal(38,0)",
    pa.decimal128(38, 9): "decimal(38,9)",
}
ID = 10**17
# The levels, a value that is none of them, and the types that can hold them.
CATEGORIES = [
    ([1, 2, 50], 5, [pa.int64(), pa.decimal128(5, 2), pa.float32(), pa.float64(), pa.string()]),
    (["0.1", "0.2", "-0.25"], "0.3", [pa.float64(), pa.float32(), pa.decimal128(5, 2)]),
    ([ID, ID + 1, ID + 2], ID + 3, [pa.decimal128(38, 0), pa.int64(), pa.decimal128(38, 9)]),
    ([0, 10**7, 10**10], 10, [pa.float64(), pa.int64(), pa.decimal128(38, 9)]),
    (["7", "007", "2024", "a"], "2024-01-01", [pa.string()]),
]


def typed(values, dtype):
    texts = [None if value is None else str(value) for value in values]
    return pa.array(texts, pa.string()).cast(dtype)


def drawn(seed):
    """A model, and rows to score in other types than it was fitted on."""
    random = np.random.default_rng(seed)
    classes = random.choice([2, 3, 8])
    y = np.arange(ROWS) % classes
    origin = random.choice([0, 1000, 1e9])
    numbers = {
        f"x{index}": random.normal(origin * (index > 0) + y * random.normal())
        for index in range(random.choice([1, 3, 12]))
    }
    flag = random.random(ROWS) < 0.2 + 0.5 * (y == 0)
    fitted = {**numbers, "flag": flag.astype(int), "label": y}
    scored = {name: values.copy() for name, values in numbers.items()}
    scored["x0"][0] = 5e-324
    scored["flag"] = pa.array(flag).cast(random.choice([pa.bool_(), pa.int64(), pa.float32()]))

    for index, (levels, unseen, dtypes) in enumerate(CATEGORIES):
        codes = (y * (random.random(ROWS) < 0.5) + random.integers(0, 2, ROWS)) % len(levels)
        values = [levels[code] for code in np.r_[np.arange(len(levels)), codes[len(levels) :]]]
        fitted[f"c{index}"] = typed(values, random.choice(dtypes))
        values[10 + index] = unseen
        values[20 + index] = None
        scored[f"c{index}"] = typed(values, dtypes[seed % len(dtypes)])

    kind = FlexibleDiscriminantAnalysis if seed % 4 == 3 else LinearDiscriminantAnalysis
    estimator = kind(
        featuresCols=[*numbers, "flag"],
        categoricalCols=[f"c{index}" for index in range(len(CATEGORIES))],
        fillMissing=bool(seed % 2),
        handleInvalid="keep",
        **({} if seed % 4 == 3 else {"shrinkage": 0.01}),
    )
    return estimator.fit(pa.table(fitted)), pa.table({"id": np.arange(ROWS), **scored})


def assert_as_transform(model, rows, found):
    """Each of `found` is an id, and ends with the probabilities and the prediction."""
    found = sorted(found, key=lambda row: row[0])
    expected = model.transform(rows)
    assert [row[-1] for row in found] == expected["prediction"].to_pylist()
    classes = len(model.classes)
    wanted = [each or [None] * classes for each in expected["probability"].to_pylist()]
    probabilities = [row[-1 - classes : -1] for row in found]
    np.testing.assert_allclose(np.array(probabilities, float), np.array(wanted, float), 0, 1e-9)


def plain_rows(rows):
    return [list(row.values()) for row in rows.to_pylist()]


@pytest.mark.parametrize("seed", range(10))
def test_duckdb(seed):
    model, rows = drawn(seed)
    found = duckdb.connect().register("rows", rows).sql(model.toSQL("rows", "duckdb")).fetchall()
    assert_as_transform(model, rows, found)


def in_sqlite(value, dtype):
    """It has no decimals, and no floats of single precision."""
    if isinstance(value, Decimal):
        return float(value) if value % 1 else int(value)
    return float(str(np.float32(value))) if value and dtype == pa.float32() else value


@pytest.mark.parametrize("seed", range(10))
def test_sqlite(seed):
    model, rows = drawn(seed)
    cells = [list(map(in_sqlite, row, rows.schema.types)) for row in plain_rows(rows)]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE rows ({', '.join(rows.column_names)})")
        database.executemany(f"INSERT INTO rows VALUES ({', '.join('?' * len(cells[0]))})", cells)
        assert_as_transform(model, rows, database.execute(model.toSQL("rows", "sqlite")))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_postgres(postgres, seed):
    model, rows = drawn(seed)
    fields = ", ".join(f"{column.name} {POSTGRES_TYPES[column.type]}" for column in rows.schema)
    places = ", ".join(["%s"] * rows.num_columns)
    with postgres.transaction(force_rollback=True):
        postgres.execute(f"CREATE TABLE drawn ({fields})")
        postgres.cursor().executemany(f"INSERT INTO drawn VALUES ({places})", plain_rows(rows))
        assert_as_transform(model, rows, postgres.execute(model.toSQL("drawn", "postgres")))


@pytest.mark.slow
@pytest.mark.classic
@pytest.mark.parametrize("seed", range(4))
def test_spark_and_mllib(spark, tmp_path, seed):
    model, rows = drawn(seed)
    pq.write_table(rows, tmp_path / "rows.parquet")
    frame = spark.read.parquet(str(tmp_path))
    frame.createOrReplaceTempView("drawn")
    assert_as_transform(model, rows, spark.sql(model.toSQL("drawn")).collect())

    scored = model.toMLlib().transform(frame).select("id", "probability", "prediction").collect()
    unscored = [None] * len(model.classes)
    flat = [(id, *(unscored if each is None else each), label) for id, each, label in scored]
    assert_as_transform(model, rows, flat)
