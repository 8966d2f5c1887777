"""A proxy that restricts a Spark Connect server."""

import grpc
from pyspark.sql.connect import proto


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
        return self.server.unary_unary(method)(request)

    def refuse(self, context, what):
        self.refused.add(what)
        context.abort(grpc.StatusCode.PERMISSION_DENIED, f"{what} is not supported here")
