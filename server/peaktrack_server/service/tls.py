"""The server's certificate, checked once and offered to both ports."""

import ssl
from pathlib import Path
from typing import NoReturn

import grpc

from peaktrack.errors import InvalidArgument


class Tls:
    def __init__(self, cert: Path, key: Path, client_ca: Path | None = None) -> None:
        """With `client_ca`, every client must show a certificate that it has signed."""
        chain, secret = _read(cert, "--tls-cert"), _read(key, "--tls-key")
        trusted = _read(client_ca, "--tls-client-ca") if client_ca else None
        # gRPC reports a bad certificate only as a port that will not bind, so OpenSSL looks first.
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            self.context.load_cert_chain(cert, key, password=_refuse_passphrase)
        except ssl.SSLError as error:
            if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                raise InvalidArgument(f"--tls-key: {key} is not the key of {cert}") from None
            raise InvalidArgument(
                f"--tls-cert and --tls-key: {cert} and {key} must be a certificate and its "
                f"private key, in PEM form ({error.reason or 'unreadable'})"
            ) from None
        if client_ca:
            try:
                self.context.load_verify_locations(client_ca)
            except ssl.SSLError:
                raise InvalidArgument(
                    f"--tls-client-ca: {client_ca} holds no certificate in PEM form"
                ) from None
            self.context.verify_mode = ssl.CERT_REQUIRED
        self.credentials = grpc.ssl_server_credentials([(secret, chain)], trusted, bool(trusted))


def _refuse_passphrase() -> NoReturn:
    raise InvalidArgument("--tls-key: the key has a passphrase; remove it with 'openssl pkey'")


def _read(path: Path, flag: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidArgument(f"{flag}: cannot read {path}: {error.strerror}") from None
