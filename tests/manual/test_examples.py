"""The manual's examples work. tests/support/manual.py has the conventions for writing one."""

import os
import re
import subprocess
import sys
import tomllib

import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess
from support import manual
from support.commands import ROOT
from support.loops import BOX, bowl, kinds, rows

pytestmark = pytest.mark.slow

README = ROOT / "README.md"
PAGES = [page for page in manual.PAGES if manual.python_blocks(page) and page != README]


@pytest.mark.parametrize("page", PAGES, ids=manual.page_name)
def test_the_python_examples_run(page, tmp_path, empty_server):
    # -P keeps the runner's own folder, whose modules have common names, off the path.
    words = [sys.executable, "-P", manual.__file__, page, empty_server.address]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr


def test_the_loop_of_the_readme_runs_as_printed_and_follows_the_drift(capsys):
    [(code, _)] = manual.python_blocks(README)
    exec(code, {})
    lines = re.findall(r"best (\d+), recommended (\d+)", capsys.readouterr().out)
    assert len({best for best, _ in lines}) == 4
    assert all(abs(int(best) - int(found)) <= 1 for best, found in lines)


def test_an_optimizer_of_ones_own_is_found_by_its_entry_point(tmp_path, monkeypatch):
    page = ROOT / "docs/how-to/own-optimizer.md"
    (tmp_path / "hill_climber.py").write_text(manual.python_blocks(page)[0][0], "utf-8")
    project = tomllib.loads(manual.blocks(page, "toml")[0][0])["project"]
    # What pip leaves behind when it installs that project.
    record = tmp_path / "hill_climber-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    [(group, entries)] = project["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    spec = {"optimizer": "hill-climber", "options": {"step_length": 0.05}, "seed": 1}
    with (
        ServerProcess(str(tmp_path / "s.db")) as server,
        peaktrack.connect(server.address) as client,
    ):
        steady, killed = (client.study(name, BOX, "maximize", **spec) for name in "ab")
        for study in (steady, killed):
            study.run(bowl, 80)
        steady.run(lambda params: bowl(params, x=4), 120)
        server.stop(kill=True)
        server.start()
        killed.run(lambda params: bowl(params, x=4), 120)
        assert rows(killed) == rows(steady)
        assert kinds(killed) == ["created", "change"]
        assert killed.recommendation().params == pytest.approx({"x": 4, "y": 1}, abs=0.3)
