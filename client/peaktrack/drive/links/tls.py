"""The options of a link that has a login, and may run over TLS."""

import ssl
from pathlib import Path

from peaktrack.drive.links.passwords import LoginOptions
from peaktrack.errors import InvalidArgument


class TlsOptions(LoginOptions):
    # Without it, the system's authorities are trusted.
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def login(self) -> tuple[str, str | None] | None:
        password = self.password()
        if self.user is None and password is not None:
            raise InvalidArgument("a password needs a user")
        return None if self.user is None else (self.user, password)

    def tls_context(self, scheme: str, secure_scheme: str) -> ssl.SSLContext | None:
        if scheme != secure_scheme:
            if self.ca_file or self.cert_file or self.key_file:
                raise InvalidArgument(f"certificates need an address with {secure_scheme}://")
            return None
        if self.key_file and not self.cert_file:
            raise InvalidArgument("key_file needs cert_file")
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InvalidArgument(f"ca_file: cannot load {self.ca_file}: {error}") from None
        try:
            if self.cert_file:
                # With no password at all, OpenSSL would ask for one at the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InvalidArgument(
                f"cert_file: cannot load {self.cert_file} with an unencrypted key: {error}"
            ) from None
        return context
