"""Checks a certificate against its key. gRPC itself would only fail to bind or to connect."""

import ssl
from os import PathLike
from typing import NoReturn

from peaktrack.errors import InvalidArgument

File = str | PathLike[str]


def load_key_pair(context: ssl.SSLContext, cert: File, key: File, prefix: str = "") -> None:
    """In errors, `prefix` goes before the names of the arguments, `cert` and `key`."""

    def refuse_passphrase() -> NoReturn:
        raise InvalidArgument(
            f"{prefix}key: the key has a passphrase; remove it with 'openssl pkey'"
        )

    try:
        context.load_cert_chain(cert, key, password=refuse_passphrase)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InvalidArgument(f"{prefix}key: {key} is not the key of {cert}") from None
        raise InvalidArgument(
            f"{prefix}cert and {prefix}key: {cert} and {key} must be a certificate and its "
            f"private key, in PEM form ({error.reason or 'unreadable'})"
        ) from None
