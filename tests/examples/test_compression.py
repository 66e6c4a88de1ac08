import re
import runpy
import sys

from support.commands import ROOT


def test_the_compression_loop_runs_through_its_workloads(monkeypatch, capsys):
    """Its values are real timings, so only what holds on any machine is checked."""
    monkeypatch.setattr(sys, "argv", ["compression.py", "--trials", "40"])
    runpy.run_path(str(ROOT / "examples" / "compression.py"), run_name="__main__")
    lines = re.findall(r"(\w+) +{'level': \d, 'block_bytes': \d+}", capsys.readouterr().out)
    assert lines == ["text", "random", "text"]
