"""The steps of a quick loop go over a stream, and must behave just as plain calls do."""

import signal
import time

import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess
from support.loops import BOX, bowl
from support.signals import freeze
from support.web import fetch


def hurry(study, trial):
    for _ in range(10):
        trial = study.step(trial, bowl(trial.params))
    return trial


def test_a_refusal_and_a_pause_leave_the_loop_in_step(server, remote, name):
    study = remote.study(name, BOX, "maximize")
    trial = hurry(study, study.ask())
    assert 'peaktrack_streams{method="StreamSteps"}' in fetch(f"{server.http_url}/metrics")[2]
    time.sleep(0.3)
    trial = hurry(study, trial)
    with pytest.raises(peaktrack.Conflict, match="already completed"):
        study.step(1, 123.0)
    assert hurry(study, trial).id == study.status().trials == 31


@pytest.mark.slow
@pytest.mark.timeout(method="thread")  # It needs SIGALRM for itself.
def test_a_frozen_server_meets_the_deadline_and_ctrl_c_and_no_answer_goes_astray():
    with ServerProcess(":memory:") as server:
        with peaktrack.connect(server.address) as patient:
            patient.study("s", BOX, "maximize")
        with peaktrack.connect(server.address, timeout=3) as client:
            study = client.study("s")
            trial = study.ask()
            former = signal.signal(signal.SIGALRM, signal.default_int_handler)
            for delay, error in ((0.2, KeyboardInterrupt), (0, peaktrack.Unavailable)):
                trial = hurry(study, trial)
                freeze(server)
                try:
                    with pytest.raises(error):
                        signal.setitimer(signal.ITIMER_REAL, delay)
                        hurry(study, trial)
                finally:
                    server.process.send_signal(signal.SIGCONT)
                trial = study.ask()
                told, trial = trial, study.step(trial, 0.0)
                assert trial.id > told.id
            signal.signal(signal.SIGALRM, former)
