"""A choice is a text to users and an index inside."""

import numpy as np
import pytest

from peaktrack import Choice, Float, InvalidArgument
from peaktrack_server.study.space.space import Space

PUMPS = ["north", "east", "south"]


def test_each_choice_has_an_equal_share_of_its_axis():
    space = Space({"only": Choice(["one"]), "pump": Choice(PUMPS)})
    units = [-1, 0.33, 0.34, 0.67, 1]
    pumps = [space.params(space.decode((unit,)))["pump"] for unit in units]
    assert pumps == ["north", "north", "east", "south", "south"]
    middles = space.on_grids(np.array([units]).T)[:, 0]
    assert middles.tolist() == [space.on_grid((unit,))[0] for unit in units]
    assert middles * 6 == pytest.approx([1, 1, 3, 5, 5])
    assert space.params(space.start) == {"only": "one", "pump": "north"}
    assert space.domain(space.start, 0).choices == ((0, 3),)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"pump": "west"}, "at.pump: 'west' is not one of the choices 'north', 'east', 'south'"),
        ({"pump": 1}, "at.pump: the number 1.* is not one of the choices"),
        ({"x": "north"}, "at.x: it takes a number, not the text 'north'"),
    ],
)
def test_a_setting_of_the_wrong_kind_is_refused(local, at, message):
    study = local.study("s", {"pump": Choice(PUMPS), "x": (0, 1)}, "maximize")
    with pytest.raises(InvalidArgument, match=message):
        study.ask(at=at)


def test_a_choice_is_carried_over_by_its_text():
    former = Space({"pump": Choice(PUMPS)})
    space = Space({"pump": Choice(["west", "south", "north"], start="south")})
    carried = [space.params(space.carry_over((index,), former))["pump"] for index in range(3)]
    assert carried == ["north", "south", "south"]
    assert Space({"pump": Float(0, 9, start=7)}).carry_over((2,), former) == (7,)


def test_a_switch_is_made_at_once_while_the_numbers_walk(local):
    space = {"pump": Choice(PUMPS, start="north"), "x": Float(0, 1, start=0, max_step=0.25)}
    study = local.study("s", space, "maximize")
    assert study.ask(at={"pump": "south", "x": 1}).params == {"pump": "north", "x": 0.75}
