"""A stream from a real broker, through a restart of the driver and one of the broker."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import LinearDiscriminantAnalysisModel
from tests.frames import assert_same_model
from tests.helpers import QUICK_JVM
from tests.slow.processes import PROGRAMS, environment, free_port, jars, run, serving

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(0)
Y = RANDOM.integers(0, 2, 700)
ROWS = pd.DataFrame({"x": RANDOM.normal(Y), "label": np.array(["no", "yes"])[Y]})
ROWS["site"] = [*RANDOM.choice(["east", "west"], 400), *RANDOM.choice(["north", "west"], 300)]


def broker_command(folder, port):
    controller = f"127.0.0.1:{free_port()}"
    settings = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@{controller}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://{controller}",
        "log.dirs": folder / "kafka",
        "num.partitions": 2,
    }
    (folder / "kafka.properties").write_text("\n".join(f"{k}={v}" for k, v in settings.items()))
    java = (
        os.path.join(os.environ["JAVA_HOME"], "bin/java") if "JAVA_HOME" in os.environ else "java"
    )
    start = [java, *QUICK_JVM.split(), "-cp", os.pathsep.join(jars("kafka-broker"))]
    storage = ["format", "--cluster-id", "ldaspark-test-cluster0", "--config", "kafka.properties"]
    run(*start, "kafka.tools.StorageTool", *storage, cwd=folder)
    return [*start, "kafka.Kafka", folder / "kafka.properties"]


def test_every_row_counts_once(tmp_path):
    for name, rows in (("first", ROWS[:400]), ("second", ROWS[400:])):
        rows.to_json(tmp_path / f"{name}.json", orient="records", lines=True, double_precision=15)
    port = free_port()
    broker = broker_command(tmp_path, port)
    submit = f"--jars {','.join(jars('kafka-source'))} pyspark-shell"
    options = {"cwd": tmp_path, "env": environment(PYSPARK_SUBMIT_ARGS=submit)}
    program = [sys.executable, PROGRAMS / "kafka_stream.py", f"127.0.0.1:{port}"]

    with serving(broker, port):
        run(*program, "first", code=-signal.SIGKILL, **options)
        driver = subprocess.Popen([*program, "second"], **options)
        while driver.poll() is None and not (tmp_path / "caught up").exists():
            time.sleep(0.2)
    try:
        with serving(broker, port):
            (tmp_path / "broker is back").touch()
            assert driver.wait(300) == 0
    finally:
        driver.kill()

    model = LinearDiscriminantAnalysisModel.load(tmp_path / "learnt" / "model")
    assert model.origin["rows"] == len(ROWS)
    assert_same_model(model, LDA(featuresCols=["x"], categoricalCols=["site"]).fit(ROWS), 1e-9)
