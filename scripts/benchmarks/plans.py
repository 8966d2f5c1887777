"""Fitting and scoring as Spark users write them, against MLlib, in several shapes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.feature import PCA, VectorAssembler
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.measure import Work, raced, ratio, session
from benchmarks.peers import compute, decode, in_parallel, run_job
from benchmarks.workloads import FOLDER, Workload
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import scan_parquet

_ROWS = 1_000_000
_SHAPES = [
    Workload(_ROWS, features, classes, files=4, kind="far")
    for features, classes in product((64, 100), (2, 7, 10))
]
_RUNS = 3
_MOST_SQL_TERMS = 1000  # beyond which the manual advises toMLlib

# Of one shape: for each kind of work, our time over the peer's.
_Shares = Mapping[str, float]


def fits() -> None:
    """1,000,000 rows far from zero, 64 and 100 columns, 2, 7 and 10 classes: the worst"""
    worst = _worst(_fit_shares)
    for name, target in (("after an assembler", 8), ("after a filter", 5), ("of vectors", 6)):
        ratio(f"fit {name}, faster than PCA.fit", 1 / worst[name], at_least=target)


def floor() -> None:
    """the same shapes with twice the rows, against pyarrow's decoding and X'X: the worst"""
    ratio("direct scan, time over the floor's", _worst(_floor_share)["scan"], at_most=1.45)


def to_csv() -> None:
    """the transform job on 1,000,000 x 30, against pyarrow reading and writing the same table"""
    work = Workload(_ROWS, 30, 7, files=4, kind="far")
    model = FOLDER / "csv-model"
    scored = FOLDER / "csv-table"
    run_job("fit", "--input", work.path, "--exclude", "id", "--model", model)
    job = ["transform", "--model", model, "--input", work.path, "--output-format", "csv"]
    run_job(*job, "--output", FOLDER / "csv-scores")
    scored.mkdir(exist_ok=True)
    for file in (FOLDER / "csv-scores").glob("*.csv"):
        pq.write_table(pyarrow.csv.read_csv(file), scored / file.stem, use_dictionary=False)

    def copy(file: Path) -> int:
        table = pq.read_table(file, use_threads=False)
        pyarrow.csv.write_csv(table, FOLDER / f"{file.name}.csv")
        return len(table)

    works: dict[str, Work] = {
        "the job": partial(run_job, *job, "--output", FOLDER / "csv-scores"),
        "pyarrow, on both cores": lambda: in_parallel(copy, scored.iterdir()),
    }
    ours, theirs = raced(works, _RUNS, warm=False)
    assert theirs.answer == _ROWS
    ratio("the job, time over pyarrow's", ours.seconds / theirs.seconds, at_most=2)


def scores() -> None:
    """the same shapes, against an assembler and MLlib's logistic model: the worst"""
    worst = _worst(_score_shares)
    ratio("transform, an id and the prediction, faster", 1 / worst["prediction"], at_least=1.8)
    ratio("transform, every column, time over MLlib's", worst["every column"], at_most=1.8)
    for export in ("toMLlib", "toSQL"):
        ratio(f"{export}, time over MLlib's", worst[export], at_most=1.3)


def drift() -> None:
    """the same shapes, against evaluate of the same model and rows: the worst"""
    ratio("drift, time over evaluate's", _worst(_drift_share)["drift"], at_most=1.5)


def exports() -> None:
    """400,000 rows, from 10 to 300 columns and from 2 to 30 classes: the worst"""
    sizes = product((10, 80, 300), (2, 30))
    shapes = [Workload(400_000, features, classes, 4, "far") for features, classes in sizes]
    worst = _worst(partial(_score_shares, with_transform=False), shapes)
    for export in ("toMLlib", "toSQL"):
        ratio(f"{export}, time over MLlib's", worst[export], at_most=1.3)


def _worst(
    measure: Callable[[SparkSession, Workload], _Shares], shapes: Sequence[Workload] = _SHAPES
) -> _Shares:
    spark = session()
    by_shape = []
    for work in shapes:
        print(f"  {work.features} columns, {work.classes} classes")
        by_shape.append(measure(spark, work))
    return {name: max(shares.get(name, 0) for shares in by_shape) for name in by_shape[0]}


