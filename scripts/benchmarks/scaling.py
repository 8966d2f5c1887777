"""How time and memory follow the size and the shape of the data."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.measure import peak_megabytes, raced, ratio, session, timed
from benchmarks.workloads import BASE, Workload
from ldaspark import LinearDiscriminantAnalysis, scan_parquet


def growth() -> None:
    """ten times the rows, and one core"""
    spark = session(memory="1g")
    path = BASE.repeated(10)
    tenfold = partial(BASE.estimator().fit, scan_parquet(spark, path))
    works = {"the base workload": partial(BASE.fit, spark), "ten times the rows": tenfold}
    timed("the base workload, to warm up", works["the base workload"])
    before, after = map(peak_megabytes, works.values())
    (base, model), (longer, same) = raced(works, 3, warm=False)
    np.testing.assert_allclose(same.eigenvalues, model.eigenvalues, rtol=1e-10)
    ratio("ten times the rows, time", longer / base, at_most=11)
    ratio(
        "ten times the rows, peak memory of all processes",
        after["all"] / before["all"],
        at_most=1.2,
    )
    spark.stop()

    spark = session("local[1]")
    timed("the base workload on one core", partial(BASE.fit, spark))


def wide() -> None:
    """500 rows x 50,000 features in a new session with Spark's default memory"""
    spark = session(memory="1g")
    work = Workload(500, 50_000, 4, 2, "array")
    fit = partial(work.estimator(shrinkage="auto").fit, scan_parquet(spark, work.path))
    peak_megabytes(lambda: timed("the dual form, shrinkage='auto', once", fit, 1, False))


def shapes() -> None:
    """40,000,000 values in each case, by the direct scan"""
    spark = session()
    usual = Workload(rows=400_000)
    cases = {
        "400,000 x 100 in 10 classes": usual,
        "10 features": replace(usual, rows=4_000_000, features=10),
        "2,000 features": replace(usual, rows=20_000, features=2000),
        "2 classes": replace(usual, classes=2),
        "1,000 classes": replace(usual, classes=1000),
        "20,000 classes": replace(usual, classes=20_000),
        "float32": replace(usual, kind="float32"),
        "means 1,000 standard deviations from zero": replace(usual, kind="far"),
        "rows sorted by class": replace(usual, kind="sorted"),
        "one file": replace(usual, files=1),
    }
    for name, work in cases.items():
        assert work.path
        assert timed(name, partial(work.fit, spark))[1].origin["rows"] == work.rows
    sparse = scan_parquet(spark, replace(usual, kind="sparse").as_vectors(spark))
    timed("sparse vectors, 1% dense", lambda: LinearDiscriminantAnalysis().fit(sparse))


def cluster() -> None:
    """two executor JVMs of one core each; a line through two sizes predicts a third"""
    spark = session("local-cluster[2,1,1024]")
    scans = {times: scan_parquet(spark, BASE.repeated(times)) for times in (1, 4, 10)}
    fit = BASE.estimator().fit
    once, fourfold, _ = raced({f"{n * BASE.rows:,} rows": partial(fit, scans[n]) for n in scans}, 3)
    slope = (fourfold.seconds - once.seconds) / 3
    print(f"  predicted for 20,000,000 rows: {once.seconds + 9 * slope:.2f} s")
    spark.stop()
