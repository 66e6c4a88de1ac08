"""For tests that need mosquitto or Prometheus."""

import pytest
import trustme

from peaktrack_sim.devices.daemon import find_program


def needs(program):
    reason = f"{program} is not installed: on Debian, run apt-get install {program}"
    return pytest.mark.skipif(find_program(program) is None, reason=reason)


def write_certificates(folder):
    """ca.pem, and server.pem and client.pem, which each hold their key too."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for owner, name in (("server", "127.0.0.1"), ("client", "driver")):
        issued = authority.issue_cert(name)
        issued.private_key_and_cert_chain_pem.write_to_path(folder / f"{owner}.pem")
