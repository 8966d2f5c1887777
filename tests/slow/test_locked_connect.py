"""Connect as platforms run it: no caching, `auto` partitions, and settings that cannot be read."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pyspark
import pytest
from pyspark.sql.connect import proto

from tests.helpers import ROOT
from tests.slow.processes import BIN, PROGRAMS, environment, free_port, other_python, run, serving

pytestmark = pytest.mark.slow


class Locks(grpc.GenericRpcHandler):
    """Stands before a real server, and refuses what Databricks' serverless compute does."""

    def __init__(self, port):
        self.server, self.refused = grpc.insecure_channel(f"127.0.0.1:{port}"), set()

    def service(self, call):
        if call.method.endswith(("ExecutePlan", "ReattachExecute")):
            return grpc.unary_stream_rpc_method_handler(
                lambda *request: self.stream(call.method, *request)
            )
        return grpc.unary_unary_rpc_method_handler(
            lambda *request: self.answer(call.method, *request)
        )

    def stream(self, method, request, context):
        try:
            yield from self.server.unary_stream(method)(request)
        except grpc.RpcError as error:
            context.set_trailing_metadata(error.trailing_metadata())
            context.abort(error.code(), error.details())

    def answer(self, method, request, context):
        if method.endswith("AnalyzePlan") and proto.AnalyzePlanRequest.FromString(request).HasField(
            "persist"
        ):
            self.refuse(context, "persist")
        is_config = method.endswith("Config")
        if is_config and (b"mergeSchema" in request or b"spark.ldaspark" in request):
            self.refuse(context, "setting")
        response = self.server.unary_unary(method)(request)
        if is_config and b"spark.sql.shuffle.partitions" in request:
            self.refused.add("partitions")
            answer = proto.ConfigResponse.FromString(response)
            answer.pairs[0].value = "auto"
            return answer.SerializeToString()
        return response

    def refuse(self, context, what):
        self.refused.add(what)
        context.abort(grpc.StatusCode.PERMISSION_DENIED, f"{what} is not supported here")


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


@pytest.mark.parametrize("client", ["current", "spark35"])
def test_several_passes_scoring_saving_and_loading_work(server, client, tmp_path):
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
    assert locks.refused == {"persist", "setting", "partitions"}
