"""Noticing a change of exact values, and what follows it."""

import pytest

from peaktrack import Detector
from peaktrack_server.optimizers import optimizer_names
from support.loops import BOX, bowl, drive


def moved(params):
    return bowl(params, x=3.5, y=0.5, top=5.0)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["maximize", "minimize"])
@pytest.mark.parametrize("optimizer", ["auto", "alspt", "dyns3"])
def test_a_change_is_detected_and_the_new_optimum_found(local, optimizer, goal):
    sign = 1 if goal == "maximize" else -1
    study = local.study("s", BOX, goal, optimizer=optimizer, seed=2)
    assert not any(a.change_detected for _, a in drive(study, lambda p: sign * bowl(p), 600))
    assert study.archive()[0].params == pytest.approx({"x": 3, "y": 1}, abs=0.05)
    assert study.archive()[0].value == pytest.approx(sign * 10, abs=0.01)

    for _ in range(31):
        [(trial, answer)] = drive(study, lambda p: sign * moved(p), 1)
        if answer.change_detected:
            break
    assert (answer.change_detected, answer.epoch) == (True, 1)
    assert study.recommendation().value == sign * moved(trial.params)
    [change] = [event for event in study.events() if event.kind == "change"]
    assert (change.trial_id, change.epoch) == (trial.id, 1)

    drive(study, lambda p: sign * moved(p), 400)
    best = study.recommendation()
    assert (best.epoch, best.value) == (1, pytest.approx(sign * 5, abs=0.01))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["best", "archive", "sentinels"])
@pytest.mark.parametrize("optimizer", optimizer_names())
def test_the_first_probe_after_a_change_finds_it(local, optimizer, kind):
    detector = Detector(kind=kind, every=5, sentinels=3)
    study = local.study("s", BOX, "maximize", optimizer=optimizer, detector=detector, seed=1)
    drive(study, bowl, 60)
    # Ever higher: a detector that watched the newest best point would miss these.
    for change in range(1, 5):
        seen = drive(study, lambda p, top=100 * change: bowl(p, top=top), 31)
        probes = [trial.id for trial, _ in seen if trial.purpose == "probe"]
        [alarm] = [trial.id for trial, answer in seen if answer.change_detected]
        assert alarm <= probes[0]


@pytest.mark.parametrize(("kind", "epoch"), [("signal", 1), ("none", 0)])
def test_detectors_without_probes(local, kind, epoch):
    study = local.study("s", BOX, "maximize", optimizer="alspt", detector=kind)
    seen = drive(study, bowl, 50) + drive(study, moved, 50)
    assert not any(trial.purpose == "probe" or answer.change_detected for trial, answer in seen)
    assert study.signal_change() == epoch == study.status().epoch


def test_after_a_signal_the_setting_stays_but_its_value_is_unknown(local):
    study = local.study("s", BOX, "maximize", optimizer="alspt", seed=1)
    drive(study, bowl, 300)
    before = study.recommendation()
    study.signal_change()
    after = study.recommendation()
    assert (after.params, after.value, after.measured_at) == (before.params, None, None)


def test_a_burst_of_signals_does_not_empty_the_archive(local):
    study = local.study("s", BOX, "maximize", optimizer="alspt", seed=1)
    drive(study, bowl, 400)
    archive = study.archive()
    for _ in range(3):
        study.signal_change()
    assert study.archive() == archive != []
