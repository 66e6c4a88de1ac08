"""The server's certificate, checked once and offered to both ports."""

import ssl
from pathlib import Path

import grpc

from peaktrack._transport.certificates import check_authority, load_key_pair
from peaktrack.errors import InvalidArgument


class Tls:
    def __init__(self, cert: Path, key: Path, client_ca: Path | None = None) -> None:
        """With `client_ca`, every client must show a certificate that it has signed."""
        chain, secret = _read(cert, "--tls-cert"), _read(key, "--tls-key")
        trusted = _read(client_ca, "--tls-client-ca") if client_ca else None
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        load_key_pair(self.context, cert, key, "--tls-")
        if client_ca:
            try:
                self.context.load_verify_locations(client_ca)
            except ssl.SSLError:
                raise InvalidArgument(
                    f"--tls-client-ca: {client_ca} holds no certificate in PEM form"
                ) from None
            check_authority(client_ca, "--tls-client-ca")
            self.context.verify_mode = ssl.CERT_REQUIRED
        self.credentials = grpc.ssl_server_credentials([(secret, chain)], trusted, bool(trusted))


def _read(path: Path, flag: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidArgument(f"{flag}: cannot read {path}: {error.strerror}") from None
