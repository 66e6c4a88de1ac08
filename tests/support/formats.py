"""What the stored fixtures must hold, in either kind of database."""

import json
import math
import random
from dataclasses import dataclass

import pytest

from support.commands import ROOT
from support.loops import BOX, bowl, kinds

FIXTURES = ROOT / "tests" / "fixtures"
# As pip would install them: on the path, they are found by their entry points.
PLUGINS = FIXTURES / "plugins"
RELEASED = FIXTURES / "release-0.1.0.tar.xz"


@dataclass(frozen=True)
class Plant:
    """The bowl that the studies in RELEASED were tuning. Its time is the trial's id.

    Their histories hold its readings, so it must stay as it is.
    """

    noise: float = 0.0
    # Per trial, along x.
    drift: float = 0.0
    # From this trial on, the top is lower and lies elsewhere.
    jump_at: int | None = None
    # The outcome "loss" is x, and 50 more from the first of these trials until the second.
    breach: tuple[int, int] = (0, 0)
    states_stderr: bool = False
    # How far x falls short of its set-point. If it does, it is read back.
    offset: float = 0.0

    def has_jumped(self, time):
        return self.jump_at is not None and time >= self.jump_at

    def distance(self, params, time):
        """From the top."""
        top = {"x": 3 + self.drift * time + self.has_jumped(time)}
        return math.hypot(*(x - top.get(name, 4) for name, x in params.items()))

    def read(self, params, time):
        """The arguments of a tell."""
        actual = {**params, "x": max(params["x"] - self.offset, 0)}
        value = 10 - 3 * self.has_jumped(time) - self.distance(actual, time) ** 2
        return {
            "value": round(value + random.Random(time).gauss(0, self.noise), 6),
            "stderr": self.noise if self.states_stderr else None,
            "actual": actual if self.offset else None,
            "outcomes": {"loss": actual["x"] + 50 * (self.breach[0] <= time < self.breach[1])},
        }


def assert_format_1_goes_on(client):
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert client.studies() == sorted(expected)
    for name, known in expected.items():
        study = client.study(name)
        history = list(study.history())
        assert [row.value for row in history] == known["values"]
        assert study.status().epoch == known["epoch"]
        # A model that has been retuned replays the same readings to a slightly different estimate.
        noise = study.status().noise or 0.0
        assert study.recommendation().value == pytest.approx(known["best"], abs=noise + 1e-9)
        held = study.ask(worker="rig")
        assert held.id == history[-1].id
        assert study.step(held, bowl(held.params), outcomes={"loss": 0}).id == held.id + 1
        assert study.status().fault is None
        assert "recovered" not in kinds(study)
    assert client.study("new", BOX, "maximize").ask().id == 1
