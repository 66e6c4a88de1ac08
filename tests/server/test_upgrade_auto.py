"""What `auto` dumped at commit d4a311e loads without a study, and goes on where it stopped."""

import gzip
import json
import math
import random
from statistics import median

import pytest

from fixtures.write_auto_state_2 import NOISE, PATH, objective
from peaktrack_server.optimizers import optimizer_class

STATES = json.loads(gzip.decompress(PATH.read_bytes()))
AUTO = optimizer_class("auto")
pytestmark = pytest.mark.parametrize("name", STATES)


def test_the_estimate_is_kept_and_the_dump_is_not_altered(name):
    stored, before = STATES[name], json.dumps(STATES[name])
    optimizer, (point, value, _) = AUTO.load(stored["dump"]), stored["estimate"]
    assert optimizer.estimate().point == pytest.approx(point, abs=0.05)
    assert optimizer.estimate().value == pytest.approx(value, abs=5 * NOISE)
    assert json.dumps(stored) == before
    assert AUTO.load(optimizer.dump()).ask() == optimizer.ask()


@pytest.mark.parametrize("is_told", [True, False])
def test_the_open_trial_is_told_or_lost_and_it_stays_at_the_top(name, is_told):
    stored, rng = STATES[name], random.Random(1)
    optimizer, context = AUTO.load(stored["dump"]), stored["context"]

    def tell(ticket, point, _):
        optimizer.tell(ticket, tuple(point), rng.gauss(objective(point, context), NOISE))
        return point

    for proposal in stored["open"]:
        tell(*proposal) if is_told else optimizer.retract(proposal[0])
    points = [tell(*optimizer.ask()) for _ in range(40)]
    if not optimizer.domain.explore:
        assert median(math.dist(p[:2], stored["estimate"][0][:2]) for p in points[:5]) < 0.15
    assert objective(optimizer.estimate().point, context) > 0.98
