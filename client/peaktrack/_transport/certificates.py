"""Checks certificates and their keys. gRPC itself would only fail to bind or to connect."""

import ssl
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import NoReturn

from peaktrack.errors import InvalidArgument

File = str | PathLike[str]

# What gRPC's TLS library can shake hands with, and what more it can check a signature of.
_OWN_KEYS = ("RSA", "P-256", "P-384")
_AUTHORITY_KEYS = (*_OWN_KEYS, "P-224", "P-521", "Ed25519")
_CURVES = {f"secp{bits}r1": f"P-{bits}" for bits in (224, 256, 384, 521)}
_ALGORITHMS = {
    "1.2.840.113549.1.1.1": "RSA",
    "1.2.840.113549.1.1.10": "RSA-PSS",
    "1.2.840.10040.4.1": "DSA",
    "1.3.101.112": "Ed25519",
    "1.3.101.113": "Ed448",
}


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
    for kind in _key_types(cert)[:1]:
        _require(kind, _OWN_KEYS, f"{prefix}cert", cert)


def check_authority(ca: File, field: str) -> None:
    """A bundle passes, since the one that matters may be any of its certificates."""
    if Path(ca).read_bytes().count(b"-BEGIN CERTIFICATE-") == 1:
        for kind in _key_types(ca):
            _require(kind, _AUTHORITY_KEYS, field, ca)


def _require(kind: str, usable: tuple[str, ...], field: str, path: File) -> None:
    if kind not in usable:
        raise InvalidArgument(
            f"{field}: {path} has a key of type {kind}, which gRPC cannot use; "
            "make a certificate with an RSA, P-256 or P-384 key"
        )


def _key_types(path: File) -> list[str]:
    # Imported here, so that programs without TLS do not wait for it.
    from cryptography import x509
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey

    def key_type(certificate: x509.Certificate) -> str:
        algorithm = certificate.public_key_algorithm_oid.dotted_string
        if algorithm in _ALGORITHMS:
            return _ALGORITHMS[algorithm]
        with suppress(UnsupportedAlgorithm, ValueError):
            if isinstance(key := certificate.public_key(), EllipticCurvePublicKey):
                return _CURVES.get(key.curve.name, key.curve.name)
        return algorithm

    try:
        return [key_type(each) for each in x509.load_pem_x509_certificates(Path(path).read_bytes())]
    except (ValueError, x509.InvalidVersion):
        return []  # This parser is stricter than gRPC's, which has the last word.
