"""Running ldaspark as its users do: in processes of its own, away from the checkout."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.frames import pandas_frame
from tests.helpers import QUICK_JVM, REAL_DATA, ROOT, iris

BIN = Path(sys.executable).parent
PROGRAMS = Path(__file__).parent / "programs"


def environment(activated=True, **more):
    kept = {
        k: v
        for k, v in os.environ.items()
        if not k.startswith(("PYSPARK_", "SPARK_", "PYTEST_", "PYTHON"))
    }
    path = [folder for folder in kept["PATH"].split(os.pathsep) if folder != str(BIN)]
    return kept | {
        "PATH": os.pathsep.join([str(BIN)] * activated + path),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_SUBMIT_OPTS": QUICK_JVM,
        **{name: str(value) for name, value in more.items()},
    }


def run(*command, cwd, code=0, env=None, timeout=600):
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=env or environment(),
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == code, (done.stdout + done.stderr)[-6000:]
    return done


def submit(job, flags, cwd, spark=(), **options):
    command = [BIN / "spark-submit", *spark, ROOT / "jobs" / f"{job}.py", "--json", *flags]
    return run(*command, cwd=cwd, **options)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def serving(command, port, env=None):
    """Run a server for the length of the block, which starts once `port` is open on loopback."""
    server = subprocess.Popen(command, env=env)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield
    finally:
        server.terminate()
        server.wait()


def facts(done):
    return json.loads(done.stdout)


def other_python(name):
    python = ROOT / f".venv-{name}" / "bin" / "python"
    if not python.exists():
        pytest.fail(f"run scripts/environment {name} first")
    return python


def jars(name):
    found = sorted(map(str, (ROOT / "build" / "jars" / name).glob("*.jar")))
    if not found:
        pytest.fail("run scripts/jars first")
    return found


def train_and_test(name, errors, folder):
    """A real set's files and MASS's test errors; iris, where the real sets are absent."""
    if REAL_DATA.is_dir():
        files = [
            next((REAL_DATA / "clean").glob(f"{name}_{part}.csv*")) for part in ("train", "test")
        ]
        return *files, errors
    pandas_frame(*iris()).drop(columns="id").to_csv(folder / "iris.csv", index=False)
    return folder / "iris.csv", folder / "iris.csv", 3
