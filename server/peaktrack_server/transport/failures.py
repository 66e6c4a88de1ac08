"""What a failed call leaves behind, whichever port it came through."""

import logging

import grpc

from peaktrack._transport import wire
from peaktrack.errors import Error
from peaktrack_server.transport import metrics

logger = logging.getLogger("peaktrack")


def report_failure(method: str, error: Exception) -> tuple[grpc.StatusCode, str]:
    """Logs and counts it, and returns what the caller may be told."""
    if isinstance(error, Error):
        code = wire.status_code(error)
        return code, report_refusal(method, code, str(error))
    logger.error("%s failed unexpectedly", method, exc_info=error, extra={"method": method})
    metrics.ERRORS.labels(method, grpc.StatusCode.INTERNAL.name).inc()
    return grpc.StatusCode.INTERNAL, "the server failed: see its log"


def report_refusal(method: str, code: grpc.StatusCode, message: str) -> str:
    method = method if method in wire.METHODS else "other"
    # In gRPC the message travels in a header, and clients refuse large ones.
    message = message.encode(errors="replace")[:2000].decode(errors="ignore")
    # The health check logs an outage once, which the retries of every loop would drown.
    logger.debug("%s: %s: %r", method, code.name, message, extra={"method": method})
    metrics.ERRORS.labels(method, code.name).inc()
    return message
