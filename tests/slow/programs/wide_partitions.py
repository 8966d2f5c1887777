"""Sixteen partial results of 72 MB: more than the driver accepts, if they all went there."""

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from ldaspark import ClassStatistics


def rows(batches):
    for batch in batches:
        ids = batch.column(0).to_numpy()
        features = np.sin(np.outer(ids, np.arange(3000)))
        yield pa.record_batch({"features": list(features), "label": ids % 2})


for settings in ({}, {"spark.driver.maxResultSize": "0"}):
    builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", False)
    spark = builder.config(map=settings).getOrCreate()
    table = spark.range(160, numPartitions=16).mapInArrow(
        rows, "features array<double>, label long"
    )
    statistics = ClassStatistics.compute(table, perClass=False, aggregationDepth=1)
    print(statistics.counts.tolist(), statistics.withinScatter.shape)
    spark.stop()
