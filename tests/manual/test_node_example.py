import re
import shutil
import subprocess

import pytest

from support.commands import ROOT

FOLDER = ROOT / "examples" / "node"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("node"), reason="Node.js is not installed")
@pytest.mark.skipif(not (FOLDER / "node_modules").is_dir(), reason="run `make node-example` first")
def test_the_node_controller_tracks_its_peak(server, remote, name):
    words = ["node", "controller.js", server.address, name]
    printed = subprocess.check_output(words, cwd=FOLDER, text=True, timeout=240)
    reports = re.findall(r"peak at (\S+), (\S+): recommended (\S+), (\S+)", printed)
    assert len(reports) == 3
    for x, y, *found in [map(float, report) for report in reports]:
        assert found == pytest.approx([x, y], abs=0.3)
    status = remote.study(name).status()
    assert status.epoch >= 2
    assert status.open_trials == 0
