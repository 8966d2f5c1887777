"""A model for each segment, against `applyInPandas` with scikit-learn."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as SklearnLDA

import ldaspark
from benchmarks.measure import Work, peak_megabytes, raced, ratio, session, timed
from benchmarks.peers import compute
from benchmarks.workloads import FOLDER, made

_FILES = 8
_FILE_ROWS = 250_000
_CLASSES = 3
_COLUMNS = [f"x{feature}" for feature in range(20)]


def _write(segments: int, largest_share: float, folder: Path) -> None:
    folder.mkdir()
    random = np.random.default_rng(0)
    means = random.normal(1000, 0.5, (segments, _CLASSES, len(_COLUMNS)))
    for number in range(_FILES):
        is_in_largest = random.random(_FILE_ROWS) < largest_share
        stores = np.where(is_in_largest, 0, random.integers(0, segments, _FILE_ROWS))
        labels = random.integers(0, _CLASSES, _FILE_ROWS)
        features = dict(zip(_COLUMNS, random.normal(means[stores, labels]).T, strict=True))
        table = pa.table({"store": stores, **features, "label": labels})
        pq.write_table(table, folder / f"{number}.parquet", 125_000, use_dictionary=False)


def _rows(spark: SparkSession, segments: int, largest_share: float = 0) -> DataFrame:
    write = partial(_write, segments, largest_share)
    return spark.read.parquet(made(f"segments-{segments}-{largest_share}", write))


def _fit(rows: DataFrame) -> ldaspark.SegmentedDiscriminantAnalysisModel:
    lda = ldaspark.LinearDiscriminantAnalysis(featuresCols=_COLUMNS)
    return ldaspark.SegmentedDiscriminantAnalysis(lda, ["store"]).fit(rows)


def _fit_by_groups(rows: DataFrame) -> dict[int, list[float]]:
    """Each store's class means, beside which the coefficients are fitted too."""
    columns = _COLUMNS  # so that the function refers to nothing in this module

    def fit_group(group: pd.DataFrame) -> pd.DataFrame:
        peer = SklearnLDA().fit(group[columns].to_numpy(), group.label.to_numpy())
        return pd.DataFrame({"store": group.store[:1], "means": [peer.means_.ravel()]})

    fitted = rows.groupBy("store").applyInPandas(fit_group, "store long, means array<double>")
    return {row.store: row.means for row in fitted.collect()}


def segments() -> None:
    """1,000 segments in 2,000,000 x 20 with 3 classes: even, and with half the rows in one"""
    spark = session()
    frames = {"even": _rows(spark, 1000), "skewed": _rows(spark, 1000, 0.5)}
    works: dict[str, Work] = {}
    for name, rows in frames.items():
        works[f"{name}: SegmentedDiscriminantAnalysis"] = partial(_fit, rows)
        works[f"{name}: applyInPandas and scikit-learn"] = partial(_fit_by_groups, rows)
    timings = raced(works, 3)
    for name, ours, theirs in zip(frames, timings[::2], timings[1::2], strict=True):
        for store in (0, 999):
            found = ours.answer.modelFor(store).means.ravel()
            np.testing.assert_allclose(found, theirs.answer[store], 1e-12)
        ratio(f"{name}, faster than applyInPandas", theirs.seconds / ours.seconds, at_least=2.5)
    ratio("skewed, time over even", timings[2].seconds / timings[0].seconds, at_most=1.1)


def many_segments() -> None:
    """20,000 segments in the same rows, with Spark's default memory"""
    spark = session(memory="1g")
    rows = _rows(spark, 20_000)
    path = str(FOLDER / "segmented")

    def fit_save_and_score() -> None:
        model = timed("fit", partial(_fit, rows), 1, False).answer
        timed("save", partial(model.write().overwrite().save, path), 1, False)
        loaded = timed("load", partial(type(model).load, path), 1, False).answer
        scored = loaded.transform(rows).select("store", "prediction")
        timed("score", partial(compute, scored), 1, False)

    peaks = peak_megabytes(fit_save_and_score)
    largest = max(size for kind, size in peaks.items() if kind != "all")
    ratio("the driver, the JVM or the workers, memory over 2 GB", largest / 2000, at_most=1)
