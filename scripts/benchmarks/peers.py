"""ldaspark against the floor, MLlib and scikit-learn."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow.parquet as pq
from pyspark.ml.feature import PCA, VectorAssembler
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as SklearnLDA
from sklearn.kernel_approximation import Nystroem
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import ldaspark
from benchmarks.measure import peak_megabytes, ratio, session, timed
from benchmarks.workloads import BASE, FOLDER, Workload
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.cli.main import main


def run_job(*words: object) -> None:
    with redirect_stdout(io.StringIO()):
        assert main([*map(str, words), "--overwrite", "--quiet"]) == 0


def floor(features: Any) -> float:
    def decode(file: Path) -> int:
        with pq.ParquetFile(file) as parquet:
            columns = [*BASE.columns, "label"]
            return sum(map(len, parquet.iter_batches(columns=columns, use_threads=False)))

    with ThreadPoolExecutor(2) as pool:
        files = list(Path(BASE.path).iterdir())
        decoding = timed(
            "floor: decode with pyarrow on both cores", lambda: sum(pool.map(decode, files)), 5
        )[0]
        halves = np.array_split(features, 2)
        threaded = timed("floor: X'X by BLAS's threads", lambda: features.T @ features)[0]
        with threadpool_limits(1):
            halved = timed(
                "floor: X'X, a half on each core", lambda: sum(pool.map(lambda x: x.T @ x, halves))
            )[0]
    return decoding + min(threaded, halved)


def fit() -> None:
    """2,000,000 x 100 doubles in 10 classes, in a warm local[2] session"""
    spark, (X, y) = session(), BASE.in_memory()
    least = floor(X)
    direct, model = timed("direct scan", partial(BASE.fit, spark), 7)
    quadratic, _ = timed(
        "direct scan, QDA", partial(BASE.fit, spark, kind=ldaspark.QuadraticDiscriminantAnalysis), 7
    )
    solvers = [
        timed(
            f"scikit-learn in memory, {solver}", partial(SklearnLDA(solver).fit, X, y), warm=False
        )
        for solver in ("lsqr", "eigen")
    ]
    np.testing.assert_allclose(
        model.coefficientMatrix * len(y) / (len(y) - 10), solvers[0][1].coef_, atol=1e-10
    )
    del X

    vectors, columns = spark.read.parquet(BASE.as_vectors(spark)), spark.read.parquet(BASE.path)
    assembled = VectorAssembler(inputCols=BASE.columns, outputCol="features").transform(columns)
    pca, jvm = PCA(k=9, inputCol="features", outputCol="components"), spark.sparkContext._jvm
    blas = jvm.dev.ludovic.netlib.blas.BLAS.getInstance().getClass().getSimpleName()  # type: ignore[union-attr]
    from_vectors, second = timed("DataFrame, vector column", lambda: LDA().fit(vectors))
    pca_vectors, components = timed(
        f"MLlib PCA.fit, vector column ({blas})", lambda: pca.fit(vectors)
    )
    from_columns, third = timed("DataFrame, 100 columns", lambda: BASE.estimator().fit(columns))
    pca_columns, _ = timed("MLlib VectorAssembler and PCA.fit", lambda: pca.fit(assembled))
    for other in (second, third):
        np.testing.assert_allclose(other.scalings, model.scalings, rtol=0, atol=1e-10)
    variances = np.linalg.eigvalsh(model.withinScatter + model.betweenScatter)[::-1]
    np.testing.assert_allclose(
        components.explainedVariance.toArray(), variances[:9] / variances.sum(), 1e-10
    )

    ratio("direct scan, time over the floor's", direct / least, at_most=1.3)
    ratio("direct scan, faster than PCA.fit", pca_vectors / direct, at_least=8)
    ratio(
        "direct scan, faster than scikit-learn",
        min(seconds for seconds, _ in solvers) / direct,
        at_least=3.5,
    )
    ratio("vector column, faster than PCA.fit", pca_vectors / from_vectors, at_least=2.3)
    ratio(
        "100 columns, faster than VectorAssembler and PCA.fit",
        pca_columns / from_columns,
        at_least=3.5,
    )
    ratio("QDA, time over LDA's", quadratic / direct, at_most=1.3)


def tuning() -> None:
    """5 folds x 20 values of shrinkage on the base workload"""
    spark, grid = session(), {"shrinkage": np.linspace(0, 0.95, 20).tolist()}
    tuner = ldaspark.DiscriminantTuner(BASE.estimator(), grid)
    plain, _ = timed("one fit", partial(BASE.fit, spark), 5)
    ours, result = timed(
        "DiscriminantTuner", lambda: tuner.fit(ldaspark.scan_parquet(spark, BASE.path)), warm=False
    )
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
    path, stored, out = BASE.as_vectors(spark), FOLDER / "model", FOLDER / "scores"
    vectors = spark.read.parquet(path)
    model = LDA(rawPredictionCol="", probabilityCol="", predictionCol="").fit(
        ldaspark.scan_parquet(spark, path)
    )
    model.write().overwrite().save(str(stored))
    pca = PCA(k=9, inputCol="features", outputCol="projection").fit(vectors.limit(10_000))

    def compute(frame: DataFrame) -> None:
        frame.write.format("noop").mode("overwrite").save()

    ours, _ = timed("transform of a DataFrame", lambda: compute(model.transform(vectors)))
    theirs, _ = timed("MLlib PCAModel.transform", lambda: compute(pca.transform(vectors)))
    idle = F.pandas_udf(lambda values: pd.Series(0.0, values.index), "double")  # type: ignore[call-overload]
    values = F.unwrap_udt("features").cast(VectorUDT.sqlType())["values"]
    # Without a filter before it, Spark 4.3 cannot feed a UDF from a scan of vectors.
    arrays = vectors.where("features is not null").withColumn("zero", idle(values))
    timed("a pandas UDF that only receives the vectors", lambda: compute(arrays))
    job, _ = timed(
        "the transform job, keeping an id",
        lambda: run_job(
            "transform", "--model", stored, "--input", path, "--output", out, "--keep", "id"
        ),
    )
    writer = pca.transform(vectors).select("id", "projection").write.mode("overwrite")
    their_job, _ = timed(
        "the same job with MLlib's PCA", lambda: writer.parquet(str(FOLDER / "components"))
    )
    (row,) = model.transform(vectors.where("id = 7")).collect()
    (written,) = spark.read.parquet(str(out)).where("id = 7").collect()
    for found in (row.projection.toArray(), written.projection):
        np.testing.assert_allclose(
            found, ldaspark.load(stored).transform(row.features.toArray())[0], atol=1e-10
        )
    ratio("transform, time over PCAModel.transform's", ours / theirs, at_most=2.5)
    ratio("the transform job, faster than MLlib's", their_job / job, at_least=1.3)


def kernel() -> None:
    """1,000,000 x 20 with 1,000 landmarks, once each"""
    spark, work, fewer = session(memory="1g"), Workload(1_000_000, 20), Workload(100_000, 20)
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


def cold() -> None:
    """whole processes, from their start to their end"""
    load_iris(as_frame=True).frame.to_csv(iris := FOLDER / "iris.csv", index=False)
    count = (
        "from pyspark.sql import SparkSession; SparkSession.builder.master('local[2]')"
        ".config('spark.ui.enabled', False).getOrCreate().range(1).count()"
    )
    fit: list[Any] = ["ldaspark", "fit", "--model", FOLDER / "cold", "--overwrite", "--input"]

    def process(*command: Any) -> Any:
        return partial(subprocess.run, command, check=True, capture_output=True)

    theirs, _ = timed(
        "start a session and count one row", process(sys.executable, "-c", count), warm=False
    )
    ours, _ = timed("ldaspark fit on iris", process(*fit, iris, "--label", "target"), warm=False)
    timed(
        "ldaspark fit on the base workload, once",
        process(*fit, BASE.path, "--exclude", "id"),
        1,
        False,
    )
    ratio("cold fit on iris, time over a bare session's", ours / theirs, at_most=1.6)
