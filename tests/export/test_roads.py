"""One table, saved in every format: a model fitted by any road scores it alike by every other."""

import sqlite3

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from scipy.special import softmax

import ldaspark
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import LinearDiscriminantAnalysisModel
from ldaspark.cli.main import main
from ldaspark.tables.csv import streams

pytestmark = pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")

ROWS = 160
NUMBERS = ["x", "late", "price"]
CATEGORIES = ["dept", "flag", "code"]
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, index=False, sep="\t"),
    "jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path, index=False),
    "feather": lambda table, path: table.to_feather(path),
    "orc": lambda table, path: table.to_orc(path, index=False),
}
READERS = {
    "pandas from csv": lambda folder: pd.read_csv(folder / "rows.csv"),
    "pandas as text": lambda folder: pd.read_csv(folder / "rows.csv", dtype=str),
    "pandas from json": lambda folder: pd.read_json(folder / "rows.jsonl", lines=True),
    "pandas from xlsx": lambda folder: pd.read_excel(folder / "rows.xlsx"),
    "polars from csv": lambda folder: pl.read_csv(folder / "rows.csv"),
    "arrow": lambda folder: pq.read_table(folder / "rows.parquet"),
}
TRUTHS = [(False, True), ("false", "true"), ("FALSE", "TRUE"), ("False", "True")]
PRICES = ["{:.2f}", "${:,.2f}", "{:.2f} kr", "{:,.2f} €", "${:.0f}", "CHF {:,.0f}"]


def meanings(seed):
    """The table as it is meant, with its classes 0 and 1."""
    random = np.random.default_rng(seed)
    y = random.integers(0, 2, ROWS)

    def telling(values):
        is_typical = (y == 1) & (random.random(ROWS) < 0.4)
        return np.where(is_typical, values[0], random.choice(values, ROWS))

    late = random.normal(y, 1).round(3)
    late[: random.integers(101, 130)] = np.nan
    columns = {
        "x": random.normal(y, 2).round(3),
        "late": late,
        "price": random.normal(1000 + 90 * y, 200).round(),
        "dept": telling(["Sales", "R and D", "Légal"]),
        "flag": random.random(ROWS) < 0.3 + 0.3 * y,
        "code": telling([2, 10, 35]),
    }
    return pd.DataFrame(columns), y


def spelled(table, y, random):
    """One of the many ways to write it."""
    pads = random.choice(["{}", "{}   ", " {}", "{}\u00a0"], ROWS)
    truths = TRUTHS[random.integers(len(TRUTHS))]
    codes = [table.code, table.code * 1.0, table.code.map("{:.2f}".format), table.code.map(str)]
    return table.assign(
        price=table.price.map(PRICES[random.integers(len(PRICES))].format),
        dept=[pad.format(dept) for pad, dept in zip(pads, table.dept, strict=True)],
        flag=[truths[flag] for flag in table.flag],
        code=codes[random.integers(len(codes))],
        label=np.array(["stay", "gone"])[y],
    )


def expected_probabilities(table, y):
    """Of the class 1, by the textbook's LDA."""
    filled = table.assign(late=table.late.fillna(table.late.mean()), gap=table.late.isna())
    X = pd.get_dummies(filled, columns=CATEGORIES, drop_first=True).to_numpy(float)
    means = np.array([X[y == k].mean(axis=0) for k in (0, 1)])
    within = X - means[y]
    weights = np.linalg.solve(within.T @ within / (ROWS - 2), means.T)
    scores = X @ weights - (means * weights.T).sum(axis=1) / 2 + np.log(np.bincount(y))
    return softmax(scores, axis=1)[:, 1]


def job(*words):
    assert main([*map(str, words), "--overwrite", "--quiet"]) == 0


def fit_by(road, folder):
    path = folder / "model"
    if road in WRITERS:
        flags = ["--categorical", ",".join(CATEGORIES), "--fill-missing"]
        job("fit", "--input", folder / f"rows.{road}", "--model", path, *flags)
    else:
        lda = LDA(featuresCols=NUMBERS, categoricalCols=CATEGORIES, fillMissing=True)
        lda.fit(READERS[road](folder)).write().overwrite().save(str(path))
    return path


