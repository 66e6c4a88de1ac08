"""Every error that peaktrack raises. Each stands for one gRPC status code.

Its one warning is here too.
"""


class Error(Exception):
    """The base of all peaktrack errors."""


class InvalidArgument(Error, ValueError):
    """The request is malformed. The message names the field."""


class NotFound(Error, LookupError):
    """There is no such study or trial."""


class Conflict(Error):
    """The request contradicts what is stored."""


class LimitExceeded(Error):
    """The request would pass a stated limit."""


class PermissionDenied(Error):
    """The token is missing, unknown, or may only read."""


class Unavailable(Error, ConnectionError):
    """The server or its database stayed away until the deadline. The call may have been applied."""


class DataLoss(Error):
    """Stored data cannot be read: it is damaged, or from a newer version."""


class Unsupported(Error):
    """The server is too old for the call, or for one of its arguments."""


class IgnoredOptionWarning(UserWarning):
    """A study's spec asks for something that its optimizer or detector will ignore."""
