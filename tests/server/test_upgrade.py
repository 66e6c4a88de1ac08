"""The studies that release 0.1.0 left, stopped or killed, go on under today's server.

fixtures/write_release.py lists them. A failure's note names its study.
"""

import json
import os
import sqlite3
import tarfile
from contextlib import closing
from dataclasses import asdict

import psycopg
import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess
from support.formats import PLUGINS, RELEASED, Plant

# Distances, on parameters that all span 0 to 10.
ABOUT_THE_SAME = 0.25
NEAR = 0.75
# The 15% of a range that `auto` may step from its centre on a live plant.
LOCAL_STEP = 1.5


def apart(one, other):
    assert one.keys() == other.keys()
    return max(abs(one[name] - other[name]) for name in one)


def as_released(now, then):
    """Today's record, without the fields that have been added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_released(now[key], then[key]) for key in then if key in now}
    return now


def assert_begins_with(records, known):
    assert len(records) >= len(known)
    for record, then in zip(records, known):
        assert {field: getattr(record, field) for field in then} == then


class Controller:
    """Runs one study's plant across restarts, and checks every move that it is asked to make."""

    def __init__(self, name, known):
        self.name, self.known, self.plant = name, known, Plant(**known["plant"])
        self.was_killed = name.startswith("killed.")
        spec, self.parameters = known["spec"], known["spec"]["parameters"]
        has_start = all(p["start"] is not None for p in self.parameters.values())
        self.is_live = spec["optimizer"] == "auto" and has_start and spec["explore"] != 1
        self.stays_local = self.is_live and not spec["explore"]
        applied = [row for row in known["history"] if row["value"] is not None]
        applied = [row for row in applied if row["purpose"] != "observed"]
        self.places = {row["worker"]: row["actual"] or row["params"] for row in applied}
        self.recent = [row["params"] for row in applied[-10:]]

    def tell(self, trial_id, params, worker):
        reading = self.plant.read(params, trial_id)
        assert self.study.tell(trial_id, **reading).state == "completed"
        self.places[worker] = reading["actual"] or params

    def measure(self, count, worker="rig"):
        """Leaves no trial open."""
        trials = [self.study.ask(worker)]
        while True:
            trial = trials[-1]
            for name, parameter in self.parameters.items():
                assert parameter["low"] <= trial.params[name] <= parameter["high"]
                if parameter["max_step"]:
                    step = abs(trial.params[name] - self.places[worker][name])
                    assert step <= parameter["max_step"] + 1e-9, f"{worker!r} jumps to {trial}"
            if len(trials) == count:
                self.tell(trial.id, trial.params, worker)
                return trials
            reading = self.plant.read(trial.params, trial.id)
            self.places[worker] = reading["actual"] or trial.params
            trials.append(self.study.step(trial, **reading))

    def assert_sound(self, events_before, may_diverge):
        assert self.study.status().fault is None
        news = {event.kind for event in self.study.events(after=events_before)}
        assert news - {"health"} <= ({"diverged"} if may_diverge else set())


def opens_unchanged(controller, client):
    known = controller.known
    study = controller.study = client.study(controller.name, **known["arguments"])
    assert as_released(study.spec.model_dump(mode="json"), known["spec"]) == known["spec"]
    assert list(study.spec.parameters) == list(controller.parameters)
    history, status = list(study.history()), study.status()
    assert len(history) == len(known["history"])
    assert_begins_with(history, known["history"])
    assert_begins_with(list(study.events()), known["events"])
    for field in ("epoch", "paused", "trials", "open_trials", "created_at", "last_result_at"):
        assert getattr(status, field) == known["status"][field], field
    controller.assert_sound(len(known["events"]), may_diverge=controller.was_killed)


def remembers_its_optima(controller, client):
    known, study = controller.known, controller.study
    moved = apart(study.recommendation().params, known["recommendation"]["params"])
    if controller.was_killed:
        assert moved <= NEAR or not controller.is_live, f"the recommendation moved by {moved}"
        return
    assert moved <= ABOUT_THE_SAME, f"the recommendation moved by {moved}"
    archive = [optimum.params for optimum in study.archive()]
    for optimum in known["archive"]:
        # One that breaks a limit was there only by its penalized value, and may be dropped.
        outcomes = controller.plant.read(optimum["params"], known["status"]["trials"])["outcomes"]
        if all(limit.excess(outcomes[name]) <= 0 for name, limit in study.spec.constraints.items()):
            is_kept = any(apart(params, optimum["params"]) <= ABOUT_THE_SAME for params in archive)
            assert is_kept, f"{optimum} is not in {archive}"


def takes_the_results_that_were_due(controller, client):
    for row in controller.known["history"]:
        if row["state"] == "open":
            if row["worker"]:
                trial = controller.study.ask(row["worker"])
                assert (trial.id, trial.params) == (row["id"], row["params"])
            controller.tell(row["id"], row["params"], row["worker"])
        elif row["state"] == "expired":
            reading = controller.plant.read(row["params"], row["id"])
            assert controller.study.tell(row["id"], **reading).state == "late"
    assert controller.study.status().open_trials == 0


