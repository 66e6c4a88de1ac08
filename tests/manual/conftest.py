import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess


@pytest.fixture(scope="session")
def _examples_server():
    with ServerProcess(":memory:") as server:
        yield server


@pytest.fixture
def empty_server(_examples_server):
    """The pages use the same few study names, and starting a server for each would be slow."""
    with peaktrack.connect(_examples_server.address) as client:
        for name in client.studies():
            client.delete_study(name)
    return _examples_server
