"""ldaspark against the floor, MLlib and scikit-learn."""

import io
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow.csv
import pyarrow.parquet as pq
from deltalake import convert_to_deltalake
from pyspark.ml.feature import PCA, VectorAssembler
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as SklearnLDA
from sklearn.kernel_approximation import Nystroem
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

import ldaspark
from benchmarks.measure import Work, peak_megabytes, raced, ratio, session, timed
from benchmarks.workloads import BASE, FOLDER, Workload, made
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.cli.main import main


def run_job(*words: object) -> None:
    with redirect_stdout(io.StringIO()):
        assert main([*map(str, words), "--overwrite", "--quiet"]) == 0


def compute(frame: DataFrame) -> None:
    frame.write.format("noop").mode("overwrite").save()


def in_parallel(work: Callable[[Any], Any], parts: Iterable[Any]) -> Any:
    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        return sum(pool.map(work, parts))


def decode(file: Path, features: Sequence[str] = BASE.columns) -> int:
    with pq.ParquetFile(file, page_checksum_verification=True) as parquet:
        columns = [*features, "label"]
        return sum(map(len, parquet.iter_batches(columns=columns, use_threads=False)))


def fit() -> None:
    """2,000,000 x 100 doubles in 10 classes, in a warm local[2] session"""
    spark = session()
    (X, y) = BASE.in_memory()
    vectors = spark.read.parquet(BASE.as_vectors(spark))
    columns = spark.read.parquet(BASE.path)
    # A union, though it is of all rows and none, leaves the reading to Spark.
    computed_vectors = vectors.union(vectors.where("id < 0"))
    computed_columns = columns.union(columns.where("id < 0"))
    assembled = VectorAssembler(inputCols=BASE.columns, outputCol="features").transform(columns)
    pca = PCA(k=9, inputCol="features", outputCol="components")
    jvm = spark.sparkContext._jvm
    blas = jvm.dev.ludovic.netlib.blas.BLAS.getInstance().getClass().getSimpleName()  # type: ignore[union-attr]
    kernels = {pool["architecture"] for pool in threadpool_info() if "architecture" in pool}
    print(f"  Python's BLAS kernel: {', '.join(sorted(kernels))}")

    works: dict[str, Work] = {
        "scikit-learn in memory, lsqr": partial(SklearnLDA("lsqr").fit, X, y),
        "direct scan": partial(BASE.fit, spark),
        "direct scan, QDA": partial(BASE.fit, spark, kind=ldaspark.QuadraticDiscriminantAnalysis),
        "spark.read.parquet, vector column": partial(LDA().fit, vectors),
        "computed DataFrame, vector column": partial(LDA().fit, computed_vectors),
        f"MLlib PCA.fit, vector column ({blas})": partial(pca.fit, vectors),
        "spark.read.parquet, 100 columns": partial(BASE.estimator().fit, columns),
        "computed DataFrame, 100 columns": partial(BASE.estimator().fit, computed_columns),
        "MLlib VectorAssembler and PCA.fit": partial(pca.fit, assembled),
    }
    lsqr, direct, quadratic, *frames = raced(works, 3, warm=False)
    from_vectors, by_spark_vectors, pca_vectors, from_columns, by_spark_columns, pca_columns = (
        frames
    )

    model = direct.answer
    slopes = lsqr.answer.coef_
    assert by_spark_columns.answer.origin["reader"] == "spark"
    np.testing.assert_allclose(model.coefficientMatrix * len(y) / (len(y) - 10), slopes, atol=1e-10)
    for other in (from_vectors, from_columns, by_spark_vectors, by_spark_columns):
        np.testing.assert_allclose(other.answer.scalings, model.scalings, rtol=0, atol=1e-10)
    variances = np.linalg.eigvalsh(model.withinScatter + model.betweenScatter)[::-1]
    shares = pca_vectors.answer.explainedVariance.toArray()
    np.testing.assert_allclose(shares, variances[:9] / variances.sum(), 1e-10)

    for name, ours, theirs, target in (
        ("direct scan, faster than scikit-learn", direct, lsqr.seconds, 3.5),
        ("vector column, faster than PCA.fit", from_vectors, pca_vectors.seconds, 8),
        ("100 columns, faster than assembling and PCA.fit", from_columns, pca_columns.seconds, 12),
        ("computed vector column, the same", by_spark_vectors, pca_vectors.seconds, 1.9),
        ("100 computed columns, the same", by_spark_columns, pca_columns.seconds, 2.8),
    ):
        ratio(name, theirs / ours.seconds, at_least=target)
    ratio("QDA, time over LDA's", quadratic.seconds / direct.seconds, at_most=1.3)


def tuning() -> None:
    """5 folds x 20 values of shrinkage on the base workload"""
    spark = session()
    grid = {"shrinkage": np.linspace(0, 0.95, 20).tolist()}
    tuner = ldaspark.DiscriminantTuner(BASE.estimator(), grid)
    scan = ldaspark.scan_parquet(spark, BASE.path)
    works = {"one fit": partial(BASE.fit, spark), "DiscriminantTuner": partial(tuner.fit, scan)}
    (plain, _), (ours, result) = raced(works, 3)
    search = GridSearchCV(SklearnLDA("lsqr"), {"shrinkage": [None]}, cv=5, refit=False)
    theirs, _ = timed(
        "GridSearchCV in memory, 1 value of the 20, once",
        partial(search.fit, *BASE.in_memory()),
        1,
        False,
    )
    assert abs(result.table["errorRate"][0] + search.best_score_ - 1) < 1e-3  # the folds differ
    ratio("tuning, time over one fit's", ours / plain, at_most=8)
    ratio("tuning, faster than GridSearchCV scaled to 20 values", 20 * theirs / ours, at_least=15)


