"""Refuses gRPC calls that lack the right token, before their requests are read."""

from collections.abc import Callable
from typing import Any, NoReturn

import grpc

from peaktrack_server.transport.failures import report_refusal
from peaktrack_server.transport.tokens import (
    ONLY_READS,
    Access,
    Tokens,
    access_needed,
    bearer_token,
)


class TokenCheck(grpc.ServerInterceptor):
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def intercept_service(
        self, continuation: Callable[[Any], Any], handler_call_details: Any
    ) -> Any:
        path = handler_call_details.method
        header = dict(handler_call_details.invocation_metadata).get("authorization", "")
        access = self._tokens.access(bearer_token(header))
        if access >= access_needed(path):
            return continuation(handler_call_details)
        if access is Access.NONE:
            code = grpc.StatusCode.UNAUTHENTICATED
            message = "the token is unknown" if header else "this server needs a token"
        else:
            code, message = grpc.StatusCode.PERMISSION_DENIED, ONLY_READS
        report_refusal(path.rpartition("/")[2], code, message)

        def refuse(requests: object, context: grpc.ServicerContext) -> NoReturn:
            context.abort(code, message)

        return grpc.stream_stream_rpc_method_handler(refuse)
