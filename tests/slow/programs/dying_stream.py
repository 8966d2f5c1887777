"""Trains on the files in rows/, and kills itself and its JVM at a given step of a given batch."""

import os
import signal
import sys

from pyspark.sql import SparkSession

from ldaspark import LinearDiscriminantAnalysis
from ldaspark.files import publish
from ldaspark.ml import streaming

step = sys.argv[1]
fatal_batch = int(sys.argv[2])
current = {}


def die_at(here):
    if (here, current["batch"]) == (step, fatal_batch):
        os.kill(spark.sparkContext._gateway.proc.pid, signal.SIGKILL)
        os.kill(os.getpid(), signal.SIGKILL)


def learn(self, batch, number, real=streaming._Learner.learn):
    current["batch"] = number
    real(self, batch, number)
    die_at("before-commit")


def put_in_place(target, fresh, real=publish._replace_by_renaming):
    die_at(f"saving-{target.name}")
    real(target, fresh)


streaming._Learner.learn = learn
publish._replace_by_renaming = put_in_place

settings = {"spark.ui.enabled": "false", "spark.driver.host": "127.0.0.1"}
spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
schema = "distance double, hour double, carrier string, label string"
stream = spark.readStream.schema(schema).option("maxFilesPerTrigger", 1).parquet("rows")
lda = LinearDiscriminantAnalysis(featuresCols=["distance", "hour"], categoricalCols=["carrier"])
query = lda.fitStream(stream, os.path.abspath("learnt")).trigger(processingTime="0 seconds").start()
query.processAllAvailable()
query.stop()
