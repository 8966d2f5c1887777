"""A user's program on a Connect server that is locked down."""

import sys
from pathlib import Path

import numpy as np
from pyspark.sql import SparkSession

import ldaspark
from tests.frames import collect, columns, pandas_frame, write_parquet
from tests.helpers import blobs

spark, folder = SparkSession.builder.remote(sys.argv[1]).getOrCreate(), Path(sys.argv[2])
table = pandas_frame(*(rows := blobs(90, gap=0.7)))
scan = ldaspark.scan_parquet(spark, write_parquet(folder / "rows.parquet", table))
frame = spark.read.parquet(str(folder / "rows.parquet"))
kernel = ldaspark.KernelDiscriminantAnalysis(featuresCols=columns(rows[0]), landmarks=20)
model = kernel.fit(frame.where("id >= 0"))  # which is worth a cache
for _ in range(2):
    model.write().overwrite().save(str(folder / "model"))
loaded = ldaspark.KernelDiscriminantAnalysisModel.load(str(folder / "model"))
expected = np.stack(kernel.fit(table).transform(table).probability)
np.testing.assert_allclose(collect(loaded.transform(frame), "probability"), expected, atol=1e-8)
assert loaded.evaluate(scan).errors == loaded.evaluate(table).errors
