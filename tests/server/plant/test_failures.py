"""How much a failure says of its place."""

import numpy as np
import pytest

from peaktrack_server.plant.axes import Axes
from peaktrack_server.plant.likelihood import failure_deviations
from peaktrack_server.plant.log import Log, Sample
from peaktrack_server.plant.rows import CERTAIN, Table

GOOD = [0.40, 0.44, 0.48, 0.52]


def count_in_full(*failures):
    """Each failure is a place and its blame."""
    log = Log(Axes((0.0,)))
    for trial, (x, blame) in enumerate([*((x, 0) for x in GOOD), *failures], 1):
        log.add(Sample(trial, (x,), (x,), [None if blame else 1.0], blame=blame), 1.0)
    table = Table.of(log.rows)
    deviations = failure_deviations(log.axes, table, np.minimum(table.failures, 1))
    assert deviations[: len(GOOD)].all()
    return (deviations[len(GOOD) :] == 0).tolist()


@pytest.mark.parametrize(
    ("x", "blame", "counts"), [(0.6, 1, True), (0.47, 1, False), (0.47, CERTAIN, True)]
)
def test_a_failure_amid_good_readings_is_chance_until_repeats_show_otherwise(x, blame, counts):
    assert count_in_full((x, blame)) == [counts]


def test_where_chance_strikes_often_no_failure_marks_an_edge():
    assert count_in_full((0.45, 1), (0.47, 1), (0.6, 1)) == [False] * 3
