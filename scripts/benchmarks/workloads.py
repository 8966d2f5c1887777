"""Seeded Gaussian classes as files, made once."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import SparkSession

from ldaspark import LinearDiscriminantAnalysis, scan_parquet

FOLDER = Path("build/benchmark").absolute()


@dataclass(frozen=True)
class Workload:
    rows: int = 2_000_000
    features: int = 100
    classes: int = 10
    files: int = 8
    kind: str = "float64"  # or float32, csv, array, sorted, far (from zero), skewed or sparse

    @property
    def columns(self) -> list[str]:
        return [f"x{feature}" for feature in range(self.features)]

    @property
    def path(self) -> str:
        return made("-".join(map(str, vars(self).values())), self._write)

    def estimator(self, kind: Any = LinearDiscriminantAnalysis, **params: Any) -> Any:
        return kind(featuresCols=None if self.kind == "array" else self.columns, **params)

    def fit(self, spark: SparkSession, **params: Any) -> Any:
        """By the direct scan, listing included."""
        return self.estimator(**params).fit(scan_parquet(spark, self.path))

    def in_memory(self) -> tuple[Any, Any]:
        table = pq.read_table(self.path)
        features = np.array([table[name].to_numpy() for name in self.columns])
        return np.ascontiguousarray(features.T), table["label"].to_numpy()

    def as_vectors(self, spark: SparkSession) -> str:
        assembler = VectorAssembler(inputCols=self.columns, outputCol="features")
        rows = assembler.transform(spark.read.parquet(self.path)).select("id", "features", "label")
        return made(f"{Path(self.path).name}-vectors", lambda path: rows.write.parquet(str(path)))

    def repeated(self, times: int) -> str:
        """Each file under several names, which takes no more disk."""

        def link(folder: Path) -> None:
            folder.mkdir()
            for file in Path(self.path).iterdir():
                for copy in range(times):
                    os.link(file, folder / f"{copy}-{file.name}")

        return made(f"{Path(self.path).name}-times-{times}", link)

    def _write(self, folder: Path) -> None:
        folder.mkdir()
        random = np.random.default_rng(0)
        size = self.rows // self.files
        means = random.normal(1000 * (self.kind == "far"), 0.2, (self.features, self.classes))
        for number in range(self.files):
            ids = np.arange(size) + number * size
            labels = (
                ids * self.classes // self.rows
                if self.kind == "sorted"
                else random.integers(0, self.classes, size)
            )
            values = random.standard_normal((self.features, size)) + means[:, labels]
            if self.kind == "skewed":  # and correlated, so that LDA is not the best linear rule
                values = np.exp(values / 2).cumsum(axis=0)
            if self.kind == "sparse":
                values *= random.random(values.shape) < 0.01
            values = values.astype("float32") if self.kind == "float32" else values
            parts = (
                {"features": list(values.T)}
                if self.kind == "array"
                else dict(zip(self.columns, values, strict=True))
            )
            table = pa.table({"id": ids, **parts, "label": labels})
            if self.kind == "csv":
                pyarrow.csv.write_csv(table, folder / f"{number}.csv")
            else:
                pq.write_table(table, folder / f"{number}.parquet", 125_000, use_dictionary=False)


BASE = Workload()


def made(name: str, write: Callable[[Path], None]) -> str:
    path = FOLDER / name
    if not path.exists():
        fresh = FOLDER / f"{name}.{os.getpid()}"
        write(fresh)
        fresh.rename(path)
    return str(path)