def transform() -> None:
    """the base workload's vector column, projected to 9 dimensions"""
    spark = session()
    path = BASE.as_vectors(spark)
    stored = FOLDER / "model"
    out = FOLDER / "scores"
    vectors = spark.read.parquet(path)
    model = LDA(rawPredictionCol="", probabilityCol="", predictionCol="").fit(
        ldaspark.scan_parquet(spark, path)
    )
    model.write().overwrite().save(str(stored))
    pca = PCA(k=9, inputCol="features", outputCol="projection").fit(vectors.limit(10_000))

    idle = F.pandas_udf(lambda values: pd.Series(0.0, values.index), "double")  # type: ignore[call-overload]
    values = F.unwrap_udt("features").cast(VectorUDT.sqlType())["values"]
    # Without a filter before it, Spark 4.3 cannot feed a UDF from a scan of vectors.
    received = vectors.where("features is not null").withColumn("zero", idle(values))
    flags = ["--model", stored, "--input", path, "--output", out, "--keep", "id"]
    writer = pca.transform(vectors).select("id", "projection").write.mode("overwrite")
    works: dict[str, Work] = {
        "transform of a DataFrame": lambda: compute(model.transform(vectors)),
        "MLlib PCAModel.transform": lambda: compute(pca.transform(vectors)),
        "a pandas UDF that only receives the vectors": partial(compute, received),
        "the transform job, keeping an id": partial(run_job, "transform", *flags),
        "the same job with MLlib's PCA": partial(writer.parquet, str(FOLDER / "components")),
    }
    ours, _, least, job, their_job = (timing.seconds for timing in raced(works, 3, warm=False))
    (row,) = model.transform(vectors.where("id = 7")).collect()
    (written,) = spark.read.parquet(str(out)).where("id = 7").collect()
    for found in (row.projection.toArray(), written.projection):
        np.testing.assert_allclose(
            found, ldaspark.load(stored).transform(row.features.toArray())[0], atol=1e-10
        )
    ratio("transform, time over an idle UDF's", ours / least, at_most=1.35)
    ratio("the transform job, faster than MLlib's", their_job / job, at_least=1.3)


def files() -> None:
    """CSV, small files and a Delta table, each against what cannot be avoided"""
    spark = session()
    text = Workload(rows=400_000, kind="csv")
    many = Workload(rows=400_000, files=2000)
    reading = pyarrow.csv.ReadOptions(use_threads=False)
    job = ["fit", "--input", text.path, "--exclude", "id", "--model", FOLDER / "text"]

    def as_delta(folder: Path) -> None:
        shutil.copytree(BASE.path, folder, copy_function=os.link)
        convert_to_deltalake(folder)

    lake = made("delta", as_delta)
    works: dict[str, Work] = {
        "CSV, by the fit job": partial(run_job, *job),
        "Arrow's parser alone": lambda: in_parallel(
            lambda file: len(pyarrow.csv.read_csv(file, reading)), Path(text.path).iterdir()
        ),
        "2,000 files": partial(many.fit, spark),
        "pyarrow opening and decoding them": lambda: in_parallel(decode, Path(many.path).iterdir()),
        "the base workload as a Delta table": lambda: BASE.estimator().fit(
            ldaspark.scan_parquet(spark, lake)
        ),
        "its plain files": partial(BASE.fit, spark),
    }
    csv, parser, small, opening, delta, plain = raced(works, 3)
    np.testing.assert_allclose(
        ldaspark.load(FOLDER / "text").summary.classes["rows"].sum(), parser.answer
    )
    assert small.answer.origin["rows"] == opening.answer
    np.testing.assert_allclose(delta.answer.scalings, plain.answer.scalings, atol=1e-12)
    ratio("CSV, time over the parser's", csv.seconds / parser.seconds, at_most=1.6)
    ratio("2,000 files, time over pyarrow's", small.seconds / opening.seconds, at_most=1.3)
    ratio("Delta, time over plain files'", delta.seconds / plain.seconds, at_most=1.2)


def kernel() -> None:
    """1,000,000 x 20 with 1,000 landmarks, once each"""
    spark = session(memory="1g")
    work = Workload(1_000_000, 20)
    fewer = Workload(100_000, 20)
    options = {"kind": ldaspark.KernelDiscriminantAnalysis, "landmarks": 1000}
    X, y = work.in_memory()
    small = peak_megabytes(
        lambda: timed("a tenth of the rows", partial(fewer.fit, spark, **options), 1)
    )
    runs: list[tuple[float, Any]] = []
    large = peak_megabytes(
        lambda: runs.append(timed("all rows", partial(work.fit, spark, **options), 1, False))
    )
    (ours, model), *_ = runs
    model.write().overwrite().save(str(FOLDER / "kernel"))
    spark.stop()

    rows = min(work.rows, psutil.virtual_memory().available // (3 * 8 * 1000))  # it holds copies
    peer = make_pipeline(
        Nystroem(gamma=model.fittedGamma, n_components=1000, random_state=0), SklearnLDA("lsqr")
    )
    theirs, _ = timed(
        f"scikit-learn's Nystroem and LDA on {rows:,} rows",
        lambda: peer.fit(X[:rows], y[:rows]),
        1,
        False,
    )
    accuracy = (ldaspark.load(FOLDER / "kernel").predict(X[:50_000]) == y[:50_000]).mean()
    assert abs(accuracy - peer.score(X[:50_000], y[:50_000])) < 0.01  # the landmarks differ
    ratio("kernel fit, faster a row", theirs / rows / (ours / work.rows), at_least=1.5)
    ratio(
        "workers' memory, over that for a tenth of the rows",
        large["workers"] / small["workers"],
        at_most=1.2,
    )
