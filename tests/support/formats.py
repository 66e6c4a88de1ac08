"""What the stored fixtures must hold, in either kind of database."""

import json

import pytest

from support.commands import ROOT
from support.loops import BOX, bowl, kinds

FIXTURES = ROOT / "tests" / "fixtures"


def assert_format_1_goes_on(client):
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert client.studies() == sorted(expected)
    for name, known in expected.items():
        study = client.study(name)
        history = list(study.history())
        assert [row.value for row in history] == known["values"]
        assert study.status().epoch == known["epoch"]
        assert study.recommendation().value == pytest.approx(known["best"])
        held = study.ask(worker="rig")
        assert held.id == history[-1].id
        assert study.step(held, bowl(held.params), outcomes={"loss": 0}).id == held.id + 1
        assert study.status().fault is None
        assert "recovered" not in kinds(study)
    assert client.study("new", BOX, "maximize").ask().id == 1
