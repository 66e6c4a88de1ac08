"""What every store must do."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

import peaktrack
from peaktrack import Event, Purpose, TrialRecord, TrialState
from peaktrack_server.store import open_store
from peaktrack_server.store.base import SNAPSHOTS_KEPT, Commit, Overtaken

CREATED = Event(1, "created", 1.5, 0, 0, 'it\'s "new"; DROP TABLE events -- ? %s')


@pytest.fixture(params=["memory", "sqlite", "postgres"])
def store(request, tmp_path):
    location = ":memory:" if request.param == "memory" else tmp_path / "a b?#%.db"
    if request.param == "postgres":
        location = request.getfixturevalue("database")
    with closing(open_store(location)) as opened:
        yield opened


@pytest.fixture
def key(store):
    return store.create("s", "{}", b"\x00zero", [CREATED])


def trial(id, **fields):
    params = {"x": 0.1 + 0.2, "größe": 1e-300}
    return replace(TrialRecord(id, params, Purpose.EXPLORE, TrialState.OPEN, 0, "w", 2.5), **fields)


def test_a_new_study_is_found(store, key):
    found = store.find("s")
    assert (found.key, found.spec, found.snapshots) == (key, "{}", [(0, b"\x00zero")])
    assert (store.head(key), store.events(key, 0, 9)) == (0, [CREATED])
    assert store.find("S") is None
    assert store.create("s", "other", b"other", []) is None


def test_names_come_in_pages_by_code_point(store):
    names = ["B", "a", "a b", "b", "é"]
    for name in reversed(names):
        store.create(name, "{}", b"", [])
    assert store.names("", 2) + store.names("a", 9) == names


def test_a_trial_comes_back_exactly_as_last_written(store, key):
    told = trial(1, state=TrialState.COMPLETED, value=1e9 + 1e-7, stderr=0.0, measured_at=3.25)
    told = replace(told, actual={"x": 1.0}, outcomes={"loss": 2.0}, change_detected=True, epoch=1)
    store.append(Commit(key, 1, b"ask", [trial(1), trial(2)]))
    store.append(Commit(key, 2, b"tell", [told]))
    assert store.trials(key, 0, 9) == [told, trial(2)]
    assert store.trials(key, 1, 1) == store.trials_by_id(key, [7, 2]) == [trial(2)]
    assert store.journal(key, 1) == [(2, b"tell")]
    assert store.last_ids(key) == (2, 1, 0)


@pytest.mark.parametrize("snapshot", [None, b"s"])
def test_extreme_numbers_and_odd_text_survive(store, key, snapshot):
    values = [5e-324, -1.7976931348623157e308, 1e-18, 0.1 + 0.2, 2.0**63, 0.0]
    worker = 'a "b" \\u0000 \\ %s ? \U0001f600'
    trials = [trial(id, value=v, worker=worker, asked_at=v) for id, v in enumerate(values, 2**40)]
    store.append(Commit(key, 1, bytes(range(256)), trials, snapshot=snapshot))
    assert (store.trials(key, 0, 9), store.journal(key, 0)) == (trials, [(1, bytes(range(256)))])


@pytest.mark.parametrize("snapshot", [None, b"s"])
@pytest.mark.parametrize("sequence", [1, 3])
def test_an_entry_out_of_sequence_leaves_no_trace(store, key, sequence, snapshot):
    store.append(Commit(key, 1, b"first"))
    with pytest.raises(Overtaken):
        store.append(Commit(key, sequence, b"second", [trial(1)], snapshot=snapshot))
    assert (store.journal(key, 0), store.trials(key, 0, 9)) == ([(1, b"first")], [])


def test_a_commit_that_fails_half_way_leaves_no_trace(store, key):
    with pytest.raises(peaktrack.Unavailable):
        store.append(Commit(key, 1, b"entry", [trial(1)], events=[CREATED]))
    assert (store.head(key), store.trials(key, 0, 9)) == (0, [])
    store.append(Commit(key, 1, b"entry"))


def test_the_journal_reaches_back_to_the_oldest_snapshot(store, key):
    for sequence in range(1, 21):
        store.append(Commit(key, sequence, b"e", snapshot=None if sequence % 4 else b"s"))
    assert [sequence for sequence, _ in store.find("s").snapshots] == [20, 16, 12][:SNAPSHOTS_KEPT]
    assert [sequence for sequence, _ in store.journal(key, 0)] == list(range(13, 21))
    with pytest.raises(Overtaken):
        store.append(Commit(key, 5, b"from a replica that is far behind"))


def test_forgetting_spares_open_trials(store, key):
    trials = [trial(1), *(trial(id, state=TrialState.FAILED) for id in (2, 3))]
    store.append(Commit(key, 1, b"e", trials, forget=(2, 0)))
    assert [kept.id for kept in store.trials(key, 0, 9)] == [1, 3]


def test_a_deleted_study_is_gone_and_its_key_is_not_used_again(store, key):
    store.append(Commit(key, 1, b"e", [trial(id) for id in range(1, 4500)]))
    assert (store.delete("s"), store.delete("s")) == (True, False)
    assert (store.head(key), store.trials(key, 0, 9), store.journal(key, 0)) == (None, [], [])
    assert store.create("s", "{}", b"", []) != key
    with pytest.raises(Overtaken):
        store.append(Commit(key, 2, b"e"))


def test_what_a_broken_off_deletion_left_goes_with_the_next(store, key):
    store.append(Commit(key, 1, b"e", [trial(1)]))
    with store.transaction() as session:
        session.execute("DELETE FROM studies")
    other = store.create("other", "{}", b"", [CREATED])
    assert not store.delete("s")
    assert (store.trials(key, 0, 9), store.events(key, 0, 9)) == ([], [])
    assert store.events(other, 0, 9) == [CREATED]


def test_an_append_under_a_reservation_is_committed_when_it_returns(store, key):
    with store.reserved(key), ThreadPoolExecutor(1) as elsewhere:
        for sequence, snapshot in enumerate([b"s", None], 1):
            store.append(Commit(key, sequence, b"e", snapshot=snapshot))
            assert elsewhere.submit(store.head, key).result() == sequence


def test_of_racing_writers_exactly_one_wins_each_number(store, key):
    def race(writer):
        won = []
        while (head := store.head(key)) < 60:
            try:
                store.append(Commit(key, head + 1, bytes([writer])))
                won.append((head + 1, bytes([writer])))
            except Overtaken:
                pass
        return won

    with ThreadPoolExecutor(8) as pool:
        won = sorted(entry for entries in pool.map(race, range(8)) for entry in entries)
    assert won == store.journal(key, 0)
    assert len(won) == 60
