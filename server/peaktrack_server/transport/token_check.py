"""Refuses gRPC calls that lack the right token, before their requests are read."""

from collections.abc import Callable
from typing import Any, NoReturn

import grpc

from peaktrack._transport import wire
from peaktrack_server.transport import metrics
from peaktrack_server.transport.tokens import Access, Tokens, bearer_token

# Any other call needs a write token, so one that is added later is closed until it is listed.
_READING = (
    "ListFeatures",
    "GetStudy",
    "ListStudies",
    "GetRecommendation",
    "GetArchive",
    "ListTrials",
    "ListEvents",
    "Watch",
)
_NEEDS = {
    **{f"/{wire.SERVICE}/{name}": Access.READ for name in _READING},
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo": Access.READ,
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo": Access.READ,
    # The probes of load balancers and Kubernetes cannot send a token.
    "/grpc.health.v1.Health/Check": Access.NONE,
    "/grpc.health.v1.Health/Watch": Access.NONE,
}


class TokenCheck(grpc.ServerInterceptor):
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def intercept_service(
        self, continuation: Callable[[Any], Any], handler_call_details: Any
    ) -> Any:
        path = handler_call_details.method
        header = dict(handler_call_details.invocation_metadata).get("authorization", "")
        access = self._tokens.access(bearer_token(header))
        if access >= _NEEDS.get(path, Access.WRITE):
            return continuation(handler_call_details)
        if access is Access.NONE:
            code = grpc.StatusCode.UNAUTHENTICATED
            message = "the token is unknown" if header else "this server needs a token"
        else:
            code, message = grpc.StatusCode.PERMISSION_DENIED, "this token may only read"
        method = path.rpartition("/")[2]
        metrics.ERRORS.labels(method if method in wire.METHODS else "other", code.name).inc()

        def refuse(requests: object, context: grpc.ServicerContext) -> NoReturn:
            context.abort(code, message)

        return grpc.stream_stream_rpc_method_handler(refuse)
