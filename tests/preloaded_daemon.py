"""PySpark's daemon, with the libraries imported before it forks a worker.

Spark replaces a worker after every task that fails or stops early, and tests cause many of those.
"""

import runpy

import pandas  # noqa: F401
import pyarrow.parquet  # noqa: F401

import ldaspark.ml.methods  # noqa: F401
from ldaspark.engine.spark.runner import prepare_worker

if __name__ == "__main__":
    prepare_worker()
    runpy.run_module("pyspark.daemon", run_name="__main__")