def scores_by_every_road(path, folder):
    """The probability of "gone", by the road's name."""
    model = LinearDiscriminantAnalysisModel.load(path)
    local = ldaspark.load(path)
    for name, read in READERS.items():
        yield name, local.predict_proba(read(folder))[:, 0]
    scored = model.transform(READERS["pandas from csv"](folder))
    yield "transform", np.stack(scored.probability)[:, 0]

    for format in WRITERS:
        output = folder / "scores.csv"
        flags = ["--output", output, "--single-file"]
        job("transform", "--model", path, "--input", folder / f"rows.{format}", *flags)
        yield format, pd.read_csv(output).p_gone

    for format in ("csv", "jsonl", "parquet"):
        engine = duckdb.connect()
        engine.sql(f"CREATE TABLE t AS FROM '{folder / f'rows.{format}'}'")
        yield f"duckdb from {format}", engine.sql(model.toSQL("t", "duckdb")).df().p_gone
    for name in ("pandas from csv", "pandas as text"):
        engine = sqlite3.connect(":memory:")
        READERS[name](folder).to_sql("t", engine, index=False)
        yield f"sqlite from {name}", pd.read_sql(model.toSQL("t", "sqlite"), engine).p_gone


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Saves a seed's table, spelled anew for each format, and gives its right scores."""
    monkeypatch.setattr(streams, "_HEAD_BYTES", 2000)  # so `late` starts after the sample
    monkeypatch.setattr("ldaspark.cli.spark_need._asked_by", lambda _: None)
    monkeypatch.setattr("ldaspark.cli.spark_need._spark_at_hand", lambda: None)

    def save(seed):
        table, y = meanings(seed)
        random = np.random.default_rng(seed)
        # A model knows the one unit that it has met, as another would be another currency.
        prices = spelled(table, y, random).price
        for format, write in WRITERS.items():
            write(spelled(table, y, random).assign(price=prices), tmp_path / f"rows.{format}")
        return expected_probabilities(table, y)

    return save


ROADS = [*WRITERS, *READERS]


SEEDS = range(3 * len(ROADS))


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=pytest.mark.slow) if n % 11 else n for n in SEEDS]
)
def test_every_road_gives_the_textbooks_scores(saved, tmp_path, seed):
    expected = saved(seed)
    road = ROADS[seed % len(ROADS)]
    for name, found in scores_by_every_road(fit_by(road, tmp_path), tmp_path):
        np.testing.assert_allclose(found, expected, atol=1e-9, err_msg=f"{road}, then {name}")


@pytest.mark.slow
@pytest.mark.every_spark
@pytest.mark.parametrize("seed", range(4))
def test_spark_is_one_more_road(spark, saved, tmp_path, seed):
    expected = saved(seed)
    csv = spark.read.option("header", True)
    frames = [
        csv.csv(str(tmp_path / "rows.csv")),
        csv.option("inferSchema", True).csv(str(tmp_path / "rows.csv")),
        spark.read.json(str(tmp_path / "rows.jsonl")),
        spark.read.parquet(str(tmp_path / "rows.parquet")),
    ]
    lda = LDA(featuresCols=NUMBERS, categoricalCols=CATEGORIES, fillMissing=True)
    on_spark = lda.fit(frames[seed])
    by_job = LinearDiscriminantAnalysisModel.load(fit_by("csv", tmp_path))
    for model in (on_spark, by_job):
        for rows in frames:
            rows.createOrReplaceTempView("t")
            found = [row.probability[0] for row in model.transform(rows).collect()]
            np.testing.assert_allclose(found, expected, atol=1e-9)
            found = [row.p_gone for row in spark.sql(model.toSQL("t")).collect()]
            np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_postgres_is_one_more_road(postgres, saved, tmp_path, seed):
    expected = saved(seed)
    model = LinearDiscriminantAnalysisModel.load(fit_by("csv", tmp_path))
    flag, code = [("text", "text"), ("boolean", "numeric")][seed % 2]
    price = "text" if pd.read_csv(tmp_path / "rows.csv").price.dtype == object else "float8"
    with postgres.transaction(force_rollback=True):
        numbers = f"x float8, late float8, price {price}"
        postgres.execute(f"CREATE TABLE t ({numbers}, dept text, flag {flag}, code {code}, y text)")
        with postgres.cursor().copy("COPY t FROM STDIN (FORMAT csv, HEADER)") as copy:
            copy.write((tmp_path / "rows.csv").read_bytes())
        found = postgres.execute(f"SELECT p_gone FROM ({model.toSQL('t', 'postgres')}) AS scores")
        np.testing.assert_allclose([row[0] for row in found], expected, atol=1e-9)
