"""Connect as platforms run it: no caching, `auto` partitions, and settings that cannot be read."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyspark
import pytest

from tests.helpers import ROOT
from tests.slow.processes import BIN, PROGRAMS, environment, free_port, other_python, run, serving

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    port, jars = free_port(), Path(pyspark.__file__).parent / "jars"
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.ui.enabled": "false",
        "spark.log.level": "ERROR",
    }
    command = [
        BIN / "spark-submit",
        "--master",
        "local[2]",
        *(f"--conf={k}={v}" for k, v in settings.items()),
    ]
    command += [
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
        next(jars.glob("spark-connect_*")),
    ]
    with serving(command, port, environment(PYSPARK_PYTHON=sys.executable)):
        yield port


@pytest.mark.parametrize("client", ["current", "lowest"])
def test_several_passes_scoring_saving_and_loading_work(server, client, tmp_path):
    import grpc  # only the slow suites install it

    from tests.slow.locks import Locks

    locks, proxy = Locks(server), grpc.server(ThreadPoolExecutor(8))
    proxy.add_generic_rpc_handlers([locks])
    port = proxy.add_insecure_port("127.0.0.1:0")
    proxy.start()
    try:
        python = sys.executable if client == "current" else other_python(client)
        program = [PROGRAMS / "locked_client.py", f"sc://127.0.0.1:{port}", tmp_path]
        run(python, *program, cwd=tmp_path, env=environment(False, PYTHONPATH=ROOT))
    finally:
        proxy.stop(0)
    assert locks.refused == {"persist", "setting"}
