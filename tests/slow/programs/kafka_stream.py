"""Trains on a Kafka topic until the model has so many rows, or puts a file's lines there."""

import os
import signal
import sys
import time
from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.store import stored

SCHEMA = "x double, site string, label string"
broker = sys.argv[1]
spark = SparkSession.builder.master("local[2]").config("spark.ui.enabled", False).getOrCreate()
kafka = {"kafka.bootstrap.servers": broker}


def send(name):
    spark.read.text(name).write.format("kafka").options(**kafka, topic="rows").save()


def train():
    limits = {"subscribe": "rows", "startingOffsets": "earliest", "maxOffsetsPerTrigger": "150"}
    messages = spark.readStream.format("kafka").options(**kafka, **limits).load()
    rows = messages.select(F.from_json(F.col("value").cast("string"), SCHEMA).alias("row"))
    lda = LDA(featuresCols=["x"], categoricalCols=["site"])
    return lda.fitStream(rows.select("row.*"), "learnt").start()


def save_and_die(content, *arguments, save=stored.save):
    """After the second batch is in the state, and before Spark has committed it."""
    save(content, *arguments)
    if content.kind == "stream" and content.value.batch == 1:
        spark.sparkContext._gateway.proc.kill()
        os.kill(os.getpid(), signal.SIGKILL)


if sys.argv[2] == "first":
    send("first.json")
    stored.save = save_and_die
    train().awaitTermination()
else:
    query = train()
    query.processAllAvailable()
    Path("caught up").touch()
    while not Path("broker is back").exists():
        time.sleep(0.2)
    send("second.json")
    query.processAllAvailable()
    query.stop()
