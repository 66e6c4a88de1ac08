from contextlib import nullcontext

import pytest

from peaktrack.errors import Unavailable
from peaktrack_sim.server_process import ServerProcess


@pytest.mark.slow
def test_a_server_that_refuses_its_flags_is_quoted():
    with pytest.raises(Unavailable, match=r"exit status 2\): .*TLS needs both"):
        ServerProcess(":memory:", "--tls-key", "key.pem")


@pytest.mark.parametrize("has_log", [False, True])
def test_of_more_than_a_pipe_holds_only_the_end_is_quoted(tmp_path, has_log):
    program = ["-c", "import sys; print('chatter ' * 50_000, file=sys.stderr); import absent"]
    with (
        (tmp_path / "log").open("wb") if has_log else nullcontext() as log,
        pytest.raises(Unavailable, match=r"(?s)status 1\).*No module named 'absent'$") as caught,
    ):
        ServerProcess(":memory:", program=program, log=log)
    assert len(str(caught.value)) < 2100
