"""Runs command lines in one session, with settings between them, and records their results."""

import io
import json
from contextlib import redirect_stdout
from pathlib import Path

from pyspark.sql import SparkSession

from ldaspark.cli.main import main

conf, steps = json.loads(Path("steps.json").read_text())
conf |= {"spark.ui.enabled": False, "spark.driver.host": "127.0.0.1"}
spark, results = SparkSession.builder.master("local[2]").config(map=conf).getOrCreate(), []
for step in steps:
    if isinstance(step, dict):
        for key, value in step.items():
            spark.conf.set(key, value)
        continue
    with redirect_stdout(io.StringIO()) as output:
        code = main([*step.split(), "--json"])
    results.append((code, json.loads(output.getvalue() or "{}")))
Path("results.json").write_text(json.dumps(results))