def holds_until_resumed(controller, client):
    known = controller.known
    if not known["status"]["paused"]:
        return
    trials = controller.measure(8)
    if "reverted" in [event["kind"] for event in known["events"]]:
        assert trials[-1].params == {name: p["start"] for name, p in controller.parameters.items()}
        assert trials[-1].purpose == "hold"
    else:
        held = known["history"][-1]["params"]
        assert [(trial.purpose, trial.params) for trial in trials] == [("hold", held)] * 8
    controller.study.resume()


def makes_no_jump(controller, client):
    trials = controller.measure(8)
    for worker in sorted(controller.places.keys() - {"rig"}):
        trials += controller.measure(1, worker)
    if controller.stays_local and not controller.known["status"]["paused"]:
        for trial in trials:
            nearest = min(apart(trial.params, params) for params in controller.recent)
            assert nearest <= LOCAL_STEP, f"{trial} is far from the last settings"


def keeps_tracking(controller, client):
    known, plant = controller.known, controller.plant
    trials = controller.measure(32 if plant.drift else 16)
    assert {trial.purpose for trial in trials} - {"hold", "probe"}, "it has stopped searching"
    before = plant.distance(known["recommendation"]["params"], known["status"]["trials"])
    after = plant.distance(controller.study.recommendation().params, trials[-1].id)
    # A drifting top has moved by 0.4 meanwhile, so a study that stands still fails.
    assert after <= before + ABOUT_THE_SAME, f"it was {before} from the top, and now is {after}"


def leaves_a_trial_open(controller, client):
    study = controller.study
    controller.open_trial = study.ask("rig")
    controller.newest = list(study.history(after=controller.known["status"]["trials"]))
    controller.events = list(study.events())
    controller.status, controller.recommended = study.status(), study.recommendation().params
    assert controller.status.fault is None
    assert not {"fault", "recovered"} & {event.kind for event in controller.events}


def opens_again(controller, client, was_killed):
    study = controller.study = client.study(controller.name, **controller.known["arguments"])
    assert list(study.history(after=controller.known["status"]["trials"])) == controller.newest
    assert_begins_with(list(study.events()), [asdict(event) for event in controller.events])
    controller.assert_sound(len(controller.events), may_diverge=was_killed)
    assert (study.status().epoch, study.status().paused) == (controller.status.epoch, False)
    assert apart(study.recommendation().params, controller.recommended) <= ABOUT_THE_SAME
    trial = controller.measure(2)[0]
    assert (trial.id, trial.params) == (controller.open_trial.id, controller.open_trial.params)


def opens_after_a_kill(controller, client):
    opens_again(controller, client, was_killed=True)


def opens_after_a_stop(controller, client):
    opens_again(controller, client, was_killed=False)


@pytest.fixture(scope="module")
def released():
    with tarfile.open(RELEASED) as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, released, tmp_path):
    path = tmp_path / "store.db"
    path.write_bytes(released["store.db"])
    if request.param == "sqlite":
        return str(path)
    # The release's own tables and rows: no code of today's has a hand in them.
    database = request.getfixturevalue("database")
    with psycopg.connect(database) as connection, closing(sqlite3.connect(path)) as file:
        connection.execute(released["schema.sql"])
        for table in ("studies", "specs", "snapshots", "journal", "trials", "events"):
            with connection.cursor().copy(f"COPY peaktrack.{table} FROM STDIN") as copy:
                for row in file.execute(f"SELECT * FROM {table}"):
                    copy.write_row(row)
    return database


def test_every_released_study_goes_on(store, released, monkeypatch):
    """One test for all, since they share three starts of a server. Each study fails by itself."""
    monkeypatch.setenv("PYTHONPATH", str(PLUGINS), prepend=os.pathsep)
    known = json.loads(released["known.json"])
    controllers, failures = {name: Controller(name, known[name]) for name in known}, []

    def check(*steps):
        with peaktrack.connect(server.address) as client:
            assert client.studies() == sorted(known)
            for name, controller in list(controllers.items()):
                try:
                    for step in steps:
                        step(controller, client)
                except (AssertionError, peaktrack.Error) as failure:
                    failure.add_note(f"in the study {name}, at {step.__name__}")
                    failures.append(failure)
                    del controllers[name]

    with ServerProcess(store, http="off") as server:
        check(
            opens_unchanged,
            remembers_its_optima,
            takes_the_results_that_were_due,
            holds_until_resumed,
            makes_no_jump,
            # How well a study tracks does not depend on its store.
            *([keeps_tracking] if store.endswith(".db") else []),
            leaves_a_trial_open,
        )
        # The kill comes first, while the newest snapshot may still be the release's.
        server.stop(kill=True)
        server.start(new_port=True)
        check(opens_after_a_kill, leaves_a_trial_open)
        assert server.stop() == 0
        server.start(new_port=True)
        check(opens_after_a_stop)
    if failures:
        lines = [f"{f.__notes__[-1]}: {type(f).__name__}: {f!s:.400}" for f in failures]
        summary = "\n".join([f"{len(failures)} of {len(known)} studies failed", *lines])
        raise AssertionError(summary) from failures[0]
