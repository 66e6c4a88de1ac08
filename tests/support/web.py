"""HTTP requests to a server on loopback."""

import http.client
from contextlib import closing
from urllib.parse import urlsplit


def fetch(url, headers=None, method="GET", context=None):
    """The status, headers and text of the answer."""
    parts = urlsplit(url)
    if parts.scheme == "https":
        connection = http.client.HTTPSConnection(parts.netloc, timeout=30, context=context)
    else:
        connection = http.client.HTTPConnection(parts.netloc, timeout=30)
    with closing(connection):
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        connection.request(method, target, headers=headers or {})
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()