def _drift_share(spark: SparkSession, work: Workload) -> _Shares:
    rows = spark.read.parquet(work.path)
    model = work.estimator().fit(rows)
    works = {"drift": partial(model.drift, rows), "evaluate": partial(model.evaluate, rows)}
    ours, theirs = raced(works, _RUNS)
    assert ours.answer.worst == 0 and ours.answer.rows == theirs.answer.rows
    return {"drift": ours.seconds / theirs.seconds}


def _assembled(work: Workload, rows: DataFrame) -> DataFrame:
    return VectorAssembler(inputCols=work.columns, outputCol="features").transform(rows)


def _fit_shares(spark: SparkSession, work: Workload) -> _Shares:
    rows = spark.read.parquet(work.path)
    filtered = rows.where("id % 10 > 0").withColumn("label", F.col("label").cast("double"))
    frames = {
        "after an assembler": _assembled(work, rows),
        "after a filter": _assembled(work, filtered),
        "of vectors": spark.read.parquet(work.as_vectors(spark)),
    }
    pca = PCA(k=1, inputCol="features", outputCol="components")
    shares = {}
    for name, frame in frames.items():
        works: dict[str, Work] = {
            f"fit {name}": partial(LDA().fit, frame),
            "PCA.fit": partial(pca.fit, frame),
        }
        ours, theirs = raced(works, _RUNS, warm=False)
        variances = np.linalg.eigvalsh(ours.answer.withinScatter + ours.answer.betweenScatter)
        share = theirs.answer.explainedVariance[0]
        np.testing.assert_allclose(variances[-1] / variances.sum(), share, 1e-8)
        shares[name] = ours.seconds / theirs.seconds
    return shares


def _floor_share(spark: SparkSession, work: Workload) -> _Shares:
    path = work.repeated(2)  # to the base workload's number of rows
    features = np.tile(work.in_memory()[0], (2, 1))
    files = list(Path(path).iterdir())
    halves = np.array_split(features, 2)
    works: dict[str, Work] = {
        "decoding on both cores": partial(
            in_parallel, partial(decode, features=work.columns), files
        ),
        "X'X, a half on each core": partial(in_parallel, lambda half: half.T @ half, halves),
        "X'X by BLAS's threads": lambda: features.T @ features,
        "direct scan": lambda: work.estimator().fit(scan_parquet(spark, path)),
    }
    decoding, halved, threaded, scan = raced(works)
    return {"scan": scan.seconds / (decoding.seconds + min(halved.seconds, threaded.seconds))}


def _score_shares(spark: SparkSession, work: Workload, with_transform: bool = True) -> _Shares:
    rows = spark.read.parquet(work.path)
    rows.createOrReplaceTempView("rows")
    model = work.fit(spark)
    peer = LogisticRegression(maxIter=1).fit(_assembled(work, rows.where("id < 5000")))
    ours = {"toMLlib": model.toMLlib().transform(rows)}
    if work.features * work.classes <= _MOST_SQL_TERMS:
        ours["toSQL"] = spark.sql(model.toSQL("rows"))
    if with_transform:
        ours["prediction"] = model.transform(rows)
    expected = model.transform(rows.where("id < 500").toPandas()).prediction.tolist()
    for frame in ours.values():
        found = frame.where("id < 500").select("prediction").toPandas()
        assert found.prediction.tolist() == expected

    theirs = peer.transform(_assembled(work, rows))
    narrow = {name: frame.select("id", "prediction") for name, frame in ours.items()}
    shares = _shares(narrow, theirs.select("id", "prediction"))
    if with_transform:
        shares |= _shares({"every column": ours["prediction"]}, theirs)
    return shares


def _shares(ours: Mapping[str, DataFrame], theirs: DataFrame) -> dict[str, float]:
    frames = {**ours, "MLlib": theirs}
    *own, peer = raced({name: partial(compute, frame) for name, frame in frames.items()}, _RUNS)
    return {name: timing.seconds / peer.seconds for name, timing in zip(ours, own, strict=True)}
