"""One control loop on five parameters, in each of the ways to reach a server."""

import queue
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import grpc

import peaktrack
from peaktrack._calls.arguments import request_id
from peaktrack.v1 import peaktrack_pb2 as pb
from peaktrack.v1.peaktrack_pb2_grpc import PeaktrackServiceStub

Step = Callable[[], object]
PARAMETERS = {f"x{axis}": (0.0, 100.0) for axis in range(5)}
SPEC: dict[str, Any] = {
    "parameters": PARAMETERS,
    "goal": "maximize",
    "optimizer": "alspt",
    "seed": 1,
}


def measure(trial_id: int, params: Mapping[str, float]) -> float:
    """A bowl that moves every 5000 trials."""
    top = 30 + trial_id // 5000 % 7
    return -sum([(number - top) ** 2 for number in params.values()])


def client_step(study: peaktrack.Study) -> Step:
    trial = study.ask(worker="loop")

    def step() -> None:
        nonlocal trial
        trial = study.step(trial, measure(trial.id, trial.params))

    return step


@contextmanager
def stub_step(address: str, study: str, streamed: bool) -> Iterator[Step]:
    """As a controller in another language would, with nothing but the generated code."""
    requests: queue.SimpleQueue[pb.StreamStepsRequest | None] = queue.SimpleQueue()
    request = pb.StepRequest(study=study)

    def step() -> None:
        nonlocal request
        if responses:
            requests.put(pb.StreamStepsRequest(step=request))
            trial = next(responses).step.trial
        else:
            trial = stub.Step(request, timeout=30).trial
        result = pb.Result(value=measure(trial.id, trial.params))
        request = pb.StepRequest(
            study=study, trial_id=trial.id, result=result, request_id=request_id()
        )

    with grpc.insecure_channel(address) as channel:
        stub = PeaktrackServiceStub(channel)  # type: ignore[no-untyped-call]
        responses = stub.StreamSteps(iter(requests.get, None)) if streamed else None
        try:
            yield step
        finally:
            requests.put(None)
