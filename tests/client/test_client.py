import itertools
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

import peaktrack
from support.loops import BOX, bowl, drive, without_health


def states(study):
    return [row.state for row in study.history()]


def test_the_loop_leaves_no_trial_open(client, name):
    study = client.study(name, BOX, "maximize")
    for trial in itertools.islice(study.trials(), 20):
        assert not trial.tell(bowl(trial.params)).change_detected
    assert states(study) == ["completed"] * 20 + ["cancelled"]


def test_the_loop_obeys_a_pause_from_its_own_body(client, name):
    study = client.study(name, BOX, "maximize")
    trials = study.trials()
    next(trials).tell(1.0)
    study.pause()
    assert next(trials).purpose == "hold"


@pytest.mark.parametrize(("worker", "state"), [(None, "discarded"), ("rig", "open")])
def test_a_crashing_loop_gives_up_its_trial_unless_it_can_come_back(
    server, remote, name, worker, state
):
    with pytest.raises(ZeroDivisionError), peaktrack.connect(server.address) as client:
        for trial in client.study(name, BOX, "maximize").trials(worker):
            trial.tell(1 / 0)
    assert states(remote.study(name)) == [state]


def test_run_measures_exactly_so_many_trials(client, name):
    study = client.study(name, BOX, "maximize", seed=1)
    assert study.run(bowl, trials=200).value == pytest.approx(10, abs=0.05)
    assert states(study) == ["completed"] * 200


def test_run_discards_the_trial_when_the_objective_raises(local):
    study = local.study("s", BOX, "maximize")
    with pytest.raises(KeyError):
        study.run(lambda params: params["missing"], trials=3)
    assert states(study) == ["discarded"]


def test_studies_are_listed_and_deleted(local):
    for name in ["b", "a/../ü'; --"]:
        local.study(name, BOX, "maximize").ask()
    assert local.studies() == ["a/../ü'; --", "b"]
    local.delete_study("b")
    with pytest.raises(peaktrack.NotFound):
        local.delete_study("b")
    assert local.study("b", BOX, "minimize").status().trials == 0


def test_history_runs_over_many_pages(client, name):
    study = client.study(name, BOX, "maximize", optimizer="random")
    for _ in range(3):
        study.ask_batch(900)
    assert [row.id for row in study.history(after=5)] == list(range(6, 2701))


def test_watch_gives_each_trial_and_event_once(client, name):
    study = client.study(name, BOX, "maximize", optimizer="random")
    early = study.ask()
    news = without_health(study.watch(trials=True))
    drive(study, bowl, 3)
    assert [next(news).id for _ in range(3)] == [2, 3, 4]
    early.tell(0.0)
    assert next(news).id == 1
    study.signal_change("retuned")
    assert next(news).reason == "signalled: retuned"
    client.delete_study(name)
    with pytest.raises(peaktrack.NotFound):
        next(news)


def test_a_watcher_that_reads_nothing_holds_nobody_up_and_misses_nothing(remote, name):
    study = remote.study(name, BOX, "maximize")
    news = study.watch(trials=True)
    study.run(bowl, trials=300)
    assert [row.id for row in itertools.islice(without_health(news), 300)] == list(range(1, 301))
    news.close()


def test_threads_share_a_client(client, name):
    study = client.study(name, BOX, "maximize")
    with ThreadPoolExecutor(6) as pool:
        seen = pool.map(lambda _: drive(study, bowl, 25), range(6))
        assert sorted(trial.id for run in seen for trial, _ in run) == list(range(1, 151))
    assert study.status().epoch == 0


def test_a_trial_of_another_study_is_refused(local):
    one, other = (local.study(name, BOX, "maximize") for name in "ab")
    other.ask()
    with pytest.raises(peaktrack.InvalidArgument, match="belongs to"):
        other.tell(one.ask(), 1.0)


@pytest.mark.parametrize("listening", [False, True])
def test_a_missing_or_silent_server_is_unavailable_at_the_deadline(listening):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        address = f"127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(peaktrack.Unavailable, match=address):
            peaktrack.connect(address, timeout=0.3).studies()


def test_a_closed_client_says_so(client):
    client.close()
    with pytest.raises(peaktrack.Unavailable, match="closed"):
        client.studies()
