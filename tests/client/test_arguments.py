"""What callers pass by mistake, or in NumPy's types."""

from datetime import datetime

import numpy as np
import pytest

import peaktrack
from peaktrack import Int
from support.loops import BOX


@pytest.mark.parametrize(
    ("field", "given"),
    [
        ("address", None),
        ("address", ("127.0.0.1", 7340)),
        ("timeout", None),
        ("token", b"secret"),
        ("ca", True),
    ],
)
def test_a_bad_argument_of_connect_is_named(field, given):
    with pytest.raises(peaktrack.InvalidArgument, match=field):
        peaktrack.connect(**{field: given})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: study.ask(worker=0), "worker"),
        (lambda study: study.signal_change("\udc80"), "reason"),
        (lambda study: study.observe({"x": 1, "y": 1}, 1, measured_at=datetime.min), "measured_at"),
        (lambda study: study.update({"x": (0, 1, 2)}), "'x' must be a Float, an Int, a Choice or"),
    ],
)
def test_a_bad_argument_of_a_study_is_named(local, call, message):
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        call(local.study("s", BOX, "maximize"))


def test_numpy_serves_for_bounds_options_and_times(local):
    bounds, options = {"x": np.array([0.0, 2.0])}, {"populations": np.int64(3)}
    study = local.study("s", bounds, "maximize", optimizer="dynde", options=options)
    assert (study.spec.parameters["x"].high, study.spec.options["populations"]) == (2, 3)
    study.ask().tell(np.float32(1), measured_at=np.datetime64("1970-01-02", "ns"))
    assert next(study.history()).measured_at == 86400


def test_status_refreshes_a_handle_whose_study_was_made_anew(local):
    study = local.study("s", BOX, "maximize")
    local.delete_study("s")
    local.study("s", {"n": Int(0, 9)}, "maximize")
    study.status()
    assert type(study.ask().params["n"]) is int
