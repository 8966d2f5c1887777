"""Fits while tasks fail in three ways. Run on separate executors, with speculation on."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import psutil
from pyspark import TaskContext
from pyspark.sql import SparkSession

from ldaspark import LinearDiscriminantAnalysis

spark = SparkSession.builder.getOrCreate()
marks = Path.cwd()


def with_fault(fault):
    def pass_through(batches):
        task = TaskContext.get()
        for batch in batches:
            yield batch  # so that the fault comes when some rows have been counted
            if task.partitionId() == 3:
                attempts = marks / f"{fault}.attempts"
                is_first = not attempts.exists()
                with attempts.open("a") as log:
                    print("attempt", file=log)
                if is_first:
                    strike(fault)

    return pass_through


def strike(fault):
    if fault == "error":
        raise OSError("this task fails once")
    if fault == "straggler":
        time.sleep(45)
    if fault == "killed":
        executor = next(p for p in psutil.Process().parents() if p.name() == "java")
        assert "CoarseGrainedExecutorBackend" in " ".join(executor.cmdline())
        os.kill(executor.pid, signal.SIGKILL)


table, results = spark.read.parquet(sys.argv[1]).repartition(4, "id"), {}
for fault in ("none", "error", "straggler", "killed"):
    model = LinearDiscriminantAnalysis(featuresCols=["x0", "x1", "x2", "x3"]).fit(
        table.mapInArrow(with_fault(fault), table.schema)
    )
    results[fault] = {"rows": model.origin["rows"], "scalings": model.scalings.tolist()}
Path("results.json").write_text(json.dumps(results))
