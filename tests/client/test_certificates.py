"""Each type of key either works over gRPC, or is refused by name at the start."""

import datetime
import ipaddress

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa

import peaktrack
from peaktrack_server.service.service import Service
from peaktrack_server.store import open_store
from peaktrack_server.transport.api import Api
from peaktrack_server.transport.grpc_server import GrpcServer
from peaktrack_server.transport.tls import Tls

KEYS = {
    "RSA": lambda: rsa.generate_private_key(65537, 2048),
    "P-256": lambda: ec.generate_private_key(ec.SECP256R1()),
    "P-384": lambda: ec.generate_private_key(ec.SECP384R1()),
    "P-521": lambda: ec.generate_private_key(ec.SECP521R1()),
    "secp256k1": lambda: ec.generate_private_key(ec.SECP256K1()),
    "Ed25519": ed25519.Ed25519PrivateKey.generate,
    "Ed448": ed448.Ed448PrivateKey.generate,
}


def self_signed(folder, kind):
    key, now = KEYS[kind](), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    digest = None if kind.startswith("Ed") else hashes.SHA256()
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    cert_file, key_file = folder / f"{kind}.crt", folder / f"{kind}.key"
    cert_file.write_bytes(builder.add_extension(host, False).sign(key, digest).public_bytes(pem))
    key_file.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    return cert_file, key_file


@pytest.mark.parametrize("kind", ["RSA", "P-256", "P-384"])
def test_an_accepted_key_works_at_both_ends(tmp_path, kind):
    cert, key = self_signed(tmp_path, kind)
    service = Service(open_store(":memory:"))
    server = GrpcServer(Api(service), "127.0.0.1:0", tls=Tls(cert, key, cert))
    try:
        with peaktrack.connect(server.address, ca=cert, cert=cert, key=key) as client:
            assert client.study("s", {"x": (0, 1)}, "maximize").ask().id == 1
    finally:
        server.stop()
        service.close()


@pytest.mark.parametrize("kind", ["P-521", "secp256k1", "Ed25519", "Ed448"])
def test_a_key_that_grpc_cannot_use_is_refused_by_name(tmp_path, kind):
    (cert, key), (ca, _) = self_signed(tmp_path, kind), self_signed(tmp_path, "P-256")
    with pytest.raises(peaktrack.InvalidArgument, match=f"^--tls-cert: .* of type {kind},"):
        Tls(cert, key)
    with pytest.raises(peaktrack.InvalidArgument, match=f"^cert: .* of type {kind},"):
        peaktrack.connect("127.0.0.1:1", ca=ca, cert=cert, key=key)


def test_an_authority_may_have_more_types_of_key(tmp_path):
    own = self_signed(tmp_path, "P-256")
    Tls(*own, self_signed(tmp_path, "Ed25519")[0])
    ca, _ = self_signed(tmp_path, "Ed448")
    with pytest.raises(peaktrack.InvalidArgument, match=r"^--tls-client-ca: .* of type Ed448,"):
        Tls(*own, ca)
    with pytest.raises(peaktrack.InvalidArgument, match=r"^ca: .* of type Ed448,"):
        peaktrack.connect("127.0.0.1:1", ca=ca)
