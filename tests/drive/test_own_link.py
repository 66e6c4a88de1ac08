"""The link of docs/how-to/own-link.md, installed as that page says."""

import sys
import tomllib
from pathlib import Path

import pytest

from peaktrack.drive.links.registry import make_link
from peaktrack.errors import Error, InvalidArgument
from support.manual import blocks, python_blocks

PAGE = Path(__file__).parents[2] / "docs/how-to/own-link.md"


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    (tmp_path / "folder_link.py").write_text(python_blocks(PAGE)[0][0])
    [(group, entries)] = tomllib.loads(blocks(PAGE, "toml")[0][0])["project"][
        "entry-points"
    ].items()
    entries |= {"broken": "folder_link:Absent", "other": "pathlib:Path"}
    record = tmp_path / "folder_link-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: folder-link\nVersion: 1\n")
    lines = [f"[{group}]", *(f"{scheme} = {target}" for scheme, target in entries.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("folder_link", None)


def test_a_link_is_found_by_its_entry_point(tmp_path):
    table = tomllib.loads(blocks(PAGE, "toml")[1][0])["links"]["rig"]
    link = make_link(table.pop("url").replace("/run/rig", str(tmp_path)), table)
    link.write({"heat": 3.5})
    heat, absent = link.read(["heat", "absent"])
    assert (heat.value, (tmp_path / "heat.txt").read_text()) == (3.5, "3.5")
    assert absent.problem


def test_mistakes_are_named():
    with pytest.raises(InvalidArgument, match="folder"):
        make_link("foldr://", {})
    with pytest.raises(InvalidArgument, match="suffix"):
        make_link("folder://", {"sufix": ""})
    with pytest.raises(Error, match="broken:// cannot be loaded"):
        make_link("broken://", {})
    with pytest.raises(Error, match="is not a Link"):
        make_link("other://", {})
