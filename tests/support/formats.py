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
SNAPSHOT_2 = FIXTURES / "snapshot-2.tar.xz"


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

    def context(self, time):
        return None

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


def difference(name, one, other):
    """Between two numbers. The parameter "phase" is an angle, with a turn of 10."""
    return abs(math.remainder(one - other, 10) if name == "phase" else one - other)


@dataclass(frozen=True)
class RichPlant(Plant):
    """The bowl of the studies in SNAPSHOT_2. It too must stay as it is.

    The top of "phase" lies across the seam from its start, and the best "pump" is B.
    """

    # A load of 0.2 or 0.8, which moves the top along x, steps after each so many trials.
    load_period: int = 0
    # Between readings, by the controller's own clock. The gaps are uneven.
    seconds: float = 0.0
    # All values fall by 3 after so many trials, rise again after as many, and so on.
    level_period: int = 0
    # Whether there is a second, lower top.
    has_rival: bool = False
    # Above this x, there is no value.
    cliff: float = 10.0
    # -1 turns the bowl over, for a study that minimizes.
    sign: int = 1

    def context(self, time):
        return {"load": (0.2, 0.8)[time // self.load_period % 2]} if self.load_period else None

    def distance(self, params, time):
        shift = self.context(time)["load"] - 0.5 if self.load_period else 0
        top = {"x": 3 + self.drift * time + self.has_jumped(time) + shift, "phase": 9.5}
        return math.hypot(
            *(
                1.5 * (x != "B") if name == "pump" else difference(name, x, top.get(name, 4))
                for name, x in params.items()
            )
        )

    def read(self, params, time):
        reading = super().read(params, time)
        if self.has_rival:
            rival = 6 - math.dist((params["x"], params["y"]), (8, 8)) ** 2
            rival += random.Random(time).gauss(0, self.noise)
            reading["value"] = max(reading["value"], round(rival, 6))
        if self.level_period:
            reading["value"] -= 3 * (time // self.level_period % 2)
        if params["x"] > self.cliff:
            reading["value"] = math.nan
        reading["value"] *= self.sign
        if self.seconds:
            reading["measured_at"] = 1_750_000_000 + self.seconds * (time + time % 3 / 4)
        return reading | {"context": self.context(time)}


def assert_format_1_goes_on(client):
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert client.studies() == sorted(expected)
    for name, known in expected.items():
        study = client.study(name)
        history = list(study.history())
        assert [row.value for row in history] == known["values"]
        assert study.status().epoch == known["epoch"]
        # A model that has been retuned replays the same readings to a slightly different estimate.
        noise = max(study.status().noise or 0.0, study.recommendation().stderr or 0.0)
        assert study.recommendation().value == pytest.approx(known["best"], abs=noise + 1e-9)
        held = study.ask(worker="rig")
        assert held.id == history[-1].id
        assert study.step(held, bowl(held.params), outcomes={"loss": 0}).id == held.id + 1
        assert study.status().fault is None
        assert "recovered" not in kinds(study)
    assert client.study("new", BOX, "maximize").ask().id == 1
