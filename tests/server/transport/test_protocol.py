"""The server as a controller in another language meets it: with nothing but the proto."""

import queue

import grpc
import pytest

from peaktrack.v1 import peaktrack_pb2 as pb
from peaktrack.v1.peaktrack_pb2_grpc import PeaktrackServiceStub

SPEC = pb.StudySpec(parameters=[pb.Parameter(name="x", high=1)], goal=pb.GOAL_MAXIMIZE)


@pytest.fixture
def stub(server, name):
    with grpc.insecure_channel(server.address) as channel:
        stub = PeaktrackServiceStub(channel)
        stub.CreateStudy(pb.CreateStudyRequest(name=name, spec=SPEC))
        yield stub


def status(stub, name):
    return stub.GetStudy(pb.GetStudyRequest(study=name)).study.status


def test_a_repeated_ask_returns_the_same_trials(stub, name):
    request = pb.AskRequest(study=name, count=3, request_id="one")
    first = stub.Ask(request)
    assert stub.Ask(request) == first
    stub.Tell(pb.TellRequest(study=name, trial_id=1, result=pb.Result(value=0)))
    assert [(t.id, t.params) for t in stub.Ask(request).trials] == [
        (t.id, t.params) for t in first.trials
    ]
    assert status(stub, name).trials == 3


def test_repeated_steps_observations_and_signals_count_once(stub, name):
    stub.Step(pb.StepRequest(study=name))
    seen = pb.Observation(params={"x": 0.5}, result=pb.Result(value=1))
    calls = [
        (
            stub.Step,
            pb.StepRequest(study=name, trial_id=1, result=pb.Result(value=0), request_id="a"),
        ),
        (stub.Observe, pb.ObserveRequest(study=name, observations=[seen], request_id="b")),
        (stub.SignalChange, pb.SignalChangeRequest(study=name, request_id="c")),
    ]
    for call, request in calls:
        assert call(request) == call(request)
    assert (status(stub, name).trials, status(stub, name).epoch) == (3, 1)


def test_steps_over_a_stream(stub, name):
    requests = queue.Queue()
    responses = stub.StreamSteps(iter(requests.get, None))
    step = pb.StepRequest(study=name)
    for expected_id in range(1, 30):
        requests.put(pb.StreamStepsRequest(step=step))
        trial = next(responses).step.trial
        assert trial.id == expected_id
        step = pb.StepRequest(
            study=name, trial_id=trial.id, result=pb.Result(value=trial.params["x"])
        )
    step.trial_id = 999
    requests.put(pb.StreamStepsRequest(step=step))
    with pytest.raises(grpc.RpcError) as refusal:
        next(responses)
    requests.put(None)
    assert refusal.value.code() == grpc.StatusCode.NOT_FOUND


def test_a_tell_without_a_value_is_not_a_zero(stub, name):
    stub.Ask(pb.AskRequest(study=name))
    with pytest.raises(grpc.RpcError) as refusal:
        stub.Tell(pb.TellRequest(study=name, trial_id=1))
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert status(stub, name).open_trials == 1


def test_one_bad_observation_spoils_the_whole_request(stub, name):
    rows = [pb.Observation(params={"x": x}, result=pb.Result(value=1)) for x in (0.5, 2.0)]
    with pytest.raises(grpc.RpcError, match=r"params\.x"):
        stub.Observe(pb.ObserveRequest(study=name, observations=rows))
    assert status(stub, name).trials == 0


def test_history_comes_in_pages(stub, name):
    stub.Ask(pb.AskRequest(study=name, count=5))
    page = stub.ListTrials(pb.ListTrialsRequest(study=name, after_id=1, page_size=3))
    assert ([trial.id for trial in page.trials], page.more) == ([2, 3, 4], True)
    page = stub.ListTrials(pb.ListTrialsRequest(study=name, after_id=4, page_size=3))
    assert ([trial.id for trial in page.trials], page.more) == ([5], False)


def test_an_empty_cursor_watches_from_the_beginning(stub, name):
    stream = stub.Watch(pb.WatchRequest(study=name, cursor=pb.WatchCursor()), timeout=20)
    assert not next(stream).events
    assert [event.kind for event in next(stream).events] == ["created"]
    stream.cancel()
