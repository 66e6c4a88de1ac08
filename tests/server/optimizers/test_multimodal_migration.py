"""States of version 1, dumped with trials open, load and go on."""

import gzip
import json
import math
import random

import pytest

from fixtures.write_multimodal_states import PATH, two_cones
from peaktrack_server.optimizers import optimizer_class

STATES = json.loads(gzip.decompress(PATH.read_bytes()))
AUTO = optimizer_class("auto")
pytestmark = pytest.mark.parametrize("name", STATES)


def test_the_archive_is_kept_and_the_old_state_is_not_altered(name):
    before = json.dumps(STATES[name])
    optimizer = AUTO.load(STATES[name]["dump"])
    assert STATES[name]["dump"]["version"] == 1
    assert json.loads(json.dumps(optimizer.optima())) == STATES[name]["optima"]
    assert AUTO.load(optimizer.dump()).dump() == optimizer.dump()
    assert json.dumps(STATES[name]) == before


@pytest.mark.slow
@pytest.mark.parametrize("are_told", [True, False])
def test_open_trials_are_told_or_lost_and_it_goes_on_tracking(name, are_told):
    optimizer, rng = AUTO.load(STATES[name]["dump"]), random.Random(1)

    def tell(ticket, point, _):
        value = rng.gauss(two_cones(point, optimizer.epoch), optimizer.noise)
        optimizer.tell(ticket, tuple(point), value)

    for proposal in STATES[name]["open"]:
        tell(*proposal) if are_told else optimizer.retract(proposal[0])
    for _ in range(2):
        for _ in range(500):
            tell(*optimizer.ask())
        best = optimizer.estimate() or max(optimizer.optima(), key=lambda optimum: optimum.value)
        assert math.dist(best.point, [0.3 + 0.01 * optimizer.epoch] * 3) < 0.01
        optimizer.epoch += 1
        optimizer.change()
