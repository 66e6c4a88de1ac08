"""Adding, removing and re-bounding parameters in a running study."""

import pytest

import peaktrack
import peaktrack_server
from peaktrack import Float, Int
from peaktrack_server.optimizers import optimizer_names
from support.loops import BOX, bowl, drive, rows


def two_bowls(params):
    return max(bowl(params), bowl(params, x=8, y=-3, top=8))


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", optimizer_names())
def test_history_and_the_best_setting_carry_over(local, optimizer):
    study = local.study("s", BOX, "maximize", optimizer=optimizer, seed=1)
    drive(study, bowl, 250)
    history, best, held = rows(study), study.recommendation().params, study.ask()
    study.update(parameters={"n": Int(0, 9, start=4), **BOX})
    assert rows(study)[:-1] == history
    assert study.ask().params == {"n": 4, **best}
    assert held.tell(99.0).state == "late"
    assert rows(study)[250][1] == held.params
    assert study.recommendation().value is None
    drive(study, bowl, 100)
    assert (study.status().epoch, study.status().fault) == (1, None)


def test_only_optima_inside_the_new_bounds_stay(local):
    study = local.study("s", BOX, "maximize", optimizer="alspt", seed=1)
    drive(study, two_bowls, 1200)
    assert {round(optimum.params["x"]) for optimum in study.archive()} == {3, 8}
    study.update(parameters={"x": (5, 20)})
    assert [o.params for o in study.archive()] == [{"x": pytest.approx(8, abs=0.01)}]


def test_another_handle_learns_the_new_parameters(client, name):
    other = client.study(name, BOX, "maximize")
    client.study(name).update(parameters={"n": Int(0, 9), "x": BOX["x"]})
    params = other.ask().params
    assert (list(params), type(params["n"])) == (["n", "x"], int)


def test_the_same_parameters_again_change_nothing(local):
    study = local.study("s", BOX, "maximize")
    study.update(parameters=BOX)
    assert study.status().epoch == 0


def test_bounds_that_would_force_a_jump_are_refused(local):
    study = local.study("s", {"x": Float(0, 10, start=1, max_step=0.5)}, "maximize")
    study.ask().tell(1.0)
    with pytest.raises(peaktrack.InvalidArgument, match="in stages"):
        study.update(parameters={"x": Float(5, 10, start=6, max_step=0.5)})
    assert study.status().epoch == 0


def test_bounds_that_would_force_a_jump_from_an_open_trial_are_refused(local):
    study = local.study("s", {"x": Float(0, 10, start=5, max_step=1)}, "maximize")
    study.ask().tell(1.0, actual={"x": 8})
    assert study.ask().params == {"x": 7}
    with pytest.raises(peaktrack.InvalidArgument, match="in stages"):
        study.update(parameters={"x": Float(9, 10, start=9, max_step=1)})


@pytest.mark.parametrize("worker", [None, "rig"])
def test_a_first_max_step_counts_from_the_last_applied_point(tmp_path, worker):
    with peaktrack_server.embedded(tmp_path / "s.db") as client:
        study = client.study("s", {"x": Float(0, 10, start=1)}, "maximize")
        study.ask(worker).tell(1.0, actual={"x": 9})
        study.ask("other").tell(2.0, actual={"x": 3})
        study.cancel(study.ask(worker))
        study.update(parameters={"x": Float(0, 10, start=1, max_step=0.5)})
    with peaktrack_server.embedded(tmp_path / "s.db") as client:
        assert client.study("s").ask(worker).params == {"x": 8.5}


def test_a_late_read_back_may_name_a_removed_parameter(local):
    study = local.study("s", BOX, "maximize")
    trial = study.ask()
    study.update(parameters={"x": BOX["x"]})
    with pytest.raises(peaktrack.InvalidArgument, match="'z' is not a parameter"):
        trial.tell(1.0, actual={"z": 1})
    assert trial.tell(1.0, actual=trial.params).state == "late"
    assert next(study.history()).actual == trial.params


def test_a_start_that_is_corrected_before_any_trial_is_the_first_trial(local):
    study = local.study("s", {"x": Float(0, 10, start=1)}, "maximize")
    study.update(parameters={"x": Float(0, 10, start=7)})
    trial = study.ask()
    assert (trial.purpose, trial.params) == ("start", {"x": 7})


def test_a_reverted_study_stays_put_when_its_start_is_removed(local):
    study = local.study("s", {"x": Float(0, 10, start=1)}, "maximize")
    study.ask().tell(1.0)
    study.revert()
    study.update(parameters={"x": (0, 10)})
    assert study.ask().params == {"x": 1}


@pytest.mark.slow
def test_a_study_that_follows_its_optimum_goes_on_so_with_a_parameter_that_has_no_start(tmp_path):
    def plant(params):
        return -((params["x"] - 4) ** 2)

    with peaktrack_server.embedded(tmp_path / "s.db") as client:
        study = client.study("s", {"x": Float(0, 10, start=3)}, "maximize", seed=1)
        drive(study, plant, 80)
        study.update(parameters={"x": Float(0, 10, start=3), "y": (0, 1)})
        trials = drive(study, plant, 60)
    with peaktrack_server.embedded(tmp_path / "s.db") as client:
        client.study("s").reset()
        trials += drive(client.study("s"), plant, 60)
    assert all(abs(trial.params["x"] - 4) < 1.6 for trial, _ in trials)
