"""An optimizer that raises, added to a real server as a plugin."""

import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess
from support.loops import BOX, bowl, drive, kinds, rows

PLUGIN = """
from peaktrack_server.optimizers.baselines.random_search import RandomSearch

class Brittle(RandomSearch):
    name = "brittle"

    def tell(self, ticket, point, value):
        if value == 13:
            raise ZeroDivisionError("unlucky")
        super().tell(ticket, point, value)
"""


@pytest.mark.slow
def test_it_harms_only_its_own_study_which_says_why_and_can_be_reset(tmp_path, monkeypatch):
    (tmp_path / "brittle.py").write_text(PLUGIN)
    (info := tmp_path / "brittle-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: brittle\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[peaktrack.optimizers]\nbrittle = brittle:Brittle\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with ServerProcess(str(tmp_path / "s.db")) as server, peaktrack.connect(server.address) as it:
        broken, sound = (it.study(name, BOX, "maximize", optimizer="brittle") for name in "ab")
        drive(broken, bowl, 3)
        assert broken.step(broken.ask(), 13.0).purpose == "hold"
        assert (sound.ask().purpose, sound.status().fault) == ("explore", None)
        server.stop(kill=True)
        server.start()
        assert "ZeroDivisionError: unlucky" in broken.status().fault
        history = rows(broken)[:4]
        broken.reset()
        assert "explore" in [trial.purpose for trial, _ in drive(broken, bowl, 6)]
        assert (broken.status().fault, rows(broken)[:4]) == (None, history)
        assert kinds(broken)[:3] == ["created", "fault", "reset"]
